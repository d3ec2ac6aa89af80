"""The distribution that a rule on a grid and a Markov shock settle to (Young, 2010)."""

import numpy as np

from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.lanes import load, spread, store
from macrosweep.solvers.kernels.operations import WIDTH, aligned_registers
from macrosweep.solvers.parameters import Array

MAX_ROUNDS = 200_000
# The change in a round, summed over the grid, at which the mass has settled.
SETTLED = 1e-11
_ROUNDS_BETWEEN_CHECKS = 8
# A change this small that has not fallen in so many rounds is a leak into states that nothing leaves.
_LEAK, _LONG = 1e-6, 4000
_AT_ONCE = 2 * WIDTH


def settled(transition: Array, cells: Array, shares: Array, start: Array) -> Array:
    """Push the mass forward from `start` until it settles, or return NaN if it never does.

    Each (shock, node) moves into one of the `cells`, this share of the way to the cell's upper end.
    """
    shocks, nodes = start.shape
    mass, moved, earlier = aligned_registers(3 * shocks, -(-nodes // _AT_ONCE) * _AT_ONCE).reshape(
        3, shocks, -1
    )
    mass[:, :nodes], rows = start, mass.shape[1] * np.arange(shocks)[:, None]
    # Taking the shocks of a node in turn keeps neighbouring sums apart, so that they need not wait.
    sources, targets = (
        (rows + each).T.astype(np.uint32, order="C").ravel() for each in (np.arange(nodes), cells)
    )
    moves = sources, targets, shares.T.flatten()
    change = _push(transition.copy(), *moves, mass.ravel(), moved.ravel(), earlier.ravel())
    return mass[:, :nodes] / (mass.sum() if change <= SETTLED else np.nan)


@kernel(**PLAIN_LOOPS | {"fastmath": {"reassoc", "contract"}})
def _push(
    transition: Array,
    sources: Array,
    targets: Array,
    shares: Array,
    mass: Array,
    moved: Array,
    earlier: Array,
) -> float:
    """Return the change in the last round."""
    width, change, long_ago = len(mass) // len(transition), np.inf, np.inf
    for count in range(MAX_ROUNDS):
        for point in range(len(sources)):
            whole, target = mass[sources[point]], targets[point]
            upper = whole * shares[point]
            moved[target] += whole - upper
            moved[target + np.uint32(1)] += upper
        for later in range(len(transition)):
            for node in range(0, width, _AT_ONCE):
                first = second = spread(0.0)
                for shock in range(len(transition)):
                    chance, at = transition[shock, later], shock * width + node
                    first += chance * load(moved, (at,))
                    second += chance * load(moved, (at + WIDTH,))
                store(mass, (later * width + node,), first)
                store(mass, (later * width + node + WIDTH,), second)
        for place in range(len(moved)):
            moved[place] = 0.0
        if count % _ROUNDS_BETWEEN_CHECKS < 2:
            change = 0.0
            for place in range(len(mass)):
                # Vanishing mass is dropped before it turns into slow subnormal numbers.
                value = 0.0 if mass[place] < 1e-30 else mass[place]
                change += abs(value - earlier[place])
                mass[place] = earlier[place] = value
            if count % _ROUNDS_BETWEEN_CHECKS and not change > SETTLED:
                break
        if count % _LONG == 1:
            if 0.9 * long_ago < change < _LEAK:
                break
            long_ago = change
    return change
