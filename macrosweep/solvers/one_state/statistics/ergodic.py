"""The shared ergodic moments, and how often each constraint binds."""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics import ergodic

NO_DISTRIBUTION = (
    "no ergodic distribution of the state was found, as when it has a unit root or drifts away, so the "
    "ergodic moments that depend on it are NaN"
)
UNRESOLVED = "a jump or a kink could not be resolved to 1%, so the ergodic moments of {} are NaN"
LINEAR = "a first-order solution cannot see what is flat at the steady state, so the statistics of {} are NaN"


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
    if not rule.is_linear:
        arrays["binding_share"] = solved.integrals.binding.T
    return arrays | {"warning": _why_withheld(solved)}


def _why_withheld(solved: SolvedRule) -> Array:
    names, exists = np.array(list(solved.model.variables)), solved.rule.quadrature.exists
    warnings = np.where(exists, "", NO_DISTRIBUTION).astype(object)
    for where, reason in ((solved.integrals.unresolved, UNRESOLVED), (solved.smoothness.unseen, LINEAR)):
        for row in np.flatnonzero(where.any(axis=0) & exists):
            warnings[row] = reason.format(", ".join(names[where[:, row]]))
    return warnings
