"""The real business cycle model of Lee's appendices A and C. Quarterly.

    c + k′ = z k^α + (1 − δ) k        q = E[x′ (α z′ k′^(α−1) + (1 − δ) q′)]

Capital's price q is 1, unless investment is at its floor. The unknown is ĉ, the consumption whose marginal
utility equals the marginal value of capital: c = min(ĉ, y − floor) and q = u′(ĉ)/u′(c).
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection, Variable
from macrosweep.solvers.family import Statistic
from macrosweep.solvers.models import preferences
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.shocks import shock_parameters


class Rbc(Model):
    """Real business cycles, with optional Epstein-Zin preferences and irreversible investment."""

    periods_per_year = 4
    state = Variable("capital", "goods")
    constraints = ("investment_floor",)
    parameters = (
        *preferences.PARAMETERS,
        Parameter("capital_share", "α, capital's share of output", 0.33, "(0, 1)"),
        Parameter("depreciation", "δ, share of capital lost each period", 0.025, "(0, 1]"),
        Parameter("investment_floor", "least investment, as a share of its steady state", None, "[0, 1)"),
        Parameter("cies_shift", "φ in the consumption index φ + χ c", 0.0, "[0, inf)"),
        Parameter("cies_scale", "χ in the consumption index φ + χ c", 1.0, "(0, inf)"),
        *shock_parameters(shock_persistence=0.8, shock_sd=0.006, shock_states=2, shock_scale="level"),
    )
    variables: Mapping[str, Variable] = {
        "k": Variable("capital at the start of the period", "goods"),
        "c": Variable("consumption", "goods"),
        "y": Variable("output", "goods"),
        "i": Variable("investment", "goods"),
        "r": Variable("return on capital, net of depreciation", "per quarter"),
        "w": Variable("wage", "goods"),
        "z": Variable("productivity"),
        "k_next": Variable("capital carried forward", "goods"),
        "multiplier": Variable("multiplier on the investment floor", "utils per good"),
        "risk_free_rate": Variable("risk-free rate", "per quarter"),
    }
    smooth_variables = tuple(variables)

    def calibrate(self, p: Values) -> Mapping[str, Array]:
        alpha, delta = p.capital_share, p.depreciation
        k = (alpha / (1 / p.discount_factor - 1 + delta)) ** (1 / (1 - alpha))
        c = k**alpha - delta * k
        return {"steady_capital": k, "steady_consumption": c, "consumption_scale": self.index(p, c)}

    def steady_state(self, p: Values) -> Mapping[str, Array]:
        return {
            "state": p.steady_capital,
            "log_desired_consumption": np.log(p.steady_consumption),
            **preferences.steady_unknowns(p, p.consumption_scale),
        }

    def rejections(self, p: Values, steady: Values) -> Iterable[Rejection]:
        reason = "rbc needs risk_aversion above 0, or an intertemporal_elasticity"
        yield Rejection(preferences.curvature(p) == 0, reason, Status.INVALID)

    def index(self, p: Values, c: Array) -> Array:
        """The consumption index of generalised CIES utility."""
        return p.cies_shift + p.cies_scale * c

    def period(self, p: Values, now: Values) -> Mapping[str, Array]:
        k, delta = now.state, p.depreciation
        y = now.z * k**p.capital_share
        c = desired = np.exp(now.log_desired_consumption)
        q: Any = 1.0
        if p.investment_floor is not None:
            c = np.minimum(desired, y - p.investment_floor * delta * p.steady_capital)
            q = (self.index(p, c) / self.index(p, desired)) ** preferences.curvature(p)
        household = preferences.period(p, now, self.index(p, c))
        return {"y": y, "c": c, "q": q, "next_state": y - c + (1 - delta) * k, **household}

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        payoff = p.capital_share * now.y / now.state + (1 - p.depreciation) * now.q
        return {"payoff": now.weight * payoff, **preferences.inside_expectations(p, now)}

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array]:
        value_of_capital = preferences.discount(p, now, expected) * expected.payoff
        return [self._consumption_error(p, now, value_of_capital), *preferences.residuals(p, now, expected)]

    def _consumption_error(self, p: Values, now: Values, value_of_capital: Array) -> Array:
        """How far consumption lies from what the Euler equation asks, as a share of it."""
        return (
            np.log(value_of_capital / now.q)
            / preferences.curvature(p)
            * (1 + p.cies_shift / (p.cies_scale * now.c))
        )

    def utility(self, p: Values, now: Values) -> Array:
        return preferences.utility(p, now)

    def discount(self, p: Values, now: Values, expected: Values) -> Array:
        return preferences.discount(p, now, expected)

    def own_statistics(self) -> Mapping[str, Statistic[Any]]:
        from macrosweep.solvers.models.welfare import HouseholdWelfare

        return {"welfare": HouseholdWelfare()}

    def why_not_a_planning_problem(self, options: Values) -> str | None:
        return preferences.why_not_a_planning_problem(options)

    def optimality(self, p: Values, now: Values, marginal_value: Array) -> Sequence[Array]:
        value_of_a_good = now.marginal_utility * p.cies_scale / p.consumption_scale
        return [self._consumption_error(p, now, marginal_value / value_of_a_good)]

    def carried_forward(self, p: Values, now: Values) -> Array:
        return now.marginal_utility * now.q * now.next_state

    def binding(self, p: Values, now: Values) -> Mapping[str, Array]:
        return {"investment_floor": now.q < 1}

    def report(self, p: Values, now: Values, expected: Values) -> Mapping[str, Array]:
        return {
            "k": now.state,
            "k_next": now.next_state,
            "i": now.y - now.c,
            "r": p.capital_share * now.y / now.state - p.depreciation,
            "w": (1 - p.capital_share) * now.y,
            "multiplier": (1 - now.q) * p.cies_scale * self.index(p, now.c) ** -preferences.curvature(p),
            "risk_free_rate": preferences.risk_free_rate(p, now, expected),
        }
