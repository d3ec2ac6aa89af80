"""Moments of levels under the ergodic distribution, with no simulation."""

from macrosweep.schema import ArraySpec, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import HasMoments
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics.moments import MOMENT, standardised


def layout(model: BaseModel, settings: Settings) -> Layout:
    return Layout(
        {"ergodic": ArraySpec("ergodic moments of levels", ("variable", "moment"))}, {"moment": MOMENT}
    )


def compute(solved: HasMoments, settings: Settings) -> dict[str, Array]:
    return {"ergodic": standardised(*solved.raw_moments())}
