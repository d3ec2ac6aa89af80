"""The efficient allocation of a search model (BRT's A.1), and the market that reaches it with taxes.

With S = (κ − λ)/M_v the social value of a match, and S M_u = S f − κ θ by constant returns,

    S = z − b + E[x′ ((1 − s) S′ − (S′ f′ − κ θ′))].

Parameters are calibrated in the market first, so that the allocations share one technology.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from macrosweep.solvers.models import matching, preferences
from macrosweep.solvers.models.search import Search
from macrosweep.solvers.numerics.roots import find_root
from macrosweep.solvers.parameters import Array, Values


class Planner(Search):
    def __init__(self, market: Search) -> None:
        self.market = market
        self.variables = market.variables

    def _with_its_parts(self) -> tuple[Search, ...]:
        return self, self.market

    def calibrate(self, p: Values) -> Mapping[str, Array]:
        return self.market.calibrate(p)

    def planner(self, p: Values) -> Search:
        return Planner(self.market)

    def steady_hiring(self, p: Values) -> Array:
        def gap(log_hiring: Array, rows: Array) -> Array:
            return self.steady_gap(p.take(rows), np.exp(log_hiring).reshape(-1, 1, 1))

        return np.exp(find_root(gap, np.zeros(len(p.benefit)))).reshape(-1, 1, 1)

    def benefit_is_resource(self, p: Values) -> bool:
        return self.market.benefit_is_resource(p)

    def household(self, p: Values, now: Values, u: Array, market_goods: Array) -> dict[str, Array]:
        return self.market.household(p, now, u, market_goods)

    def wage(self, p: Values, now: Values, expected: Values) -> Array:
        return self.market.wage(p, now, expected)

    def labour_market(self, p: Values, hiring: Array) -> dict[str, Array]:
        """Trace S against θ as `hiring` rises.

        M_v drops at each cap, so θ rests at the threshold while S crosses the gap. Below the threshold of
        q ≤ 1 each vacancy is one hire, so S rests at κ while θ crosses.
        """
        wanted = matching.tightness(p, hiring)
        uncapped, elasticity = matching.matches(p, wanted)
        least = p.least_vacancies_a_match
        vacancies_a_match = np.where(wanted > 0, wanted / (uncapped * (1 - elasticity)), least)
        theta = wanted
        if p.cap_filling_rate:
            crossed = np.where(vacancies_a_match < 1, (vacancies_a_match - least) / (1 - least), 1.0)
            theta = np.maximum(wanted, p.filling_threshold * crossed)
            vacancies_a_match = np.maximum(vacancies_a_match, 1.0)
        market = matching.market(p, hiring, np.minimum(theta, p.finding_threshold))
        scarcity = p.job_value_scale * np.maximum(wanted / p.finding_threshold - 1, 0.0)
        return market | {"social_value": p.vacancy_cost * vacancies_a_match + scarcity - market["shortfall"]}

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        kept = (1 - p.separation_rate - now.f) * now.social_value + p.vacancy_cost * now.theta
        return {
            "kept": now.weight * kept,
            "theta": now.weight * now.theta,
            **preferences.inside_expectations(p, now),
        }

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array]:
        future = preferences.discount(p, now, expected) * expected.kept
        return [self._efficiency_error(p, now, future), *preferences.residuals(p, now, expected)]

    def optimality(self, p: Values, now: Values, marginal_value: Array) -> Sequence[Array]:
        return [self._efficiency_error(p, now, -marginal_value * p.consumption_scale / now.marginal_utility)]

    def _efficiency_error(self, p: Values, now: Values, future_value_of_a_job: Array) -> Array:
        return (now.social_value - (now.z - now.flow_value + future_value_of_a_job)) / p.job_value_scale

    def wedges(self, p: Values, now: Values, vacancy_elasticity: Array) -> dict[str, Array]:
        """At a cap, the elasticity that counts is the one at which the planner chooses to stay there."""
        at_the_margin = np.where(now.theta > 0, now.job_value / now.social_value, vacancy_elasticity)
        taxes = super().wedges(p, now, at_the_margin)
        # Without the cap and with σ > 1, searchers find jobs even when there are no vacancies.
        unaided = np.where(now.theta > 0, 0.0, (1 - p.bargaining_weight) * now.social_value * now.f)
        return taxes | {"employment_wedge": taxes["employment_wedge"] + unaided}


class Wedges(Planner):
    """BRT's Proposition 6: firms pay (1 + τᵥ) κ for a vacancy, and τₙ for each of last month's jobs.

    (1 + τᵥ)(κ − λ)/q = z − w + E[x′ ((1 − s)(1 + τᵥ′)(κ − λ′)/q′ − τₙ′)]
    """

    def _taxed_job_value(self, p: Values, now: Values) -> tuple[Array, Array]:
        taxes = self.wedges(p, now, 1 - now.elasticity)
        at_zero = (1 - p.bargaining_weight) * now.social_value
        value = np.where(now.theta > 0, (1 + taxes["vacancy_wedge"]) * now.job_value, at_zero)
        return value, taxes["employment_wedge"]

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        value, tax = self._taxed_job_value(p, now)
        return {
            "after_tax": now.weight * ((1 - p.separation_rate) * value - tax),
            "theta": now.weight * now.theta,
            **preferences.inside_expectations(p, now),
        }

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array]:
        profit = (
            now.z - self.wage(p, now, expected) + preferences.discount(p, now, expected) * expected.after_tax
        )
        job_creation = self._taxed_job_value(p, now)[0] - profit
        return [job_creation / p.job_value_scale, *preferences.residuals(p, now, expected)]
