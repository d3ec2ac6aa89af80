"""The shared ergodic moments, and how often each constraint binds."""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics import ergodic


def layout(model: Model, settings: Settings) -> Layout:
    result = ergodic.layout(model, settings)
    if not model.constraints:
        return result
    share = ArraySpec("share of time that the constraint binds", ("constraint",), "1")
    return result | Layout(
        {"binding_share": share}, {"constraint": Coordinate("constraint", model.constraints)}
    )


def compute(solved: SolvedRule, settings: Settings) -> dict[str, Array]:
    arrays, rule = ergodic.compute(solved, settings), solved.rule
    if solved.model.constraints and not rule.is_linear:
        quadrature = rule.quadrature
        arrays["binding_share"] = np.clip(quadrature.mean(1.0 * rule.economy.binding(quadrature.now)).T, 0, 1)
    return arrays
