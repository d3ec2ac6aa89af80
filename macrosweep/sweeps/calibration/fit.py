"""Fit free parameters to targets at every point of a block, keeping the solver batched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.batch import solve_points
from macrosweep.solvers.parameters import Array, Parameter
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.analysis.references import parse_reference
from macrosweep.sweeps.calibration.plan import CalibrationPlan
from macrosweep.sweeps.calibration.scales import ParameterScale, from_residuals, gaps, to_residuals
from macrosweep.sweeps.calibration.search import Roots, find_roots

# The search aims this far inside the tolerance, and settles for the tolerance where it stalls.
_AIM = 0.1
# Where the start cannot be solved, each free parameter in turn is moved by these, on the search's scale.
_OTHER_STARTS = (-0.1, 0.1, -1.0, 1.0)
_NEARBY = 0.05


def typical_value(parameter: Parameter) -> float:
    """The default, or failing that a number well inside the bounds."""
    if isinstance(parameter.default, int | float):
        return float(parameter.default)
    return float(ParameterScale([parameter]).from_search(np.zeros(1))[0])


def calibrate_points(
    model: BaseModel,
    fixed: Mapping[str, Any],
    columns: Mapping[str, Any],
    settings: Settings,
    plan: CalibrationPlan,
) -> dict[str, Array]:
    """Like `solve_points`. A free parameter's value in `fixed` or `columns` starts its search."""
    problem = _Problem(model, fixed, columns, plan)
    start, residuals, first_try = problem.start()
    results = plan.layout.blank(len(start))
    can_start = np.isfinite(residuals).all(axis=1)
    _explain_no_start(results, first_try, np.flatnonzero(~can_start), problem)
    rows = np.flatnonzero(can_start)
    if not rows.size:
        return results

    roots = find_roots(
        lambda some, x: problem.residuals(rows[some], x),
        start[rows],
        residuals[rows],
        problem.scale.low,
        problem.scale.high,
        aim=_AIM * plan.table.tolerance,
        max_steps=plan.table.max_iterations,
    )
    final = solve_points(
        model, problem.fixed, problem.columns_at(rows, roots.x), settings, plan.solver_layout
    )
    reached = from_residuals(roots.residuals, problem.targets)
    for index, reference in enumerate(problem.references):
        if reference.arrays <= final.keys():
            stored = parse_reference(reference.text, plan.solver_layout).evaluate(final)
            reached[:, index] = np.where(final["status"] == Status.OK, stored, reached[:, index])
    results["target_gap"][rows] = gap = gaps(reached, problem.targets)
    hit = (np.abs(gap) <= plan.table.tolerance).all(axis=1)
    for name, values in final.items():
        kept = hit | (name == "parameters")
        results[name][rows[kept]] = values[kept]
    for index in np.flatnonzero(~hit).tolist():
        results["status"][rows[index]] = Status.TARGET_MISSED
        results["reason"][rows[index]] = _why_missed(
            problem, rows[index], Roots(*(part[index] for part in roots)), reached[index]
        )
    return results


