"""From a spec and some of its points to their results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import reduce
from typing import Any

from macrosweep.errors import MacrosweepError
from macrosweep.schema import Layout
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.blame import blaming
from macrosweep.solvers.inputs import point_count
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.calibration.fit import calibrate_points
from macrosweep.sweeps.calibration.plan import plan_calibration
from macrosweep.sweeps.calibration.problem import Problem
from macrosweep.sweeps.calibration.scales import typical_value
from macrosweep.sweeps.expressions.formulas import with_formulas_applied, with_formulas_solved
from macrosweep.sweeps.model_files.loading import ModelText
from macrosweep.sweeps.spec.setting_axes import extreme_values, grouped, setting_axes, settings_at
from macrosweep.sweeps.spec.spec import Spec


class Evaluator:
    """Works out once what all the points of a spec share.

    Attributes
    ----------
    layout
        The arrays that each point fills.
    solution_layout
        The arrays of `solve`. They are the same, unless each point is a search.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec, model, inputs = spec, spec.model, solver_inputs(spec)
        self._setting_names = [name for name in setting_axes(model) if name in spec.varying_names]
        settings = [settings_at(model, spec.settings, each) for each in extreme_values(model, spec.space)]
        table = spec.calibrate
        plans = [plan_calibration(model, *inputs, each, table) for each in settings] if table else []
        self._calibration = plans[0] if plans else None
        layouts = [each.layout for each in plans] or [
            result_layout(model, *inputs, each) for each in settings
        ]
        self.solution_layout = reduce(_shared, layouts)
        self.layout = spec.search.layout(self.solution_layout) if spec.search else self.solution_layout

    def evaluate(self, flat_indices: Sequence[int] | Array) -> dict[str, Array]:
        """The results at the given points of `spec.space`."""
        if len(flat_indices) == 0:
            return self.layout.blank(0)
        columns = self.spec.space.columns(flat_indices)
        if self.spec.search:
            found = self.spec.search.run(flat_indices, columns, self.solve)
            return self.layout.blank(len(flat_indices)) | found
        return self.solve(columns)

    def solve(self, columns: Mapping[str, Any]) -> dict[str, Array]:
        """Solve at these values of the varying names, fitting any free parameters at each point."""
        spec, names = self.spec, self._setting_names
        if not names:
            return self._solve_alike(columns, spec.settings)
        results = self.solution_layout.blank(point_count(columns))
        for rows, values in grouped({name: columns[name] for name in names}):
            others = {name: column[rows] for name, column in columns.items() if name not in names}
            found = self._solve_alike(others, settings_at(spec.model, spec.settings, values))
            for name, array in found.items():
                results[name][rows] = array
        return results

    def _solve_alike(self, columns: Mapping[str, Any], settings: Settings) -> dict[str, Array]:
        model, fixed = self.spec.model, self.spec.parameters
        file = ModelText(self.spec.model_name).file
        with blaming(file, MacrosweepError) if file else nullcontext():
            if self._calibration:
                return calibrate_points(Problem(model, fixed, columns, settings, self._calibration))
            inputs = with_formulas_applied(model, fixed, columns)
            return solve_points(model, *inputs, settings, self.solution_layout)


def _shared(first: Layout, second: Layout) -> Layout:
    """One layout for two settings. An array whose units depend on the setting has none."""
    differing = {
        name: replace(array, units=None)
        for name, array in first.arrays.items()
        if second.arrays.get(name, array).units != array.units
    }
    return first | second | Layout(differing)


def spec_layout(spec: Spec) -> Layout:
    return Evaluator(spec).layout


def evaluate(spec: Spec, flat_indices: Sequence[int] | Array) -> dict[str, Array]:
    return Evaluator(spec).evaluate(flat_indices)


def solver_inputs(spec: Spec) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fixed and the varying values as the solver sees them, for which free parameters vary."""
    free = spec.calibrate.free if spec.calibrate else ()
    fitted = {each.name: [typical_value(each)] for each in spec.model.parameters if each.name in free}
    fixed, varying = spec.model_inputs
    return {name: value for name, value in fixed.items() if name not in free}, fitted | varying


def point_inputs(spec: Spec, flat_index: int, stored: Mapping[str, float]) -> tuple[dict[str, Any], Settings]:
    """The parameters and settings that give one point again. Those that were fitted come from `stored`."""
    values = {name: column.tolist()[0] for name, column in spec.space.columns([flat_index]).items()}
    method = values.pop("method", spec.settings.solver.method)
    settings = settings_at(spec.model, spec.settings.changed("solver", method=method), values)
    values |= {name: stored[name] for name in (spec.calibrate.free if spec.calibrate else ())}
    names = setting_axes(spec.model)
    given = {name: value for name, value in values.items() if name not in names and value is not None}
    return with_formulas_solved(spec.model, spec.parameters | given), settings
