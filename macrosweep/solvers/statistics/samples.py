"""Each sample's moments and correlations, and their means and standard errors over samples.

This is most of a default point's cost. So a few samples at a time are detrended and summed while they are
in the processor's cache. Each variable of each sample is a series, and each series takes a lane.
"""

from typing import Any

import numpy as np

from macrosweep.solvers.kernels.compiling import PART_OF_CALLER, PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.lanes import any_above, load, load_first, log, spread, store
from macrosweep.solvers.kernels.operations import WIDTH, aligned_registers, padded
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.statistics.filters import Detrending, hp_factors
from macrosweep.solvers.statistics.moments import BATCHES, LEAST_VARIATION, MOMENTS

# After the sums by batch come the first sample, from which all gaps are taken, and the squared gaps.
_FIRST, _SQUARES = BATCHES, BATCHES + 1
# Rows of a series' sums. Its products with each variable of its sample follow them.
_LEVEL, _SECOND, _THIRD, _FOURTH, _LAGGED, _PRODUCTS = range(6)
# At a power of two, the periods of a series would share cache sets. Long series are taken fewer at a time.
_SERIES_AT_ONCE, _NUMBERS_AT_ONCE = 72, 40_000


class SampleAverages:
    """Running sums of the table (variable, moment and then other variable) that each sample gives."""

    def __init__(self, length: int, count: int, how: Detrending, hp_lambda: float) -> None:
        self.how, self.factors, self.samples = how, hp_factors(length, hp_lambda), 0
        self.together = max(1, min(_SERIES_AT_ONCE, _NUMBERS_AT_ONCE // length) // count)
        # Products are taken four rows at a time, which can reach two past the last series.
        width = padded(self.together * count + 2)
        self.steps = aligned_registers(length, WIDTH)
        # The last lanes of a product read on into the next row, so the last row has one after it.
        self.cycles = aligned_registers(length + 1, width)[:length]
        self.sums = np.empty((_PRODUCTS + padded(count), width + WIDTH))
        self.table = np.empty((count, MOMENTS + count))
        self.totals = np.zeros((_SQUARES + 1, self.table.size))

    def add(self, observed: Array) -> None:
        """Take in more samples, of shape (time, sample, variable)."""
        series, how = np.ascontiguousarray(observed, dtype=float).reshape(len(observed), -1), self.how
        if how.in_logs and not how.filtered:
            # The kernel takes logs only of the changes that the filter needs.
            series, how = np.log(series), how._replace(in_logs=False)
        work = self.steps, self.cycles, self.sums, self.table, self.table.ravel(), self.totals
        _add_samples(series, self.samples, self.together, *how, self.factors, *work)
        self.samples += observed.shape[1]

    def write(self, positions: Array, mean: Array, error: Array, batches: Array) -> None:
        """Fill the tables of all variables, where ours are at `positions`, and start afresh.

        One sample has no error.
        """
        _write_averages(self.totals, self.samples, positions, mean, error, batches)
        self.totals[:], self.samples = 0, 0


def compile_kernels() -> None:
    """Put this module's kernels in the cache, by using them."""
    averages, table = SampleAverages(4, 1, Detrending(), 1.0), np.empty((1, MOMENTS + 1))
    averages.add(np.ones((4, 1, 1)))
    averages.write(np.arange(1), table, table, np.empty((*table.shape, BATCHES), dtype=np.int8))


@kernel(**PLAIN_LOOPS)
def _add_samples(
    series: Array,
    before: int,
    together: int,
    in_logs: bool,
    filtered: bool,
    over_mean: bool,
    factors: Array,
    steps: Array,
    cycles: Array,
    sums: Array,
    table: Array,
    cells: Array,
    totals: Array,
) -> None:
    """`series` is on (time, sample and variable), and `cells` is `table`, flattened."""
    count = len(table)
    for sample in range(series.shape[1] // count):
        at = sample % together * count
        # Series up to the next whole lanes were done with the last sample's.
        for column in range((at + WIDTH - 1) // WIDTH * WIDTH, at + count, WIDTH):
            level, mean_gap = _read(series, sample * count - at + column, in_logs, filtered, steps)
            store(sums, (_LEVEL, column), level)
            _detrend(steps, mean_gap, filtered, factors, column, cycles, sums)
        _sum_products(cycles, at, count, sums)
        _standardise(sums, at, len(cycles), in_logs, filtered, over_mean, table)
        batch = (before + sample) % BATCHES
        for cell in range(len(cells)):
            if before + sample == 0:
                totals[_FIRST, cell] = cells[cell]
            gap = cells[cell] - totals[_FIRST, cell]
            totals[batch, cell] += gap
            totals[_SQUARES, cell] += gap * gap


@kernel(**PART_OF_CALLER)
def _read(series: Array, first: int, in_logs: bool, filtered: bool, steps: Array) -> tuple[Any, Any]:
    """Write the changes of the series from `first` on or, with no filter, their gaps from the start.

    Return their mean, or in logs their first value, and their mean gap.
    """
    length, count = series.shape
    start = last = load_first(series, (0, first), count - first)
    gaps = spread(0.0)
    for time in range(length):
        value = load_first(series, (time, first), count - first)
        change = value - last
        if in_logs:
            # log(a/b) = 2 atanh((a − b)/(a + b)). Up to a/b = 1.5 this series gives 11 digits.
            ratio = change / (value + last)
            x = ratio * ratio
            if any_above(x, 0.04):
                change = log(value / last)
            else:
                high = 2 / 7 + 2 / 9 * x + (2 / 11 + 2 / 13 * x) * (x * x)
                change = ratio * (2.0 + 2 / 3 * x + (2 / 5 + high * x) * (x * x))
        else:
            gaps += value - start
        store(steps, (time, 0), change if filtered else value - start)
        last = value
    mean_gap = 1 / length * gaps
    return start + mean_gap, mean_gap


@kernel(**PART_OF_CALLER)
def _detrend(
    steps: Array, mean_gap: Any, filtered: bool, factors: Array, at: int, cycles: Array, sums: Array
) -> None:
    """From what `_read` gave, write the cycles and the sums of their powers, from column `at` on."""
    zero = last_change = one_back = two_back = spread(0.0)
    for time in range(len(steps) if filtered else 0):
        change = load(steps, (time, 0))
        solved = change - last_change - factors[time, 2] * two_back - factors[time, 1] * one_back
        store(steps, (time, 0), solved)
        last_change, one_back, two_back = change, solved, one_back

    second = third = fourth = lagged = later = one_on = two_on = zero
    for time in range(len(steps) - 1, -1, -1):
        cycle = load(steps, (time, 0))
        if filtered:
            solved = factors[time, 0] * cycle - factors[time + 2, 2] * two_on - factors[time + 1, 1] * one_on
            cycle, one_on, two_on = solved + (two_on - 2.0 * one_on), solved, one_on
        else:
            cycle = cycle - mean_gap
        store(cycles, (time, at), cycle)
        square = cycle * cycle
        second, third, fourth = second + square, third + square * cycle, fourth + square * square
        lagged, later = lagged + cycle * later, cycle
    store(sums, (_SECOND, at), second)
    store(sums, (_THIRD, at), third)
    store(sums, (_FOURTH, at), fourth)
    store(sums, (_LAGGED, at), lagged)


@kernel(**PART_OF_CALLER)
def _sum_products(cycles: Array, at: int, count: int, sums: Array) -> None:
    """Above the diagonal, for the sample that starts in column `at`, four rows at a time."""
    for row in range(0, count - 1, 4):
        for column in range(at + row + 1, at + count, WIDTH):
            first = second = third = fourth = spread(0.0)
            for time in range(len(cycles)):
                others = load(cycles, (time, column))
                first += cycles[time, np.uintp(at + row)] * others
                second += cycles[time, np.uintp(at + row + 1)] * others
                third += cycles[time, np.uintp(at + row + 2)] * others
                fourth += cycles[time, np.uintp(at + row + 3)] * others
            store(sums, (_PRODUCTS + row, column), first)
            store(sums, (_PRODUCTS + row + 1, column), second)
            store(sums, (_PRODUCTS + row + 2, column), third)
            store(sums, (_PRODUCTS + row + 3, column), fourth)


@kernel(**PART_OF_CALLER)
def _standardise(
    sums: Array, at: int, length: int, in_logs: bool, filtered: bool, over_mean: bool, table: Array
) -> None:
    for one in range(len(table)):
        own = at + one
        level, second = sums[_LEVEL, own], sums[_SECOND, own]
        if in_logs:
            # Changes in logs have a size of 1, if the first value has a logarithm.
            level = 1.0 if level > 0 else np.nan
        std = np.sqrt(second / length) + 0 * level
        varies = std > LEAST_VARIATION * abs(level)
        std = std if varies else 0 * std
        table[one, 1] = std / abs(level) if over_mean else std
        table[one, 0] = 0 * table[one, 1] if filtered or over_mean else level
        # From here on this row holds one over the root of the sum of squares.
        sums[_SECOND, own] = scale = 1 / np.sqrt(second) if varies else np.nan
        table[one, 2] = sums[_THIRD, own] * scale * scale * scale * np.sqrt(length)
        table[one, 3] = sums[_FOURTH, own] * (scale * scale) * (scale * scale) * length - 3
        table[one, 4] = sums[_LAGGED, own] * scale * scale
        table[one, MOMENTS + one] = 1 + 0 * scale
        for other in range(one):
            correlation = sums[_PRODUCTS + other, own] * scale * sums[_SECOND, at + other]
            correlation = 1.0 if correlation > 1 else -1.0 if correlation < -1 else correlation
            table[one, MOMENTS + other] = table[other, MOMENTS + one] = correlation


@kernel(**PLAIN_LOOPS)
def _write_averages(
    totals: Array, samples: int, positions: Array, mean: Array, error: Array, batches: Array
) -> None:
    columns = MOMENTS + len(positions)
    for cell in range(totals.shape[1]):
        row, column = positions[cell // columns], cell % columns
        column = column if column < MOMENTS else MOMENTS + positions[column - MOMENTS]
        gap = largest = 0.0
        for batch in range(BATCHES):
            gap += totals[batch, cell] / samples
        if not abs(gap) < np.inf:
            continue
        mean[row, column] = totals[_FIRST, cell] + gap
        error[row, column] = np.sqrt(abs(totals[_SQUARES, cell] / samples - gap * gap) / (samples - 1))
        for batch in range(BATCHES):
            totals[batch, cell] -= (samples - batch + BATCHES - 1) // BATCHES * gap
            largest = abs(totals[batch, cell]) if abs(totals[batch, cell]) > largest else largest
        for batch in range(BATCHES if largest > 0 else 0):
            batches[row, column, batch] = np.rint(totals[batch, cell] * (127 / largest))
