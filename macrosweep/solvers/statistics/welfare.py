"""Welfare: the household's value, the cost of cycles, the gap to the planner, and workers' values."""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.economy import Economy
from macrosweep.solvers.methods import newton
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.models import preferences
from macrosweep.solvers.models.planner import Planner
from macrosweep.solvers.models.rbc import Rbc
from macrosweep.solvers.models.search import Search
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.roots import find_root
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import Settings, SolverSettings

_SHARE = "share of consumption"
_ANY = {
    "value": ("household's expected lifetime utility", "utils"),
    "cost_of_cycles": ("cost of business cycles", _SHARE),
}
_BUILT_IN = {
    "gap_to_planner": ("gain from moving to the planner's allocation", _SHARE),
    "early_resolution_premium": ("premium for early resolution of risk", _SHARE),
}
_WORKERS = {
    "employed_value": ("present value of an employed worker's income", "goods"),
    "unemployed_value": ("present value of an unemployed worker's income", "goods"),
    "employed_value_after_tax": ("employed worker's present value, after tax", "goods"),
    "unemployed_value_after_tax": ("unemployed worker's present value, after tax", "goods"),
}


def _measures(model: BaseModel) -> dict[str, tuple[str, str]]:
    return (
        _ANY
        | (_BUILT_IN if isinstance(model, Rbc | Search) else {})
        | (_WORKERS if isinstance(model, Search) else {})
    )


def layout(model: BaseModel, settings: Settings) -> Layout:
    measures = _measures(model)
    meanings, units = zip(*measures.values(), strict=True)
    coords = {
        "measure": Coordinate("welfare measure", tuple(measures)),
        "measure_name": Coordinate("meaning", meanings, dim="measure"),
        "measure_units": Coordinate("units", units, dim="measure"),
    }
    return Layout(
        {"welfare": ArraySpec("welfare, averaged over the ergodic distribution", ("measure",))}, coords
    )


def compute(rule: Rule, settings: Settings) -> dict[str, Array]:
    # Welfare differences are of second order, so a first-order solution says nothing about them.
    if rule.is_linear:
        return {}
    economy, quadrature = rule.economy, rule.quadrature
    model, p = economy.model, economy.p
    flow, patience = quadrature.mean(model.utility(p, quadrature.now)), 1 - p.discount_factor.ravel()
    found = {
        "value": flow / patience,
        "cost_of_cycles": _consumption_equivalent(rule, model.utility(p, economy.steady).ravel()),
    }
    if isinstance(model, Rbc | Search):
        index = np.exp(quadrature.now.log_index)
        mean = quadrature.mean(index)
        sd = np.sqrt(np.maximum(quadrature.mean((index - mean[:, None, None]) ** 2), 0))
        tastes = (each.ravel() for each in (p.discount_factor, p.risk_aversion, preferences.curvature(p)))
        found["early_resolution_premium"] = preferences.early_resolution_premium(
            mean, mean - sd, mean + sd, *tastes
        )
        found["value"] = preferences.in_utils(p, flow[:, None, None]).ravel() / patience
        found["gap_to_planner"] = np.zeros(len(economy))
    if isinstance(model, Search):
        found |= _workers_values(rule, model)
        found["gap_to_planner"] = _gap_to_planner(rule, model, settings.solver)
    return {"welfare": np.stack([found[name] for name in _measures(model)], axis=1)}


def _consumption_equivalent(rule: Rule, target: Array) -> Array:
    """The share by which consumption must rise, in every state, for mean utility to reach the target."""
    economy, quadrature = rule.economy, rule.quadrature
    now, log_scale = quadrature.now, np.zeros((len(economy), 1, 1))

    def shortfall(trial: Array, rows: Array) -> Array:
        log_scale[rows, 0, 0] = trial
        logs = {
            name: getattr(now, name) + log_scale for name in ("log_index", "log_value") if hasattr(now, name)
        }
        richer = now.replace(c=getattr(now, "c", np.nan) * np.exp(log_scale), **logs)
        return (quadrature.mean(economy.model.utility(economy.p, richer)) - target)[rows]

    return np.expm1(find_root(shortfall, np.zeros(len(economy)), tolerance=1e-15, stride=0.01))


def _gap_to_planner(rule: Rule, model: Search, solver: SolverSettings) -> Array:
    """Both values are taken from the same states, so the cost of the transition is counted."""
    economy, quadrature = rule.economy, rule.quadrature
    target = np.full(len(economy), np.nan)
    # The planner takes a transfer as given, and so does not maximise the household's utility.
    rows = np.flatnonzero(model.benefit_is_resource(economy.p) | (economy.p.benefit.ravel() == 0))
    if len(rows) == 0:
        return target
    part = economy.take(rows)
    planned = Economy.of(Planner(model.market if isinstance(model, Planner) else model), part.p, part.chain)
    accuracy = SolverSettings(kink_tolerance=solver.kink_tolerance)
    for outcome in newton.solve(planned, accuracy, rule.checked_bounds.take(rows)):
        if outcome.rule:
            chosen, best = rows[outcome.rows], outcome.rule.quadrature
            p = best.economy.p
            lifetime = model.utility(p, best.now)
            if not preferences.is_recursive(p):
                lifetime = best.present_value((1 - p.discount_factor) * lifetime, p.discount_factor)
            from_here = best.basis.interpolate(lifetime[None], quadrature.basis.nodes[chosen])[0]
            target[chosen] = (from_here * quadrature.mass[chosen]).sum(axis=(1, 2))
    return _consumption_equivalent(rule, target)


def _workers_values(rule: Rule, model: Search) -> dict[str, Array]:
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
