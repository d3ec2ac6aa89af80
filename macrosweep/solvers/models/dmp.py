"""The search-and-matching model of Bernstein, Richter and Throckmorton (BRT, 2023). Monthly.

    n = (1 − s)(1 − u₋) + f u₋        u = 1 − n        c = z n − κ v
    w = η (z + κ E[x′ θ′]) + (1 − η) b
    (κ − λ)/q = z − w + (1 − s) E[x′ (κ − λ′)/q′]        v ≥ 0, λ ≥ 0, λ v = 0

With home production (their appendix C) the household values (ω c^e + (1 − ω)(a u)^e)^(1/e), and b in
the wage gains the marginal rate of substitution times a.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from macrosweep.solvers.models import preferences, search
from macrosweep.solvers.models.planner import Planner, Wedges
from macrosweep.solvers.numerics.ces import log_ces
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Array, Parameter, Values, with_defaults
from macrosweep.solvers.shocks import shock_parameters


class Dmp(search.Search):
    """Search and matching as in Bernstein, Richter and Throckmorton (2023)."""

    parameters = (
        *with_defaults(
            search.PARAMETERS,
            discount_factor=0.9983,
            separation_rate=0.0326,
            benefit=0.9302,
            bargaining_weight=0.0534,
            steady_unemployment=0.0578,
            steady_filling_rate=0.3306,
            matching_elasticity=0.3,
        ),
        Parameter(
            "allocation",
            "the market, the planner, or the market under the optimal wedges",
            "market",
            kind="choice",
            choices=("market", "planner", "wedges"),
        ),
        Parameter(
            "benefit_is_resource",
            "b adds to consumption, instead of being a tax-financed transfer",
            False,
            kind="choice",
            choices=(True, False),
        ),
        Parameter("market_goods_weight", "ω; below 1 the unemployed produce at home", None, "(0, 1]"),
        Parameter("home_productivity", "a, home goods from one unemployed worker", 1.0, "(0, inf)"),
        Parameter(
            "home_substitution", "e; home and market goods have elasticity 1/(1 − e)", 1.0, "(-inf, 1]"
        ),
        *shock_parameters(shock_persistence=0.8826, shock_sd=0.0062, shock_states=7, shock_scale="level"),
    )

    def conflict(self, given: Mapping[str, object]) -> str | None:
        for name in ("home_productivity", "home_substitution"):
            if name in given and "market_goods_weight" not in given:
                return f"{name} applies only with home production: set market_goods_weight below 1"
        return super().conflict(given)

    def why_undefined(self, statistic: str, given: Mapping[str, Sequence[object]]) -> str | None:
        is_real = any(given.get("benefit_is_resource", ())) or 0 in given.get("benefit", ())
        if statistic != "welfare.gap_to_planner" or is_real:
            return None
        return (
            "the planner takes a tax-financed benefit as given, and so does not maximise the household's "
            "utility. Set benefit_is_resource = true under [parameters]."
        )

    def variant(self, p: Values) -> Model:
        return {"market": self, "planner": Planner(self), "wedges": Wedges(self)}[p.allocation]

    def benefit_is_resource(self, p: Values) -> bool:
        return bool(p.benefit_is_resource)

    def household(self, p: Values, now: Values, u: Array, market_goods: Array) -> dict[str, Array]:
        c = market_goods + p.benefit * u if p.benefit_is_resource else market_goods
        if p.market_goods_weight is None:
            return {"c": c, "flow_value": p.benefit, **preferences.period(p, now, c)}
        omega, e, home = p.market_goods_weight, p.home_substitution, p.home_productivity * u
        index = np.exp(log_ces(np.log(c), np.log(home), 1 - omega, e))
        flow_value = p.benefit + p.home_productivity * (1 - omega) / omega * (c / home) ** (1 - e)
        return {
            "c": c,
            "flow_value": flow_value,
            **preferences.period(p, now, index, omega * (index / c) ** (1 - e)),
        }

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        return {
            "job_value": now.weight * now.job_value,
            "theta": now.weight * now.theta,
            **preferences.inside_expectations(p, now),
        }

    def wage(self, p: Values, now: Values, expected: Values) -> Array:
        eta, discount = p.bargaining_weight, preferences.discount(p, now, expected)
        return eta * (now.z + p.vacancy_cost * discount * expected.theta) + (1 - eta) * now.flow_value

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array]:
        continuation = (1 - p.separation_rate) * preferences.discount(p, now, expected) * expected.job_value
        job_creation = now.job_value - (now.z - self.wage(p, now, expected) + continuation)
        return [job_creation / p.job_value_scale, *preferences.residuals(p, now, expected)]
