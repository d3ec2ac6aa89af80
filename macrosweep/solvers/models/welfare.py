"""The welfare measures that the built-in models add: the gap to the planner, and workers' values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrosweep.solvers.models import preferences
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods import newton
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.welfare import (
    Welfare,
    consumption_equivalent,
    mean_utility,
)
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings
from macrosweep.solvers.statistics.welfare import CONSUMPTION_SHARE

_WORKERS = {
    "employed_value": ("present value of an employed worker's income", "goods"),
    "unemployed_value": ("present value of an unemployed worker's income", "goods"),
    "employed_value_after_tax": ("employed worker's present value, after tax", "goods"),
    "unemployed_value_after_tax": ("unemployed worker's present value, after tax", "goods"),
}


class HouseholdWelfare(Welfare):
    """For a model with the household of `preferences`, whose market is efficient."""

    measures: Mapping[str, tuple[str, str]] = {
        **Welfare.measures,
        "gap_to_planner": ("gain from moving to the planner's allocation", CONSUMPTION_SHARE),
        "early_resolution_premium": ("premium for early resolution of risk", CONSUMPTION_SHARE),
    }

    def measure(self, rule: Rule, solver: SolverSettings) -> dict[str, Array]:
        p, quadrature = rule.economy.p, rule.quadrature
        index = np.exp(quadrature.now.log_index)
        mean = quadrature.mean(index)
        sd = np.sqrt(np.maximum(quadrature.mean((index - mean[:, None, None]) ** 2), 0))
        tastes = (each.ravel() for each in (p.discount_factor, p.risk_aversion, preferences.curvature(p)))
        flow = preferences.in_utils(p, mean_utility(rule)[:, None, None])
        return super().measure(rule, solver) | {
            "early_resolution_premium": preferences.early_resolution_premium(
                mean, mean - sd, mean + sd, *tastes
            ),
            "value": flow.ravel() / (1 - p.discount_factor.ravel()),
            "gap_to_planner": np.zeros(len(rule.economy)),
        }


class SearchWelfare(HouseholdWelfare):
    """For a `Search` model."""

    measures: Mapping[str, tuple[str, str]] = {**HouseholdWelfare.measures, **_WORKERS}

    def measure(self, rule: Rule, solver: SolverSettings) -> dict[str, Array]:
        model = rule.economy.model
        gap = _gap_to_planner(rule, model, solver)
        return super().measure(rule, solver) | _workers_values(rule, model) | {"gap_to_planner": gap}


def _gap_to_planner(rule: Rule, model: Any, solver: SolverSettings) -> Array:
    """Both values are taken from the same states, so the cost of the transition is counted."""
    economy, quadrature = rule.economy, rule.quadrature
    target = np.full(len(economy), np.nan)
    # The planner takes a transfer as given, and so does not maximise the household's utility.
    rows = np.flatnonzero(model.benefit_is_resource(economy.p) | (economy.p.benefit.ravel() == 0))
    if len(rows) == 0:
        return target
    part = economy.take(rows)
    planned = Economy.of(model.planner(part.p), part.p, part.chain)
    accuracy = SolverSettings(kink_tolerance=solver.kink_tolerance)
    for outcome in newton.solve(planned, accuracy, rule.checked_bounds.take(rows)):
        if outcome.solution:
            chosen, best = rows[outcome.rows], outcome.solution.quadrature
            p = best.economy.p
            lifetime = model.utility(p, best.now)
            if not preferences.is_recursive(p):
                lifetime = best.present_value((1 - p.discount_factor) * lifetime, p.discount_factor)
            from_here = best.basis.interpolate(lifetime[None], quadrature.basis.nodes[chosen])[0]
            target[chosen] = (from_here * quadrature.mass[chosen]).sum(axis=(1, 2))
    return consumption_equivalent(rule, target)


def _workers_values(rule: Rule, model: Any) -> dict[str, Array]:
    """BRT's A.1: Jₙ = w + E[x′((1 − s) Jₙ′ + s Jᵤ′)] and Jᵤ = b + E[x′(f′ Jₙ′ + (1 − f′) Jᵤ′)]."""
    economy, quadrature = rule.economy, rule.quadrature
    p, now = economy.p, quadrature.now
    discount = preferences.discount(p, now, economy.named(rule.expected(now.next_state)))
    surplus = quadrature.present_value(
        now.w - now.flow_value, discount, now.weight * (1 - p.separation_rate - now.f)
    )
    prospects = discount * quadrature.expect((now.weight * now.f * surplus)[None])[0]
    unemployed = quadrature.present_value(now.flow_value + prospects, discount, now.weight)
    tax = (
        0.0
        if model.benefit_is_resource(p)
        else quadrature.present_value(p.benefit * now.u, discount, now.weight)
    )
    values = unemployed + surplus, unemployed, unemployed + surplus - tax, unemployed - tax
    return {name: quadrature.mean(value) for name, value in zip(_WORKERS, values, strict=True)}
