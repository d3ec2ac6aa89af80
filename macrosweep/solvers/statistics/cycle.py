"""Moments and correlations of the detrended simulation, averaged over samples."""

import numpy as np
from numba import njit

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import HasSimulations, Simulation
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SimulationSettings
from macrosweep.solvers.statistics.filters import IN_OWN_UNITS, detrend
from macrosweep.solvers.statistics.moments import MOMENT, rounding_noise, standardised

OBSERVATIONS_AT_ONCE = 400_000


def layout(model: BaseModel, settings: Settings) -> Layout:
    units = None if settings.simulation.detrend in IN_OWN_UNITS else "1"
    arrays = {
        "cycle": ArraySpec("moments of the detrended simulation", ("variable", "moment"), units),
        "correlation": ArraySpec("correlation in the detrended simulation", ("variable", "other"), "1"),
        "cycle_error": ArraySpec("standard error of cycle", ("variable", "moment"), units),
        "correlation_error": ArraySpec("standard error of correlation", ("variable", "other"), "1"),
    }
    return Layout(arrays, {"moment": MOMENT, "other": Coordinate("other variable", tuple(model.variables))})


def compute(solved: HasSimulations, settings: Settings) -> dict[str, Array]:
    simulation = settings.simulation.at_frequency(solved.model.periods_per_year)
    batch, count = len(solved), len(solved.model.variables)
    cycle = np.full((2, batch, count, len(MOMENT.values)), np.nan)
    correlation = np.full((2, batch, count, count), np.nan)
    for row, (kept, source) in enumerate(solved.simulations(simulation, simulation.detrend == "hp")):
        found = _sample_averages(source, len(kept), simulation)
        cycle[:, row, kept], correlation[:, row, kept[:, None], kept] = found
    return {
        "cycle": cycle[0],
        "correlation": correlation[0],
        "cycle_error": cycle[1],
        "correlation_error": correlation[1],
    }


class _Average:
    """A running mean over samples. Sums are of gaps to the first sample, so that no digits cancel."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, samples: Array) -> None:
        if not self.count:
            self.first, self.sums = samples[0], np.zeros((2, *samples.shape[1:]))
        gaps = samples - self.first
        self.sums += gaps.sum(axis=0), (gaps * gaps).sum(axis=0)
        self.count += len(samples)

    def with_error(self) -> Array:
        """Return the mean and its standard error, which one sample alone leaves NaN."""
        gap, square = self.sums / self.count
        return np.array([self.first + gap, np.sqrt(np.maximum(square - gap * gap, 0) / (self.count - 1))])


def _sample_averages(source: Simulation, count: int, simulation: SimulationSettings) -> tuple[Array, Array]:
    assert simulation.periods and simulation.aggregate and simulation.hp_lambda
    length = simulation.periods // simulation.aggregate
    step = max(1, OBSERVATIONS_AT_ONCE // (length * max(count, 1)))
    moments, correlation = _Average(), _Average()
    for first in range(0, simulation.samples, step):
        observed = source.observe(slice(first, first + step), simulation)
        size = observed[0].copy() if simulation.detrend in IN_OWN_UNITS else np.ones(1)
        series = detrend(observed.reshape(length, -1), simulation.detrend, simulation.hp_lambda)
        mean, variance, third, fourth, lagged = _centre_and_sum(series).reshape(5, *observed.shape[1:])
        varies = variance > rounding_noise(size)
        moments.add(standardised(mean, variance, third, fourth, lagged, varies))
        scale = np.where(varies, 1 / np.sqrt(length * variance), np.nan)
        products = observed.transpose(1, 2, 0) @ observed.transpose(1, 0, 2)
        correlation.add(np.clip(products * scale[:, :, None] * scale[:, None], -1, 1))
    return moments.with_error(), correlation.with_error()


@njit(cache=True, fastmath={"contract"})
def _centre_and_sum(series: Array) -> Array:
    """Subtract each series' mean in place; return it, three central moments and the autocovariance."""
    length, count = series.shape
    mean, second, third, fourth = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    lagged, before = np.zeros(count), np.zeros(count)
    for time in range(length):
        for each in range(count):
            mean[each] += series[time, each] - series[0, each]
    mean = series[0] + mean / length
    for time in range(length):
        for each in range(count):
            value = series[time, each] - mean[each]
            series[time, each] = value
            second[each] += value * value
            third[each] += value * value * value
            fourth[each] += (value * value) * (value * value)
            lagged[each] += value * before[each]
            before[each] = value
    return np.stack((mean, second / length, third / length, fourth / length, lagged / length))
