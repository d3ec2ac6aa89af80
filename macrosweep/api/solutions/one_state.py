"""The solution of a one-state model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macrosweep.api.solutions.base import finite_list
from macrosweep.api.solutions.markov import MarkovSolution
from macrosweep.errors import InputError, MacrosweepError
from macrosweep.solvers.models.aggregation import HouseholdPaths, household_consumption, shock_indices
from macrosweep.solvers.one_state.methods import covering
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.responses import expected_paths
from macrosweep.solvers.one_state.statistics.simulation import follow
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import OutputSettings
from macrosweep.sweeps.spec.tables import parse_table

if TYPE_CHECKING:
    import xarray as xr


class OneStateSolution(MarkovSolution):
    model: Model

    def policy(self, states: ArrayLike) -> xr.Dataset:
        points = finite_list(states, "states")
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
        z: float | str | None = None,
        relative: bool = False,
    ) -> xr.Dataset:
        shock = z if z is None or isinstance(z, str) else finite_list(z, "z").min().item()
        given = {"irf_size": size, "irf_state": state, "irf_shock": shock, "irf_periods": periods}
        asked = parse_table(OutputSettings, given, "irf")
        rule = self._rule_from(state)
        with np.errstate(all="ignore"):
            shocked, baseline = expected_paths(rule, self.settings.solver, asked)[:, 0]
            response = (shocked - baseline) / (np.abs(baseline) if relative else 1)
        if np.isnan(response).all():
            cause = "no shock holds this state still, or " if asked.irf_shock == "sustaining" else ""
            raise MacrosweepError(
                f"{cause}no solution reaches the states that a shock of {size:g} s.d. leads to"
            )
        horizon = ("horizon", np.arange(len(response)), {"long_name": "periods after the shock"})
        result = self._labelled(
            dict(zip(self.model.variables, response.T, strict=True)), ("horizon",), {"horizon": horizon}
        )
        return result.map(lambda each: each.assign_attrs(units="1"), keep_attrs=True) if relative else result

    def simulate(self, shocks: ArrayLike, state: float | None = None) -> xr.Dataset:
        rule = self._rule_from(state)
        path = shock_indices(shocks, rule.economy.z.shape[1])
        with np.errstate(all="ignore"):
            values = follow(rule, path, rule.economy.steady_state.item() if state is None else float(state))
        return self._on_periods(values.T, path)

    def path(self) -> xr.Dataset:
        rule = self._rule()
        if self.settings.solver.method != "repeated_transition":
            raise InputError(
                'only method = "repeated_transition" has a path of its own: use simulate(shocks)'
            )
        with np.errstate(all="ignore"):
            return self._on_periods(*rule.along_path())  # type: ignore[attr-defined]

    def stochastic_discount_factor(self, states: ArrayLike) -> xr.DataArray:
        points = finite_list(states, "states")
        rule = self._rule(points)
        economy = rule.economy
        with np.errstate(all="ignore"):
            now = rule.period(points[None, None])
            today = economy.model.discount(economy.p, now, economy.named(rule.expected(now.next_state)))[0]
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
        rule = self._rule_from(state)
        with np.errstate(all="ignore"):
            return household_consumption(rule, wealth, shocks, state=state)

    def _on_periods(self, values: Array, shocks: Array) -> xr.Dataset:
        coords = {"period": np.arange(len(shocks)), "shock": ("period", shocks)}
        return self._labelled(dict(zip(self.model.variables, values, strict=True)), ("period",), coords)

    def _rule_from(self, state: float | None) -> Rule:
        """The solved rule, valid at a starting state that may be left to its default."""
        return self._rule(None if state is None else finite_list(state, "state"))

    def _rule(self, states: Array | None = None) -> Rule:
        """The solved rule, valid at these states."""
        rule: Rule = self._require_ok().rule
        if states is None:
            return rule
        low, high = self.model.state_limits
        # A state may rest on its limit, as at a borrowing limit of zero.
        beyond = ((states <= low) | (states >= high)) & ~np.isin(states, rule.bounds)
        if beyond.any():
            raise InputError(f"the state ({self.model.state.long_name}) must lie in ({low:g}, {high:g})")
        with np.errstate(all="ignore"):
            (outcome,) = covering(rule, states[None, None], self.settings.solver)
        if outcome.solution is None:
            raise MacrosweepError(
                f"no solution reaches states from {states.min():g} to {states.max():g}: {outcome.reason}"
            )
        return outcome.solution
