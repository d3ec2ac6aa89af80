"""The statistics that only a perturbation has."""

from __future__ import annotations

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.equations.perturbation.filtered import (
    BandPass,
    Filter,
    HodrickPrescott,
    filtered_autocovariances,
)
from macrosweep.solvers.equations.perturbation.moments import Ergodic
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.equations.perturbation.solved import SolvedPerturbation
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics.moments import MOMENT, standardised


class Filtered:
    """Population moments after the HP filter, or after a band-pass filter if `output.band` is given."""

    def layout(self, model: BaseModel, settings: Settings) -> Layout:
        array = ArraySpec("population moments after the filter", ("variable", "moment"))
        return Layout({"filtered": array}, {"moment": MOMENT})

    def compute(self, solved: SolvedPerturbation, settings: Settings) -> dict[str, Array]:
        variance, lagged = filtered_autocovariances(solved, _filter(solved.model, settings))
        return {"filtered": standardised(*solved.completed(np.zeros_like(variance), variance, lagged))}


def _filter(model: BaseModel, settings: Settings) -> Filter:
    if settings.output.band:
        return BandPass(*settings.output.band)
    simulation = settings.simulation.at_frequency(model.periods_per_year)
    assert simulation.hp_lambda and simulation.aggregate
    # The weight is stated for aggregated observations, and this filter sees every period.
    return HodrickPrescott(simulation.hp_lambda * simulation.aggregate**4)


class VarianceShare:
    """Each orthogonalised innovation's share in the unfiltered variance of the first-order solution."""

    def layout(self, model: BaseModel, settings: Settings) -> Layout:
        array = ArraySpec("share of the first-order variance", ("variable", "innovation"), "1")
        return Layout(
            {"variance_share": array}, {"innovation": Coordinate("innovation", tuple(model.innovations))}
        )

    def compute(self, solved: SolvedPerturbation, settings: Settings) -> dict[str, Array]:
        linear = SolvedPerturbation(solved.model, solved.first, Polynomial(solved.rule.powers[:1]))
        (states, drifts, _), factor = linear.stationary, solved.first.points.factor
        parts = np.zeros((*drifts.shape, factor.shape[2]))
        for column in range(factor.shape[2]):
            alone = Ergodic(states, factor[:, :, column : column + 1])
            parts[..., column] = np.maximum(next(alone.autocovariances(linear.observed)), 0)
        total = parts.sum(axis=2)
        return {
            "variance_share": parts / np.where((total > linear.noise) & ~drifts, total, np.nan)[..., None]
        }
