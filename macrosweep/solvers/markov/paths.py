"""Simulated paths of a chain."""

import numpy as np
from numba import njit

from macrosweep.solvers.parameters import Array


@njit(cache=True)
def chain_path(transition: Array, stationary: Array, uniforms: Array) -> Array:
    """Shock indices (period, sample), starting from the stationary distribution."""
    path = np.empty(uniforms.shape)
    for sample in range(uniforms.shape[1]):
        chances = stationary
        for period in range(len(uniforms)):
            shock, left = 0, uniforms[period, sample] - chances[0]
            while left >= 0 and shock < len(chances) - 1:
                shock += 1
                left -= chances[shock]
            path[period, sample] = shock
            chances = transition[shock]
    return path
