"""From a spec and some of its points to their results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from macrosweep.errors import MacrosweepError
from macrosweep.schema import Layout
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.blame import blaming
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.calibration.fit import calibrate_points, typical_value
from macrosweep.sweeps.calibration.plan import plan_calibration
from macrosweep.sweeps.model_files.loading import ModelText
from macrosweep.sweeps.spec.spec import Spec


class Evaluator:
    """Works out once what all the points of a spec share. `layout` has the arrays that each fills."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        request = (spec.model, *solver_inputs(spec), spec.settings)
        self._calibration = plan_calibration(*request, spec.calibrate) if spec.calibrate else None
        self.layout = self._calibration.layout if self._calibration else result_layout(*request)

    def evaluate(self, flat_indices: Sequence[int] | Array) -> dict[str, Array]:
        """Solve the given points of `spec.space`, fitting any free parameters at each."""
        spec = self.spec
        if len(flat_indices) == 0:
            return self.layout.blank(0)
        columns: dict[str, Any] = spec.space.columns(flat_indices)
        file = ModelText(spec.model_name).file
        with blaming(file, MacrosweepError) if file else nullcontext():
            if self._calibration:
                return calibrate_points(
                    spec.model, spec.parameters, columns, spec.settings, self._calibration
                )
            return solve_points(spec.model, spec.parameters, columns, spec.settings, self.layout)


def spec_layout(spec: Spec) -> Layout:
    return Evaluator(spec).layout


def evaluate(spec: Spec, flat_indices: Sequence[int] | Array) -> dict[str, Array]:
    return Evaluator(spec).evaluate(flat_indices)


def solver_inputs(spec: Spec) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fixed and the varying values as the solver sees them, for which free parameters vary."""
    free = spec.calibrate.free if spec.calibrate else ()
    fitted = {each.name: [typical_value(each)] for each in spec.model.parameters if each.name in free}
    fixed = {name: value for name, value in spec.parameters.items() if name not in free}
    return fixed, fitted | spec.space.varying_arrays
