"""Moments and correlations of the detrended simulation, averaged over samples."""

import numpy as np
from numba import njit

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import HasSimulations, Simulation
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SimulationSettings
from macrosweep.solvers.statistics.filters import detrend
from macrosweep.solvers.statistics.moments import MOMENT, rounding_noise, standardised

OBSERVATIONS_AT_ONCE = 400_000


def layout(model: BaseModel, settings: Settings) -> Layout:
    units = None if settings.simulation.detrend == "none" else "1"
    arrays = {
        "cycle": ArraySpec("moments of the detrended simulation", ("variable", "moment"), units),
        "correlation": ArraySpec("correlation in the detrended simulation", ("variable", "other"), "1"),
    }
    return Layout(arrays, {"moment": MOMENT, "other": Coordinate("other variable", tuple(model.variables))})


def compute(solved: HasSimulations, settings: Settings) -> dict[str, Array]:
    simulation = settings.simulation.at_frequency(solved.model.periods_per_year)
    batch, count = len(solved), len(solved.model.variables)
    cycle = np.full((batch, count, len(MOMENT.values)), np.nan)
    correlation = np.full((batch, count, count), np.nan)
    for row, (kept, source) in enumerate(solved.simulations(simulation, simulation.detrend == "hp")):
        cycle[row, kept], correlation[row, kept[:, None], kept] = _sample_averages(
            source, len(kept), simulation
        )
    return {"cycle": cycle, "correlation": correlation}


def _sample_averages(source: Simulation, count: int, simulation: SimulationSettings) -> tuple[Array, Array]:
    assert simulation.periods and simulation.aggregate and simulation.hp_lambda
    length = simulation.periods // simulation.aggregate
    step = max(1, OBSERVATIONS_AT_ONCE // (length * max(count, 1)))
    moments, correlation = np.zeros((count, len(MOMENT.values))), np.zeros((count, count))
    for first in range(0, simulation.samples, step):
        observed = source.observe(slice(first, first + step), simulation)
        series = detrend(observed.reshape(length, -1), simulation.detrend, simulation.hp_lambda)
        mean, variance, third, fourth, lagged = _centre_and_sum(series).reshape(5, *observed.shape[1:])
        varies = variance > rounding_noise(mean if simulation.detrend == "none" else np.ones(1))
        moments += standardised(mean, variance, third, fourth, lagged, varies).sum(axis=0)
        scale = np.where(varies, 1 / np.sqrt(length * variance), np.nan)
        products = observed.transpose(1, 2, 0) @ observed.transpose(1, 0, 2)
        correlation += np.einsum("sij,si,sj->ij", products, scale, scale)
    return moments / simulation.samples, np.clip(correlation / simulation.samples, -1, 1)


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
