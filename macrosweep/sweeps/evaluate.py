"""From a spec and some of its points to their results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

from macrosweep.errors import MacrosweepError
from macrosweep.schema import Layout
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.calibration import calibrate_points, typical_value
from macrosweep.sweeps.calibration_plan import CalibrationPlan, plan_calibration
from macrosweep.sweeps.user_model import ModelText, blaming

if TYPE_CHECKING:
    from macrosweep.sweeps.spec import Spec


class Plan(NamedTuple):
    """What is worked out once for a spec, and travels with it to the workers."""

    layout: Layout
    calibration: CalibrationPlan | None


def spec_layout(spec: Spec) -> Layout:
    """The arrays that each point of the sweep fills."""
    return spec.plan.layout


def evaluate(spec: Spec, flat_indices: Sequence[int] | Array) -> dict[str, Array]:
    """Solve the given points of `spec.space`, fitting any free parameters at each."""
    layout, calibration = spec.plan
    if len(flat_indices) == 0:
        return layout.blank(0)
    columns: dict[str, Any] = spec.space.columns(flat_indices)
    file = ModelText(spec.model_name).file
    with blaming(file, MacrosweepError) if file else nullcontext():
        if calibration:
            return calibrate_points(spec.model, spec.parameters, columns, spec.settings, calibration)
        return solve_points(spec.model, spec.parameters, columns, spec.settings, layout)


def make_plan(spec: Spec) -> Plan:
    fixed, varying = solver_inputs(spec)
    if spec.calibrate is None:
        return Plan(result_layout(spec.model, fixed, varying, spec.settings), None)
    calibration = plan_calibration(spec.model, fixed, varying, spec.settings, spec.calibrate)
    return Plan(calibration.layout, calibration)


def solver_inputs(spec: Spec) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fixed and the varying values as the solver sees them, for which free parameters vary."""
    free = spec.calibrate.free if spec.calibrate else ()
    fitted = {each.name: [typical_value(each)] for each in spec.model.parameters if each.name in free}
    fixed = {name: value for name, value in spec.parameters.items() if name not in free}
    return fixed, fitted | spec.space.varying_arrays
