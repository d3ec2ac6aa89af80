"""Run shocks through a table of one calibration's rule."""

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.kernels.cells import cell_of, guide_to, slots_of
from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.lanes import load, store
from macrosweep.solvers.kernels.operations import WIDTH, aligned_registers, with_spare_lanes
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SimulationSettings


class ShockPath(NamedTuple):
    """Shocks (period, sample) as rows of a table and, off the chain, the share of the way to the next row."""

    rows: Array
    beyond: Array | None = None


class TabulatedRule(NamedTuple):
    """One calibration's rule on a grid, with the shocks to run through it.

    Attributes
    ----------
    knots
        The states of the grid, or None if they are 0, 1, 2 and so on, which saves the search for a cell.
    next_state, start
        On (shock, knot), and in the first period; both in the units of `knots`.
    variables
        On (shock, knot, variable), made by `with_spare_lanes`.
    constants
        See `Simulation`.
    """

    knots: Array | None
    next_state: Array
    start: float
    variables: Array
    shocks: ShockPath
    constants: list[int] | None = None

    def observe(self, samples: slice, settings: SimulationSettings) -> Array:
        """Observations (time, sample, variable) after the burn-in."""
        assert settings.aggregate
        rows, beyond = (
            each if each is None else np.ascontiguousarray(each[:, samples]) for each in self.shocks
        )
        assert rows is not None
        periods, size = rows.shape
        places, shares = np.empty(rows.shape, dtype=np.uint32), np.empty(rows.shape)
        guide = None if self.knots is None else guide_to(self.knots)
        _walk(self.knots, guide, self.next_state, np.full(size, self.start), rows, beyond, places, shares)
        length = (periods - settings.burn_in) // settings.aggregate
        used = settings.aggregate if settings.aggregation == "mean" else 1
        observed = with_spare_lanes(length, size, self.variables.shape[2])
        first, totals = settings.burn_in + settings.aggregate - used, aligned_registers(size, WIDTH)
        _observe(self.variables, places, shares, beyond, first, settings.aggregate, used, totals, observed)
        return observed


def compile_kernels() -> None:
    """Put the kernels of a smooth rule's simulation in the cache, by using them."""
    shocks = ShockPath(np.zeros((2, 2), dtype=np.uint8))
    rule = TabulatedRule(None, np.zeros((2, 2)), 0.0, with_spare_lanes(2, 2, 1), shocks)
    rule.observe(slice(None), SimulationSettings(burn_in=0, aggregate=1))


@kernel(**PLAIN_LOOPS)
def _walk(
    knots: Array | None,
    guide: Array | None,
    next_state: Array,
    states: Array,
    rows: Array,
    beyond: Array | None,
    places: Array,
    shares: Array,
) -> None:
    """Each period's place in the flattened table, and the share of the way to the next knot."""
    size, table = next_state.shape[1], next_state.flat
    last = size - 2.0
    if knots is not None and guide is not None:
        slots = slots_of(knots, guide)
    for period in range(len(rows)):
        for sample in range(len(states)):
            state = states[sample]
            inside = state if state > 0 else 0.0
            cell = np.intp(inside if inside < last else last)
            share = state - cell
            if knots is not None and guide is not None:
                cell = cell_of(state, knots, guide, slots)
                share = (state - knots[cell]) / (knots[cell + 1] - knots[cell])
            place = rows[period, sample] * size + cell
            places[period, sample], shares[period, sample] = place, share
            state = table[place] + share * (table[place + 1] - table[place])
            if beyond is not None:
                higher = table[place + size] + share * (table[place + size + 1] - table[place + size])
                state += beyond[period, sample] * (higher - state)
            states[sample] = state


@kernel(**PLAIN_LOOPS)
def _observe(
    table: Array,
    places: Array,
    shares: Array,
    beyond: Array | None,
    first: int,
    step: int,
    used: int,
    totals: Array,
    observed: Array,
) -> None:
    """Average `used` periods from `first` on, and again every `step` periods.

    The last lanes of an observation spill into the next one's first, so those are written after them.
    """
    length, samples, count = observed.shape
    for time in range(length):
        for column in range((count - 1) // WIDTH * WIDTH, -1, -WIDTH):
            for offset in range(used):
                period = np.uintp(first + time * step + offset)
                for sample in range(samples):
                    place, share = np.intp(places[period, sample]), shares[period, sample]
                    left = load(table, (0, place, column))
                    value = left + share * (load(table, (0, place + 1, column)) - left)
                    if beyond is not None:
                        left = load(table, (1, place, column))
                        higher = left + share * (load(table, (1, place + 1, column)) - left)
                        value += beyond[period, sample] * (higher - value)
                    if offset:
                        value += load(totals, (sample, 0))
                    if offset < used - 1:
                        store(totals, (sample, 0), value)
                    else:
                        store(observed, (time, sample, column), 1 / used * value)
