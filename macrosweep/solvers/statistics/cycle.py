"""Moments and correlations of the detrended simulation, averaged over samples, and their standard errors."""

from functools import lru_cache, partial

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import HasSimulations
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics.filters import DETRENDINGS
from macrosweep.solvers.statistics.moments import BATCHES, MOMENT, MOMENTS, with_standard_errors

OBSERVATIONS_AT_ONCE = 400_000


def layout(model: BaseModel, settings: Settings) -> Layout:
    units = None if DETRENDINGS[settings.simulation.detrend].in_own_units else "1"
    averages = {
        "cycle": ArraySpec("moments of the detrended simulation", ("variable", "moment"), units),
        "correlation": ArraySpec("correlation in the detrended simulation", ("variable", "other"), "1"),
    }
    coords = {"moment": MOMENT, "other": Coordinate("other variable", tuple(model.variables))}
    return with_standard_errors(Layout(averages, coords), *averages)


def compute(solved: HasSimulations, settings: Settings) -> dict[str, Array]:
    # It loads Numba, which laying out the arrays does not need.
    from macrosweep.solvers.statistics.samples import SampleAverages

    simulation = settings.simulation.at_frequency(solved.model.periods_per_year)
    assert simulation.periods and simulation.aggregate and simulation.hp_lambda
    length, how = simulation.periods // simulation.aggregate, DETRENDINGS[simulation.detrend]
    count = len(solved.model.variables)
    mean, error = np.full((2, len(solved), count, MOMENTS + count), np.nan)
    batches = np.zeros((*mean.shape, BATCHES), dtype=np.int8)
    averages_of = lru_cache(1)(partial(SampleAverages, length, how=how, hp_lambda=simulation.hp_lambda))
    for row, (kept, source) in enumerate(solved.simulations(simulation, how.in_logs)):
        if constants := getattr(source, "constants", None):
            mean[row, constants, :2], error[row, constants, :2] = (
                0.0,
                0.0 if simulation.samples > 1 else np.nan,
            )
        if len(kept):
            averages = averages_of(len(kept))
            step = max(1, OBSERVATIONS_AT_ONCE // (length * len(kept)))
            for first in range(0, simulation.samples, step):
                averages.add(source.observe(slice(first, first + step), simulation))
            averages.write(kept, mean[row], error[row], batches[row])
    return {
        name + suffix: table[:, :, columns]
        for name, columns in (("cycle", slice(MOMENTS)), ("correlation", slice(MOMENTS, None)))
        for suffix, table in (("", mean), ("_error", error), ("_batches", batches))
    }
