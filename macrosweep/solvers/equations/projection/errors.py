"""The Euler errors of a global solution, and the integration rules of the solver and of the check."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.projection.domain import favouring_tails
from macrosweep.solvers.equations.projection.rule import Linearised, Paths, Rule, each_with_each
from macrosweep.solvers.numerics.cubature import Cubature, normal_rule, ridge_rule
from macrosweep.solvers.parameters import Array

# A constraint that switches less often than this adds too little to the mean error to need a rule of its own.
RARE = 0.005
MAX_LEVEL = 6
PERIODS_AT_ONCE = 50_000


class Errors(NamedTuple):
    """Of the worst equation at each state. Infinite if tomorrow can be undefined. `sizes` are their units."""

    mean: float
    largest: float
    sizes: Array | float = 0.0


def switching_shares(paths: Paths) -> Array:
    """Return the share of time that each constraint spends on its rarer side."""
    shares = (paths.excesses > 0).mean(axis=(1, 2))
    return np.minimum(shares, 1 - shares)


def integration_level(degree: int, normals: int) -> int:
    """Return the level of the solver's rule: exact for the polynomials themselves, unless shocks are many."""
    return max(2, min(degree // 2 + 1, MAX_LEVEL if normals <= 2 else 4 if normals == 3 else 3))


def tomorrows_innovations(linearised: Linearised, paths: Paths, degree: int, finer: bool) -> Cubature:
    """Return the solver's rule for this degree or a finer one, with nodes of shape (innovation, node).

    Where a constraint switches, the rule is dense along the mix of shocks that moves it.
    """
    count, shares = linearised.normals, switching_shares(paths)
    level = integration_level(degree, count)
    if shares.max(initial=0) < RARE or not count:
        nodes, weights = normal_rule(count, level + finer)
        return linearised.innovations(nodes), weights
    nodes, weights = ridge_rule(count, max(level - 1, 2) + finer, (2 * level + 3) * (1 + finer) + finer)
    excess = paths.excesses[shares.argmax()]
    moves = np.nan_to_num(np.diff(np.tanh(excess / np.nanmean(np.abs(excess[np.isfinite(excess)]))), axis=0))
    direction = np.linalg.pinv(linearised.loading) @ np.tensordot(
        paths.innovations[:, 1:], moves - moves.mean(), 2
    )
    return linearised.innovations(np.linalg.qr(direction[:, None], "complete")[0] @ nodes), weights


def euler_errors(
    rule: Rule, paths: Paths, count: int, cubature: Cubature, least: Array | float = 0.0
) -> Errors:
    """Check the equations with a lead, as the model states them, at about `count` states of a simulation.

    An error is an equation's expected residual, over the mean size of its largest term or over `least`. The
    states include the simulation's extremes. The other equations are solved in each period.
    """
    linearised, period = rule.linearised, rule.linearised.period
    today, yesterday = (paths.take(periods) for periods in (slice(1, None), slice(-1)))
    chosen, weights = favouring_tails(rule.coordinates(today.variables), count)
    residuals, sizes = np.concatenate(
        [
            _expected_terms(
                rule, today, yesterday, np.unravel_index(some, today.variables.shape[1:]), cubature
            )
            for some in np.array_split(chosen, 1 + len(chosen) * len(cubature[1]) // PERIODS_AT_ONCE)
        ],
        axis=2,
    )
    # An equation whose terms are all zero holds up to rounding, which is no error.
    rounding = (
        1e-9
        * np.abs(linearised.first.today[0, period.forward])
        @ linearised.scales[: linearised.first.today.shape[2]]
    )
    for row, index in enumerate(period.forward):
        if index in period.bounds:
            position, low, high = period.bounds[index]
            value = today.variables[position].ravel()[chosen]
            residuals[row] -= np.clip(
                residuals[row], np.where(value >= high, -np.inf, 0), np.where(value <= low, np.inf, 0)
            )
    weights = weights / weights.sum()
    sizes = np.maximum(sizes @ weights, least)
    errors = (np.maximum(np.abs(residuals) - rounding[:, None], 0) / (sizes + 1e-300)[:, None]).max(
        axis=0, initial=0
    )
    return (
        Errors(float(errors @ weights), float(errors.max()), sizes)
        if np.isfinite(errors).all()
        else Errors(np.inf, np.inf)
    )


def _expected_terms(
    rule: Rule, today: Paths, yesterday: Paths, where: tuple[Array, ...], cubature: Cubature
) -> Array:
    """The residuals and sizes, of shape (2, equation, state)."""
    linearised, (nodes, weights) = rule.linearised, cubature
    period, points, system = linearised.period, linearised.first.points, linearised.first.points.system
    now, before = today.variables[:, *where], yesterday.variables[:, *where]
    shape = (now.shape[1], len(weights))
    ahead = rule.follow(*each_with_each(now[period.lagged], nodes), system.forward).reshape(-1, *shape)
    innovations = today.innovations[:, *where]
    rows = (
        *ahead,
        *now[: len(system.variables), :, None],
        *before[system.states, :, None],
        *innovations[..., None],
    )
    values = dict(zip(system.arguments, rows, strict=True))
    terms = period.forward_terms(
        lambda name, lead: values[name, lead] if (name, lead) in values else points.constants[name]
    )
    return np.reshape(
        [np.broadcast_to(each, shape) @ weights for each in terms], (2, len(period.forward), shape[0])
    )
