"""From parameter values to result arrays: the one entry to the solvers for sweeps and single points alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout, Standard, Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import Outcome, Request, Solved, joined_warnings
from macrosweep.solvers.inputs import Group, groups, out_of_bounds, point_count
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.settings import Settings


def as_reported(model: BaseModel, settings: Settings) -> BaseModel:
    """Return the model with only the variables that `[output] variables` names, in that order."""
    return model.reporting(settings.output.variables) if settings.output.variables else model


def result_layout(
    model: BaseModel, fixed: Mapping[str, Any], varying: Mapping[str, Sequence[Any]], settings: Settings
) -> Layout:
    """The arrays that every point of a sweep fills."""
    family, model = family_of(model), as_reported(model, settings)
    layout = Layout(
        {
            "status": ArraySpec(
                "how the point ended", dtype="int8", flags=tuple(each.label for each in Status)
            ),
            "reason": ArraySpec("why the point is not ok", dtype="str"),
            "warning": ArraySpec("what to know before using an ok point, one warning a line", dtype="str"),
            "solved_by": ArraySpec(
                "the algorithm that solved the point", dtype="int8", flags=family.algorithms
            ),
            "judged_by": ArraySpec(
                "which Euler error made the point ok",
                dtype="int8",
                flags=tuple(each.name.lower() for each in Standard),
            ),
            "euler_error": ArraySpec("largest Euler error off the nodes, over the ergodic set", units="1"),
            "mean_euler_error": ArraySpec("mean Euler error off the nodes", units="1"),
            "parameters": ArraySpec("parameters as used, implied ones included", ("parameter",)),
            "steady_state": ArraySpec("steady state without shocks", ("variable",)),
        },
        {
            "parameter": Coordinate("parameter", tuple(each.name for each in _recorded(model))),
            "variable": Coordinate("variable", tuple(model.variables)),
            "variable_name": Coordinate(
                "meaning", tuple(v.long_name for v in model.variables.values()), dim="variable"
            ),
            "variable_units": Coordinate(
                "units", tuple(v.units for v in model.variables.values()), dim="variable"
            ),
        },
    )
    return layout | family.layout(model, Request(fixed, varying, settings))


def _recorded(model: BaseModel) -> list[Parameter]:
    """Numbers, and switches as 0 or 1."""
    return [each for each in model.parameters if each.is_numeric or isinstance(each.default, bool)]


def solve_points(
    model: BaseModel,
    fixed: Mapping[str, Any],
    columns: Mapping[str, Sequence[Any]],
    settings: Settings,
    layout: Layout,
    on_solved: Callable[[Array, Solved], None] | None = None,
) -> dict[str, Array]:
    """Solve one point for each row of `columns`, or the single point `fixed` if there are no columns.

    `on_solved` receives the rows of the points that are ok, and the solved batch that holds them.
    """
    results = _Results(as_reported(model, settings), layout.blank(point_count(columns)), on_solved)
    # Failed trial steps and undefined statistics are NaN by design.
    with np.errstate(all="ignore"):
        for group in groups(model, fixed, columns, settings.solver.method):
            results.solve(group, settings.changed("solver", method=group.method))
    return results.arrays


@dataclass(frozen=True)
class _Results:
    model: BaseModel
    arrays: dict[str, Array]
    on_solved: Callable[[Array, Solved], None] | None

    def solve(self, group: Group, settings: Settings) -> None:
        family = family_of(self.model)
        self._record_parameters(group.rows, group.p)
        if problem := family.method_problem(self.model, group.p, settings):
            self._mark(group.rows, Status.INVALID, problem)
            return
        invalid = out_of_bounds(self.model, group.p)
        for row, reason in invalid.items():
            self._mark(group.rows[row], Status.INVALID, reason)
        rows, _, p = group.take(np.delete(np.arange(len(group.rows)), list(invalid)))
        if len(rows):
            for outcome in family.solve(self.model, p, len(rows), settings):
                if len(outcome.rows):
                    self._record(outcome.within(rows), settings)

    def _record(self, outcome: Outcome[Solved], settings: Settings) -> None:
        family, rows, solved = family_of(self.model), outcome.rows, outcome.solution
        self._mark(rows, outcome.status, outcome.reason)
        self.arrays["solved_by"][rows] = family.algorithms.index(outcome.solved_by)
        self.arrays["euler_error"][rows] = outcome.euler_error
        self.arrays["mean_euler_error"][rows] = outcome.mean_euler_error
        self._store(rows, outcome.arrays)
        if outcome.parameters is not None:
            self._record_parameters(rows, outcome.parameters)
        if solved is None:
            return
        self.arrays["judged_by"][rows] = outcome.standard
        self.arrays["steady_state"][rows] = solved.steady_state()
        statistics = family.statistics(self.model)
        for name in settings.output.include:
            self._store(rows, statistics[name].compute(solved, settings))
        if self.on_solved:
            self.on_solved(rows, solved)

    def _store(self, rows: Array, arrays: Mapping[str, Array]) -> None:
        """Values that are shorter than the sweep's longest leave the rest blank."""
        for name, values in arrays.items():
            if name == "warning":
                self.arrays[name][rows] = joined_warnings(self.arrays[name][rows], values)
            elif name in self.arrays:
                filled: tuple[Any, ...] = (rows, *(slice(size) for size in values.shape[1:]))
                self.arrays[name][filled] = values

    def _record_parameters(self, rows: Array, p: Values) -> None:
        used = self.model.as_recorded(p)
        for column, parameter in enumerate(_recorded(self.model)):
            value = used[parameter.name]
            self.arrays["parameters"][rows, column] = (
                np.nan if value is None or isinstance(value, str) else np.ravel(value)
            )

    def _mark(self, rows: Array, status: Status, reason: str) -> None:
        self.arrays["status"][rows], self.arrays["reason"][rows] = status, reason
