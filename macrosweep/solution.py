"""Solve one calibration, and explore its solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Layout, Status
from macrosweep.solvers.aggregation import HouseholdPaths, household_consumption, shock_indices
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.methods import covering
from macrosweep.solvers.model import BaseModel, Model
from macrosweep.solvers.models import preferences
from macrosweep.solvers.models.rbc import Rbc
from macrosweep.solvers.models.search import Search
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import OutputSettings, Settings, SimulationSettings, SolverSettings
from macrosweep.solvers.statistics.irf import expected_paths
from macrosweep.solvers.statistics.simulation import follow
from macrosweep.storage.dataset import point_dataset
from macrosweep.sweeps.spec_tables import parse_table
from macrosweep.sweeps.spec_values import canonical, declarations, json_safe
from macrosweep.sweeps.user_model import is_builtin, load_model
from macrosweep.sweeps.user_model_checks import try_equations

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
    given = {name: json_safe(value, name) for name, value in parameters.items() if value is not None}
    fixed = {name: canonical(value, declared.get(name)) for name, value in given.items()}
    check_inputs(instance, fixed, {}, settings, places={name: name for name in fixed})
    if not is_builtin(instance):
        try_equations(instance, fixed, {})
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

    def irf(
        self,
        size: float = -2.0,
        state: float | None = None,
        periods: int = 40,
        *,
        z: float | None = None,
        relative: bool = False,
    ) -> xr.Dataset:
        """Generalised impulse responses: each variable's expected path with the shock, less that without.

        Parameters
        ----------
        size
            The innovation at horizon 0, in standard deviations.
        state, z
            The state at the start and the shock's level the period before; by default the steady state.
        relative
            Give fractions of the path without the shock, not differences in levels.
        """
        asked = parse_table(
            OutputSettings, {"irf_size": size, "irf_state": state, "irf_periods": periods}, "irf"
        )
        if z is not None and not _finite_list(z, "z").min() > 0:
            raise InputError(f"z must be positive, not {z!r}")
        rule = self._rule_from(state)
        with np.errstate(all="ignore"):
            shocked, baseline = expected_paths(
                rule, self.settings.solver, asked.irf_size, state, asked.irf_periods, z
            )[:, 0]
            response = (shocked - baseline) / (np.abs(baseline) if relative else 1)
        if np.isnan(response).all():
            raise MacrosweepError(f"no solution reaches the states that a shock of {size:g} s.d. leads to")
        horizon = ("horizon", np.arange(len(response)), {"long_name": "periods after the shock"})
        result = self._labelled(
            dict(zip(self.model.variables, response.T, strict=True)), ("horizon",), {"horizon": horizon}
        )
        return result.map(lambda each: each.assign_attrs(units="1"), keep_attrs=True) if relative else result

    def simulate(self, shocks: ArrayLike, state: float | None = None) -> xr.Dataset:
        """Each variable along a path of positions in the chain, from `state` or else the steady state."""
        rule = self._rule_from(state)
        path = shock_indices(shocks, rule.economy.z.shape[1])
        with np.errstate(all="ignore"):
            values = follow(rule, path, rule.economy.steady_state.item() if state is None else float(state))
        return self._on_periods(values.T, path)

    def path(self) -> xr.Dataset:
        """The long path that `repeated_transition` solved, burn-in included."""
        rule = self._rule()
        if self.settings.solver.method != "repeated_transition":
            raise InputError(
                'only method = "repeated_transition" has a path of its own: use simulate(shocks)'
            )
        with np.errstate(all="ignore"):
            return self._on_periods(*rule.along_path())  # type: ignore[attr-defined]

    def stochastic_discount_factor(self, states: ArrayLike) -> xr.DataArray:
        """x′ on (shock, next_shock, state): the price today of a good tomorrow, per unit of probability."""
        points = _finite_list(states, "states")
        rule = self._rule(points)
        if not isinstance(self.model, Rbc | Search):
            raise InputError("only the built-in models state their stochastic discount factor")
        economy = rule.economy
        with np.errstate(all="ignore"):
            now = rule.period(points[None, None])
            today = preferences.discount(economy.p, now, economy.named(rule.expected(now.next_state)))[0]
            tomorrow = rule.period(now.next_state.reshape(1, 1, -1)).weight[0].reshape(-1, *today.shape)
        coords = {
            str(name): each
            for name, each in self._on_states({}, economy.chain.levels[0], points).coords.items()
        }
        factor = self._labelled(
            {"x": (today * tomorrow).swapaxes(0, 1)}, ("shock", "next_shock", "state"), coords
        ).x
        return factor.assign_coords(next_shock=factor.shock.values).assign_attrs(
            long_name="stochastic discount factor"
        )

    def household_consumption(
        self, wealth: ArrayLike, shocks: ArrayLike, state: float | None = None
    ) -> HouseholdPaths:
        """Each household's complete-markets consumption in `rbc`, given its share of lifetime wealth."""
        rule = self._rule_from(state)
        with np.errstate(all="ignore"):
            return household_consumption(rule, wealth, shocks, state=state)

    def distribution(self) -> xr.DataArray:
        """The stationary share of `aiyagari` households on (shock, state): income and assets."""
        if isinstance(self.model, Model):
            raise InputError("only aiyagari has a distribution of households")
        households = self._require_ok()
        found = households.distribution
        return self._on_states({"mass": found.mass}, households.levels, found.grid).mass.assign_attrs(
            long_name="share of households"
        )

    def _on_periods(self, values: Array, shocks: Array) -> xr.Dataset:
        coords = {"period": np.arange(len(shocks)), "shock": ("period", shocks)}
        return self._labelled(dict(zip(self.model.variables, values, strict=True)), ("period",), coords)

    def _require_ok(self) -> Any:
        if not self.ok:
            raise MacrosweepError(
                f"this calibration has no solution to explore. It is {self.status}: {self.reason}"
            )
        return self._solved

    def _rule_from(self, state: float | None) -> Rule:
        """The solved rule, valid at a starting state that may be left to its default."""
        return self._rule(None if state is None else _finite_list(state, "state"))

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
