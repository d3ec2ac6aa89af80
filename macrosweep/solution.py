"""Solve one calibration, and explore its solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Layout, Status
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.methods import covering
from macrosweep.solvers.model import BaseModel, Model
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import OutputSettings, Settings, SimulationSettings, SolverSettings
from macrosweep.storage.dataset import point_dataset
from macrosweep.sweeps.spec_tables import parse_table
from macrosweep.sweeps.spec_values import canonical, declarations, json_safe
from macrosweep.sweeps.user_model import load_model

if TYPE_CHECKING:
    import xarray as xr


def solve(
    model: Any,
    method: str | None = None,
    *,
    solver: Mapping[str, Any] | None = None,
    simulation: Mapping[str, Any] | None = None,
    output: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> Solution:
    """Solve one calibration of a model, exactly as a sweep would.

    Parameters
    ----------
    model
        A built-in model's name, "my_model.py:MyModel", or a subclass of `macrosweep.Model`.
    method
        Short for `solver={"method": ...}`. The default is "newton".
    solver, simulation, output
        The tables of a spec, as dictionaries.
    **parameters
        Values in place of the model's defaults.

    Bad input raises `InputError`. A calibration that cannot be solved returns with its `status` and `reason`.
    """
    instance = load_model(model)
    settings = Settings(
        solver=parse_table(
            SolverSettings, {**(solver or {}), **({"method": method} if method else {})}, "solver"
        ),
        simulation=parse_table(SimulationSettings, dict(simulation or {}), "simulation"),
        output=parse_table(OutputSettings, dict(output or {}), "output"),
    )
    declared = declarations(instance)
    fixed = {
        name: canonical(json_safe(value, name), declared.get(name)) for name, value in parameters.items()
    }
    check_inputs(instance, fixed, {}, settings, places={name: name for name in fixed})
    layout = result_layout(instance, fixed, {}, settings)
    solved: list[Any] = []
    arrays = solve_points(instance, fixed, {}, settings, layout, lambda _, rule: solved.append(rule))
    return Solution(instance, settings, layout, arrays, solved[0] if solved else None)


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """One calibration's solution. `arrays` holds what a sweep stores, as NumPy arrays for one point."""

    model: BaseModel
    settings: Settings
    layout: Layout
    arrays: dict[str, Array]
    _solved: Any

    @property
    def status(self) -> str:
        return Status(self.arrays["status"][0]).label

    @property
    def ok(self) -> bool:
        return self.status == Status.OK.label

    @property
    def reason(self) -> str:
        """Why the solution is not ok."""
        return str(self.arrays["reason"][0])

    @property
    def solved_by(self) -> str:
        return self.layout.arrays["solved_by"].flags[self.arrays["solved_by"][0]]

    @property
    def euler_error(self) -> float:
        return float(self.arrays["euler_error"][0])

    @property
    def parameters(self) -> dict[str, float]:
        """Every numeric parameter as used, the implied ones too."""
        return dict(
            zip(self.layout.coords["parameter"].values, self.arrays["parameters"][0].tolist(), strict=True)
        )

    @property
    def steady_state(self) -> dict[str, float]:
        return dict(zip(self.model.variables, self.arrays["steady_state"][0].tolist(), strict=True))

    def __repr__(self) -> str:
        detail = f"{self.solved_by}, Euler error {self.euler_error:.1e}" if self.ok else self.reason
        return f"<Solution of {type(self.model).__name__}: {self.status} ({detail})>"

    def to_dataset(self) -> xr.Dataset:
        """What a sweep stores for this point."""
        return point_dataset(self.layout, self.arrays)

    def policy(self, states: ArrayLike) -> xr.Dataset:
        """Each variable on (shock, state).

        States beyond the ergodic set are not extrapolated to: the model is solved again on wider bounds.
        """
        points = _finite_list(states, "states")
        if not isinstance(self.model, Model):
            households = self._require_ok()
            return self._on_states(households.policy(points), households.levels, points)
        rule = self._rule(points)
        with np.errstate(all="ignore"):
            values = rule.economy.variables(rule.at(points[None, None]))[:, 0]
        return self._on_states(
            dict(zip(self.model.variables, values, strict=True)), rule.economy.chain.levels[0], points
        )

    def _require_ok(self) -> Any:
        if not self.ok:
            raise MacrosweepError(
                f"this calibration has no solution to explore. It is {self.status}: {self.reason}"
            )
        return self._solved

    def _rule(self, states: Array | None = None) -> Rule:
        """The solved rule, valid at these states."""
        if not isinstance(self.model, Model):
            raise InputError(f"{type(self.model).__name__} has no aggregate shocks")
        rule: Rule = self._require_ok()
        if states is None:
            return rule
        low, high = self.model.state_limits
        if states.min() <= low or states.max() >= high:
            raise InputError(f"the state ({self.model.state.long_name}) must lie in ({low:g}, {high:g})")
        with np.errstate(all="ignore"):
            (outcome,) = covering(rule, states[None, None], self.settings.solver)
        if outcome.rule is None:
            raise MacrosweepError(
                f"no solution reaches states from {states.min():g} to {states.max():g}: {outcome.reason}"
            )
        return outcome.rule

    def _labelled(
        self, values: Mapping[str, Array], dims: tuple[str, ...], coords: Mapping[str, Any]
    ) -> xr.Dataset:
        import xarray as xr

        described = {name: variable._asdict() for name, variable in self.model.variables.items()}
        return xr.Dataset(
            {name: (dims, array, described.get(name)) for name, array in values.items()}, coords
        )

    def _on_states(self, values: Mapping[str, Array], levels: Array, states: Array) -> xr.Dataset:
        coords = {
            "shock": ("shock", np.arange(len(levels)), {"long_name": "state of the chain, lowest first"}),
            "shock_level": ("shock", levels, {"long_name": "level of the shock z"}),
            "state": ("state", states, self.model.state._asdict()),
        }
        return self._labelled(values, ("shock", "state"), coords)


def _finite_list(given: ArrayLike, name: str) -> Array:
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) == 0 or not np.isfinite(values).all():
        raise InputError(f"{name} must be a finite number, or a list of them")
    return values
