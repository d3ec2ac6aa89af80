"""Run shocks through a table of one calibration's rule."""

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.kernels.cells import cell_of, guide_to, slots_of
from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.lanes import WIDTH, load, spread, store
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
        On (shock, knot, variable), of which the first `width` are observed. The rest fill up whole lanes.
    constants
        See `Simulation`.
    """

    knots: Array | None
    next_state: Array
    start: float
    variables: Array
    width: int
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
        places, shares = np.empty((size, periods), dtype=np.uint32), np.empty((size, periods))
        guide = None if self.knots is None else guide_to(self.knots)
        _walk(self.knots, guide, self.next_state, np.full(size, self.start), rows, beyond, places, shares)
        length = (periods - settings.burn_in) // settings.aggregate
        used = settings.aggregate if settings.aggregation == "mean" else 1
        # The last lanes of each observation spill into the next, so there is room for those of the last.
        observed = np.empty(size * length * self.width + WIDTH)[:-WIDTH].reshape(size, length, self.width)
        first = settings.burn_in + settings.aggregate - used
        _observe(self.variables, places, shares, beyond, first, settings.aggregate, used, observed)
        return observed.swapaxes(0, 1)


def compile_kernels() -> None:
    """Put the kernels of a smooth rule's simulation in the cache, by using them."""
    shocks = ShockPath(np.zeros((2, 2), dtype=np.uint8))
    rule = TabulatedRule(None, np.zeros((2, 2)), 0.0, np.zeros((2, 2, WIDTH)), 1, shocks)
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
            places[sample, period], shares[sample, period] = place, share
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
    observed: Array,
) -> None:
    """Average `used` periods from `first` on, and again every `step` periods."""
    samples, length, count = observed.shape
    for sample in range(samples):
        for time in range(length):
            for column in range(0, count, WIDTH):
                total = spread(0.0)
                for offset in range(used):
                    period = np.uintp(first + time * step + offset)
                    place, share = np.intp(places[sample, period]), shares[sample, period]
                    left = load(table, (0, place, column))
                    value = left + share * (load(table, (0, place + 1, column)) - left)
                    if beyond is not None:
                        left = load(table, (1, place, column))
                        higher = left + share * (load(table, (1, place + 1, column)) - left)
                        value += beyond[period, sample] * (higher - value)
                    total += value
                store(observed, (sample, time, column), 1 / used * total)
