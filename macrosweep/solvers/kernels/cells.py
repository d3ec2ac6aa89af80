"""Find the cell of an uneven grid that holds a state, mostly without a search."""

import numpy as np

from macrosweep.solvers.kernels.compiling import INLINED, PLAIN_LOOPS, kernel
from macrosweep.solvers.parameters import Array

SLOTS_A_KNOT = 8
Slots = tuple[float, float, float]


def guide_to(knots: Array) -> Array:
    """The cell at each of many evenly spaced states."""
    guide = np.empty(SLOTS_A_KNOT * len(knots), dtype=np.uint32)
    _fill_guide(knots, guide)
    return guide


@kernel(**PLAIN_LOOPS)
def _fill_guide(knots: Array, guide: Array) -> None:
    filled, slots = 0, slots_of(knots, guide)
    for cell in range(len(knots) - 1):
        end = _slot(knots[cell + 1], slots) + 1 if cell < len(knots) - 2 else len(guide)
        while filled < end:
            guide[filled] = cell
            filled += 1


@kernel(**INLINED)
def slots_of(knots: Array, guide: Array) -> Slots:
    """The guide's first state, its slots for each unit of the state, and its last slot."""
    last = len(guide) - 2.0
    return knots[0], last / (knots[len(knots) - 1] - knots[0]), last


@kernel(**INLINED)
def _slot(state: float, slots: Slots) -> int:
    origin, density, last = slots
    slot = (state - origin) * density
    slot = slot if slot > 0 else 0.0
    return int(slot if slot < last else last)


@kernel(**INLINED)
def cell_of(state: float, knots: Array, guide: Array, slots: Slots) -> int:
    """The first cell that ends at or above the state, or else the last."""
    slot = _slot(state, slots)
    low, high = np.intp(guide[np.uintp(slot)]), np.intp(guide[np.uintp(slot + 1)])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if state > knots[np.uintp(middle + 1)] else (low, middle)
    return int(low + ((low < high) & (state > knots[np.uintp(low + 1)])))
