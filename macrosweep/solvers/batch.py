"""From parameter values to result arrays: the one entry to the solvers for sweeps and single points alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout, Standard, Status
from macrosweep.solvers import multiplicity, support
from macrosweep.solvers.economy import Economy
from macrosweep.solvers.inputs import Group, groups, most_shock_states, point_count
from macrosweep.solvers.methods import method_named
from macrosweep.solvers.methods.outcome import OWN_ARRAYS, WAYS, Outcome
from macrosweep.solvers.model import BaseModel, Model, Rejection
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.shocks import explicit_chain_problem
from macrosweep.solvers.statistics import statistic_named

# Calibrations times shock states in one batch: enough to hide NumPy's overhead, few enough to stay in cache.
BATCH_ROWS = 3000


def result_layout(
    model: BaseModel, fixed: Mapping[str, Any], varying: Mapping[str, Sequence[Any]], settings: Settings
) -> Layout:
    layout = Layout(
        {
            "status": ArraySpec(
                "how the point ended", dtype="int8", flags=tuple(each.label for each in Status)
            ),
            "reason": ArraySpec("why the point is not ok", dtype="str"),
            "solved_by": ArraySpec("the way that solved the point", dtype="int8", flags=WAYS),
            "judged_by": ArraySpec(
                "which Euler error made the point ok",
                dtype="int8",
                flags=tuple(each.name.lower() for each in Standard),
            ),
            "euler_error": ArraySpec("largest Euler error off the nodes, over the ergodic set", units="1"),
            "mean_euler_error": ArraySpec("mean Euler error off the nodes", units="1"),
            "multiplicity_share": ArraySpec(
                "share of time that the period has several equilibria", units="1"
            ),
            "grid_sensitivity": ArraySpec(
                "change in the state's mean or s.d. on another grid, where there are several equilibria",
                units="1",
            ),
            "nodes": ArraySpec("nodes in the state that the solution used", units="1"),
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
    shock_states = most_shock_states(model, fixed, varying)
    if isinstance(model, Model):
        for name in settings.output.include:
            layout |= statistic_named(name).layout(model, settings)
        for method in OWN_ARRAYS:
            if method in varying.get("method", [settings.solver.method]):
                layout |= OWN_ARRAYS[method]
    else:
        from macrosweep.solvers import households

        layout |= households.layout(model, settings, shock_states)
    if any("shock" in array.dims for array in layout.arrays.values()):
        shock = Coordinate("state of the chain, lowest first", tuple(range(shock_states)))
        layout |= Layout(
            {"shock_level": ArraySpec("level of the shock z", ("shock",), "1")}, {"shock": shock}
        )
    return layout


def _recorded(model: BaseModel) -> list[Parameter]:
    """Numbers, and switches as 0 or 1."""
    return [each for each in model.parameters if each.is_numeric or isinstance(each.default, bool)]


def solve_points(
    model: BaseModel,
    fixed: Mapping[str, Any],
    columns: Mapping[str, Sequence[Any]],
    settings: Settings,
    layout: Layout,
    on_solved: Callable[[Array, Any], None] | None = None,
) -> dict[str, Array]:
    """Solve one point for each row of `columns`, or the single point `fixed` if there are no columns.

    `on_solved` receives the rows of the points that are ok, and the rule that holds them.
    """
    results = _Results(model, settings, layout.blank(point_count(columns)), on_solved)
    # Failed trial steps and undefined statistics are NaN by design.
    with np.errstate(all="ignore"):
        for group in groups(model, fixed, columns, settings.solver.method):
            for batch in _batches(results.valid_part(group)):
                results.solve(batch)
    return results.arrays


def _batches(group: Group) -> Iterator[Group]:
    size = max(1, BATCH_ROWS // _shock_states(group.p))
    for first in range(0, len(group.rows), size):
        part = slice(first, first + size)
        yield Group(group.rows[part], group.method, group.p.take(part))


def _shock_states(p: Values) -> int:
    return p.shock_states if p.shock_values is None else len(p.shock_values)


@dataclass(frozen=True)
class _Results:
    model: BaseModel
    settings: Settings
    arrays: dict[str, Array]
    on_solved: Callable[[Array, Any], None] | None

    def valid_part(self, group: Group) -> Group:
        rows, p = group.rows, group.p
        self._record_parameters(rows, p)
        problem = support.method_problem(self.model, group.method, p, self.settings)
        if p.shock_values is not None:
            problem = problem or explicit_chain_problem(p.shock_values, p.shock_transition)
        valid = self._reject(rows, [Rejection(np.array(bool(problem)), problem or "", Status.INVALID)])
        for parameter in self.model.parameters:
            values = getattr(p, parameter.name)
            if isinstance(values, np.ndarray):
                for row in np.flatnonzero(valid & ~parameter.contains(values.ravel())):
                    self._mark(
                        rows[row], Status.INVALID, f"{parameter.name} {parameter.problem(values[row].item())}"
                    )
                    valid[row] = False
        return Group(rows[valid], group.method, p.take(valid))

    def solve(self, batch: Group) -> None:
        if not isinstance(self.model, Model):
            self._solve_households(batch)
            return
        economy = Economy.calibrated(self.model, batch.p)
        feasible = self._reject(batch.rows, economy.rejections())
        rows, economy = batch.rows[feasible], economy.take(feasible)
        if len(rows):
            self._record_parameters(rows, economy.p)
            for outcome in method_named(batch.method)(economy, self.settings.solver, None):
                self._record(outcome.within(rows), batch.method)

    def _solve_households(self, batch: Group) -> None:
        from macrosweep.solvers import households

        for position in range(len(batch.rows)):
            rows = batch.rows[position : position + 1]
            solved = households.solve(self.model, batch.p.take(slice(position, position + 1)), self.settings)
            self._mark(rows, solved.status, solved.reason)
            self._store(rows, {name: np.asarray(values)[None] for name, values in solved.arrays.items()})
            if solved.status == Status.OK:
                self._store(rows, {"shock_level": solved.levels[None]})
                self.arrays["solved_by"][rows] = WAYS.index("endogenous_grid")
                self.arrays["judged_by"][rows] = Standard.LARGEST_ERROR
                if self.on_solved:
                    self.on_solved(rows, solved)

    def _record(self, outcome: Outcome, method: str) -> None:
        rows, rule = outcome.rows, outcome.rule
        self._mark(rows, outcome.status, outcome.reason)
        self.arrays["solved_by"][rows] = WAYS.index(outcome.solved_by)
        self.arrays["euler_error"][rows] = outcome.euler_error
        self.arrays["mean_euler_error"][rows] = outcome.mean_euler_error
        self._store(rows, outcome.arrays)
        if rule is None:
            return
        economy = rule.economy
        self.arrays["judged_by"][rows] = outcome.standard
        self.arrays["nodes"][rows] = rule.basis.nodes.shape[-1]
        if "multiplicity_share" not in outcome.arrays:
            self.arrays["multiplicity_share"][rows] = multiplicity.share_of_time(rule)
        steady = economy.variables(economy.reported(economy.steady, economy.terms(economy.steady)))
        self._store(rows, {"steady_state": steady[:, :, 0, 0].T, "shock_level": economy.chain.levels})
        settings = self.settings.model_copy(
            update={"solver": self.settings.solver.model_copy(update={"method": method})}
        )
        for name in settings.output.include:
            self._store(rows, statistic_named(name).compute(rule, settings))
        if self.on_solved:
            self.on_solved(rows, rule)

    def _store(self, rows: Array, arrays: Mapping[str, Array]) -> None:
        """A chain with fewer states than the sweep's longest leaves the rest blank."""
        for name, values in arrays.items():
            if name in self.arrays:
                filled: tuple[Any, ...] = (rows, *(slice(size) for size in values.shape[1:]))
                self.arrays[name][filled] = values

    def _record_parameters(self, rows: Array, p: Values) -> None:
        used = vars(p)
        if p.shock_values is not None:
            used = used | {"shock_states": _shock_states(p), "shock_persistence": None, "shock_sd": None}
        for column, parameter in enumerate(_recorded(self.model)):
            value = used[parameter.name]
            self.arrays["parameters"][rows, column] = (
                np.nan if value is None or isinstance(value, str) else np.ravel(value)
            )

    def _reject(self, rows: Array, rejections: Iterable[Rejection]) -> Array:
        """Mark the rejected rows, each with its first reason, and return which rows remain."""
        remaining = np.ones(len(rows), dtype=bool)
        for where, reason, status in rejections:
            rejected = remaining & np.ravel(where)
            self._mark(rows[rejected], status, reason)
            remaining &= ~rejected
        return remaining

    def _mark(self, rows: Array, status: Status, reason: str) -> None:
        self.arrays["status"][rows], self.arrays["reason"][rows] = status, reason
