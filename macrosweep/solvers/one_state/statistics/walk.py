"""Run shocks through a table of one calibration's rule."""

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.kernels.cells import cell_of, guide_to, slots_of
from macrosweep.solvers.kernels.compiling import PART_OF_CALLER, PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.lanes import load, store
from macrosweep.solvers.kernels.operations import WIDTH, aligned_registers, padded, with_spare_lanes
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
        length, count = (periods - settings.burn_in) // settings.aggregate, self.variables.shape[2]
        used = settings.aggregate if settings.aggregation == "mean" else 1
        guide = None if self.knots is None else guide_to(self.knots)
        states, observed = np.full(size, self.start), with_spare_lanes(length, size, count)
        work = np.empty(size, dtype=np.uint32), np.empty(size), aligned_registers(size, padded(count))
        timing = settings.burn_in, settings.aggregate, used
        _walk(
            self.knots, guide, self.next_state, self.variables, rows, beyond, *timing, states, *work, observed
        )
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
    variables: Array,
    rows: Array,
    beyond: Array | None,
    burn_in: int,
    span: int,
    used: int,
    states: Array,
    places: Array,
    shares: Array,
    totals: Array,
    observed: Array,
) -> None:
    """Move all samples on a period at a time, and average the last `used` periods of each `span`."""
    size = next_state.shape[1]
    for period in range(burn_in + len(observed) * span):
        _locate(knots, guide, size, states, rows, period, places, shares)
        for sample in range(len(states)):
            place, share = np.intp(places[sample]), shares[sample]
            state = _between(next_state, place, share)
            if beyond is not None:
                state += beyond[period, sample] * (_between(next_state, place + size, share) - state)
            states[sample] = state
        time, earlier = (period - burn_in) // span, (period - burn_in) % span - (span - used)
        if time >= 0 and earlier >= 0:
            _observe(variables, places, shares, beyond, period, earlier, used, totals, observed, time)


@kernel(**PART_OF_CALLER)
def _locate(
    knots: Array | None,
    guide: Array | None,
    size: int,
    states: Array,
    rows: Array,
    period: int,
    places: Array,
    shares: Array,
) -> None:
    """Each sample's place in the flattened table, and the share of the way to the next knot."""
    last = size - 2.0
    if knots is not None and guide is not None:
        slots = slots_of(knots, guide)
    for sample in range(len(states)):
        state = states[sample]
        inside = state if state > 0 else 0.0
        cell = np.int32(inside if inside < last else last)
        share = state - cell
        if knots is not None and guide is not None:
            cell = np.int32(cell_of(state, knots, guide, slots))
            share = (state - knots[cell]) / (knots[cell + 1] - knots[cell])
        places[sample], shares[sample] = rows[period, sample] * size + cell, share


@kernel(**PART_OF_CALLER)
def _between(table: Array, place: int, share: float) -> float:
    return table.flat[place] + share * (table.flat[place + 1] - table.flat[place])


@kernel(**PART_OF_CALLER)
def _observe(
    table: Array,
    places: Array,
    shares: Array,
    beyond: Array | None,
    period: int,
    earlier: int,
    used: int,
    totals: Array,
    observed: Array,
    time: int,
) -> None:
    """Add a period to the totals of so many `earlier` ones. The last of the `used` writes their average.

    The last lanes of an observation spill into the next one's first, so those are written after them.
    """
    count = table.shape[2]
    for column in range((count - 1) // WIDTH * WIDTH, -1, -WIDTH):
        for sample in range(len(places)):
            at, share = places[sample] * count + column, shares[sample]
            left = load(table, (0, 0, at))
            value = left + share * (load(table, (0, 1, at)) - left)
            if beyond is not None:
                left = load(table, (1, 0, at))
                higher = left + share * (load(table, (1, 1, at)) - left)
                value += beyond[period, sample] * (higher - value)
            if earlier:
                value += load(totals, (sample, column))
            if earlier < used - 1:
                store(totals, (sample, column), value)
            else:
                store(observed, (time, sample, column), 1 / used * value)