class _Problem:
    """The targets' residuals as a function of the free parameters, on the search's scale."""

    def __init__(
        self, model: BaseModel, fixed: Mapping[str, Any], columns: Mapping[str, Array], plan: CalibrationPlan
    ) -> None:
        self.model, self.plan, self.given = model.reporting(plan.trial_variables), plan, (fixed, columns)
        self.references = [parse_reference(text, plan.trial_layout) for text in plan.table.targets]
        self.free = plan.table.free
        self.fixed = {name: value for name, value in fixed.items() if name not in self.free}
        self.columns = {name: values for name, values in columns.items() if name not in self.free}
        self.targets = np.array(list(plan.table.targets.values()))
        by_name = {parameter.name: parameter for parameter in model.parameters}
        self.parameters = [by_name[name] for name in self.free]
        self.scale = ParameterScale(self.parameters)
        self.last_failures: dict[int, tuple[Array, str]] = {}

    def columns_at(self, rows: Array, x: Array) -> dict[str, Any]:
        fitted = dict(zip(self.free, self.scale.from_search(x).T.copy(), strict=True))
        return {name: values[rows] for name, values in self.columns.items()} | fitted

    def residuals(self, rows: Array, x: Array) -> Array:
        arrays = self._solve(self.fixed, self.columns_at(rows, x))
        for index in np.flatnonzero(arrays["status"] != Status.OK):
            self.last_failures[rows[index]] = x[index], arrays["reason"][index]
        return self._residuals_of(arrays)

    def start(self) -> tuple[Array, Array, dict[str, Array]]:
        """Each point's start and its residuals (NaN if none was found), and the solve at the given values."""
        first_try = self._solve(*self.given)
        names = self.plan.trial_layout.coords["parameter"].values
        values = first_try["parameters"][:, [names.index(name) for name in self.free]]
        residuals = self._residuals_of(first_try)
        for index, parameter in enumerate(self.parameters):
            unusable = ~parameter.contains(values[:, index])
            values[unusable, index], residuals[unusable] = typical_value(parameter), np.nan
        x = np.clip(self.scale.to_search(values), self.scale.low, self.scale.high)

        origin = x.copy()
        typical = self.scale.to_search(np.array([typical_value(each) for each in self.parameters]))
        others = [np.broadcast_to(typical, x.shape)]
        others += [
            origin + size * direction for size in _OTHER_STARTS for direction in np.eye(len(self.free))
        ]
        for other in others:
            rows = np.flatnonzero(~np.isfinite(residuals).all(axis=1))
            if not rows.size:
                break
            x[rows] = np.clip(other[rows], self.scale.low, self.scale.high)
            residuals[rows] = self.residuals(rows, x[rows])
        return x, residuals, first_try

    def _solve(self, fixed: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Array]:
        return solve_points(self.model, fixed, columns, self.plan.trial_settings, self.plan.trial_layout)

    def _residuals_of(self, arrays: Mapping[str, Array]) -> Array:
        statistics = np.stack([reference.evaluate(arrays) for reference in self.references], axis=1)
        usable = (arrays["status"] == Status.OK)[:, None] & np.isfinite(statistics)
        return to_residuals(np.where(usable, statistics, np.nan), self.targets)


def _explain_no_start(
    results: dict[str, Array], first_try: Mapping[str, Array], rows: Array, problem: _Problem
) -> None:
    results["parameters"][rows] = first_try["parameters"][rows]
    for row in rows:
        status, reason = first_try["status"][row], first_try["reason"][row]
        if status == Status.OK:
            undefined = [each.text for each in problem.references if np.isnan(each.evaluate(first_try)[row])]
            status, reason = Status.TARGET_MISSED, f"{' and '.join(undefined) or 'a target'} is undefined"
        if status != Status.INVALID:
            reason = f"at the calibration's starting values, and at others tried: {reason}"
        results["status"][row], results["reason"][row] = status, reason


def _why_missed(problem: _Problem, row: int, root: Roots, reached: Array) -> str:
    worst = int(np.argmax(np.nan_to_num(np.abs(gaps(reached, problem.targets)), nan=np.inf)))
    text = problem.references[worst].text
    reason = f"{text} came no closer than {reached[worst]:.6g} to its target {problem.targets[worst]:.6g}"
    values, scale = problem.scale.from_search(root.x), problem.scale
    for index, name in enumerate(problem.free):
        for bound in (scale.least[index], scale.most[index]):
            if abs(values[index] - bound) < 1e-4:
                return f"{reason}: {name} ran into its bound {bound:g}"
    for name, effects in zip(problem.free, root.jacobian.T, strict=True):
        if np.abs(effects).max() < 1e-7:
            return f"{reason}: {name} moves none of the targets"
    if root.out_of_steps:
        return f"{reason} in {problem.plan.table.max_iterations} steps (calibrate.max_iterations)"
    at = ", ".join(f"{name} = {value:.4g}" for name, value in zip(problem.free, values, strict=True))
    failed_at, failure = problem.last_failures.get(row, (np.inf, ""))
    beyond = f"; just beyond, {failure}" if np.abs(failed_at - root.x).max() < _NEARBY else ""
    return f"{reason}: the search stalled at {at}{beyond}"
