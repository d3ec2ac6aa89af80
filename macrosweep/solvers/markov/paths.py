"""Simulated paths of a chain."""

import numpy as np

from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.parameters import Array


def chain_path(transition: Array, stationary: Array, uniforms: Array) -> Array:
    """Shock indices (period, sample), starting from the stationary distribution."""
    # The first period is drawn from one more row. State j takes the draws from edge j to edge j + 1.
    edges = np.cumsum(np.pad(np.vstack([transition, stationary]), ((0, 0), (1, 0))), axis=1)
    edges[:, -1] = np.inf
    path = np.empty(uniforms.shape, dtype=np.uint8)
    _follow(edges, uniforms, path)
    return path


@kernel(**PLAIN_LOOPS)
def _follow(edges: Array, uniforms: Array, path: Array) -> None:
    for period in range(len(path)):
        for sample in range(path.shape[1]):
            # A persistent chain mostly stays, so the search starts where it is.
            shock = np.intp(path[period - 1, sample]) if period else 0
            row, draw = shock if period else len(edges) - 1, uniforms[period, sample]
            while draw < edges[row, shock]:
                shock -= 1
            while draw >= edges[row, shock + 1]:
                shock += 1
            path[period, sample] = shock
