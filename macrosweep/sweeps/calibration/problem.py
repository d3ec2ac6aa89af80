"""The statistics that a calibration aims at, as a function of its free parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from macrosweep.schema import Layout, Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.batch import solve_points
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.calibration.plan import CalibrationPlan
from macrosweep.sweeps.calibration.scales import ParameterScale, narrowed, typical_value
from macrosweep.sweeps.expressions.formulas import with_formulas_applied
from macrosweep.sweeps.expressions.values import Points

# Where the start cannot be solved, each free parameter in turn is moved by these, on the search's scale.
_OTHER_STARTS = (-0.1, 0.1, -1.0, 1.0)
_NEARBY = 0.05


class Fit(NamedTuple):
    """Where the searches of some points ended.

    Attributes
    ----------
    x, statistics
        The free parameters on the search's scale, and the statistics there.
    missed
        Why each search fell short, or "".
    arrays
        Further results by name, which may include "warning".
    """

    x: Array
    statistics: Array
    missed: Array
    arrays: dict[str, Array]


class Problem:
    """A block of points. Each method takes `rows` of the block, which may repeat, and an `x` for each."""

    def __init__(
        self,
        model: BaseModel,
        fixed: Mapping[str, Any],
        columns: Mapping[str, Array],
        settings: Settings,
        plan: CalibrationPlan,
    ) -> None:
        self.model, self.settings, self.plan, self.table = model, settings, plan, plan.table
        self.free = plan.table.free
        self.targets = np.array(list(plan.table.targets.values()))
        by_name, bounds = {each.name: each for each in model.parameters}, plan.table.bounds or {}
        self.parameters = [narrowed(by_name[name], bounds.get(name)) for name in self.free]
        self.scale = ParameterScale(self.parameters)
        self._given = fixed, columns
        self._last_failures: dict[int, tuple[Array, str]] = {}

    def solve(self, rows: Array, x: Array) -> dict[str, Array]:
        """All that the sweep stores."""
        return self._solve(*self._inputs(rows, x), self.settings, self.plan.solver_layout)

    def statistics(self, rows: Array, x: Array) -> Array:
        """Shape (row, statistic), and NaN where the model has no solution."""
        arrays = self._trial(*self._inputs(rows, x))
        for index in np.flatnonzero(arrays["status"] != Status.OK):
            self._last_failures[rows[index]] = x[index], arrays["reason"][index]
        return self.statistics_of(arrays)

    def statistics_of(self, trial: Mapping[str, Array]) -> Array:
        points = Points(trial)
        values = np.stack([points.value(node) for node in self.plan.statistics.values()], axis=1)
        if self.table.objective:
            # Otherwise an objective that is all rounding error would seem to have a best value.
            (objective,) = self.plan.statistics.values()
            values = np.where(np.abs(values) <= points.rounding(objective)[:, None], 0.0, values)
        return np.where((trial["status"] == Status.OK)[:, None], values, np.nan)

    def start(self) -> tuple[Array, Array, dict[str, Array]]:
        """Each point's start, its statistics (NaN if none was found), and the solve at the given values."""
        first_try = self._trial(*self._given)
        names = self.plan.trial_layout.coords["parameter"].values
        values = first_try["parameters"][:, [names.index(name) for name in self.free]]
        statistics = self.statistics_of(first_try)
        for index, parameter in enumerate(self.parameters):
            unusable = ~parameter.contains(values[:, index])
            values[unusable, index], statistics[unusable] = typical_value(parameter), np.nan
        x = np.clip(self.scale.to_search(values), self.scale.low, self.scale.high)

        origin = x.copy()
        typical = self.scale.to_search(np.array([typical_value(each) for each in self.parameters]))
        others = [np.broadcast_to(typical, x.shape)]
        others += [
            origin + size * direction for size in _OTHER_STARTS for direction in np.eye(len(self.free))
        ]
        for other in others:
            rows = np.flatnonzero(np.isnan(statistics).any(axis=1))
            if not rows.size:
                break
            x[rows] = np.clip(other[rows], self.scale.low, self.scale.high)
            statistics[rows] = self.statistics(rows, x[rows])
        return x, statistics, first_try

    def describe(self, x: Array) -> str:
        pairs = zip(self.free, self.scale.from_search(x), strict=True)
        return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)

    def obstacle(self, row: int, x: Array) -> str:
        """A clause on why the model could not be solved near `x`, or "" if it could."""
        failed_at, failure = self._last_failures.get(row, (np.inf, ""))
        return f"; just beyond, {failure}" if np.abs(failed_at - x).max() < _NEARBY else ""

    def _inputs(self, rows: Array, x: Array) -> tuple[dict[str, Any], dict[str, Any]]:
        fixed, columns = self._given
        fitted = dict(zip(self.free, self.scale.from_search(x).T.copy(), strict=True))
        return (
            {name: value for name, value in fixed.items() if name not in fitted},
            {name: values[rows] for name, values in columns.items()} | fitted,
        )

    def _trial(self, fixed: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Array]:
        settings = self.settings.changed("output", **self.plan.trial_output)
        return self._solve(fixed, columns, settings, self.plan.trial_layout)

    def _solve(
        self, fixed: Mapping[str, Any], columns: Mapping[str, Any], settings: Settings, layout: Layout
    ) -> dict[str, Array]:
        return solve_points(self.model, *with_formulas_applied(self.model, fixed, columns), settings, layout)
