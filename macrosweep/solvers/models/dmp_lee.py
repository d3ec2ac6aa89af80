"""The search-and-matching model of Lee's appendix D, equations (11) to (17). Monthly.

n = (1 − s)(1 − u₋) + f u₋        u = 1 − n        c = z n − κ v + b u
w = (1 − η) b + η (z + κ θ)
(κ − λ)/q = (1 − s) E[x′ (z′ − w′ + (κ − λ′)/q′)]        v ≥ 0, λ ≥ 0, λ v = 0
"""

from collections.abc import Mapping, Sequence

from macrosweep.solvers.models import preferences, search
from macrosweep.solvers.models.planner import Planner
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Array, Parameter, Values, with_defaults
from macrosweep.solvers.shocks import shock_parameters


class DmpLee(search.Search):
    """Search and matching as in Lee's Dancing on the Saddles, appendix D."""

    parameters = (
        *with_defaults(
            search.PARAMETERS,
            discount_factor=0.99 ** (1 / 3),
            separation_rate=0.0283,
            benefit=0.672,
            bargaining_weight=0.6353,
            vacancy_cost=0.0667,
            matching_efficiency=0.291,
            matching_elasticity=0.6353,
        ),
        Parameter(
            "allocation", "the market or the planner", "market", kind="choice", choices=("market", "planner")
        ),
        Parameter(
            "survival_applies_to",
            "what 1 − s multiplies: the whole bracket, as in (17), or κ/q′ alone, as in the main text",
            "bracket",
            kind="choice",
            choices=("bracket", "job_value"),
        ),
        *shock_parameters(shock_persistence=0.983, shock_sd=0.009, shock_states=11, shock_method="tauchen"),
    )

    def variant(self, p: Values) -> Model:
        return Planner(self) if p.allocation == "planner" else self

    def household(self, p: Values, now: Values, u: Array, market_goods: Array) -> dict[str, Array]:
        c = market_goods + p.benefit * u
        return {"c": c, "flow_value": p.benefit, **preferences.period(p, now, c)}

    def wage(self, p: Values, now: Values, expected: Values | None = None) -> Array:
        return (1 - p.bargaining_weight) * p.benefit + p.bargaining_weight * (
            now.z + p.vacancy_cost * now.theta
        )

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        survival, profit = 1 - p.separation_rate, now.z - self.wage(p, now)
        if p.survival_applies_to == "bracket":
            payoff = survival * (profit + now.job_value)
        else:
            payoff = profit + survival * now.job_value
        return {"payoff": now.weight * payoff, **preferences.inside_expectations(p, now)}

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array]:
        free_entry = now.job_value - preferences.discount(p, now, expected) * expected.payoff
        return [free_entry / p.job_value_scale, *preferences.residuals(p, now, expected)]
