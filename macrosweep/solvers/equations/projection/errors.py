"""The Euler errors of a global solution, and the integration rules of the solver and of the check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.projection.domain import favouring_tails
from macrosweep.solvers.equations.projection.linearised import Linearised
from macrosweep.solvers.equations.projection.rule import Paths, Rule, each_with_each
from macrosweep.solvers.numerics.cubature import Cubature, normal_rule, ridge_rule
from macrosweep.solvers.parameters import Array

MAX_LEVEL = 6
PERIODS_AT_ONCE = 50_000


class Errors(NamedTuple):
    """Of the worst equation at each state. Infinite if tomorrow can be undefined. `sizes` are their units."""

    mean: float
    largest: float
    sizes: Array | float = 0.0
    at_kink: bool = False


def integration_level(degree: int, normals: int) -> int:
    """Return the level of the solver's rule, which rises with the degree as far as it can be afforded."""
    return min((degree + 5) // 3, MAX_LEVEL if normals <= 2 else 4 if normals == 3 else 3)


def tomorrows_innovations(linearised: Linearised, paths: Paths, degree: int, finer: bool) -> Cubature:
    """Return the solver's rule for this degree or a finer one, with nodes of shape (innovation, node).

    Where a constraint switches, the rule is dense along the mix of shocks that moves it.
    """
    count = linearised.normals
    level = integration_level(degree, count)
    if not (paths.is_kinked and count):
        nodes, weights = normal_rule(count, level + finer)
        return linearised.innovations(nodes), weights
    points = (2 * level + 3) * (1 + finer) * (2 if count == 1 else 1) + finer
    nodes, weights = ridge_rule(count, max(level - 2, 2) + finer, points)
    excess = paths.excesses[paths.switching_shares.argmax()]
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
    pieces = np.array_split(chosen, 1 + len(chosen) * len(cubature[1]) // PERIODS_AT_ONCE)
    wheres = (np.unravel_index(each, today.variables.shape[1:]) for each in pieces)
    found = zip(*(_expected_terms(rule, today, yesterday, where, cubature) for where in wheres), strict=True)
    residuals, sizes, binds = (np.hstack(each) for each in found)
    at_kink = bool((binds.any(axis=1) & ~binds.all(axis=1)).any() or paths.switching_shares.any())
    # An equation whose terms are all zero holds up to rounding, which is no error.
    rounding = 1e-9 * linearised.equation_scales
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
        Errors(float(errors @ weights), float(errors.max()), sizes, at_kink)
        if np.isfinite(errors).all()
        else Errors(np.inf, np.inf)
    )


def _expected_terms(
    rule: Rule, today: Paths, yesterday: Paths, where: Sequence[Array], cubature: Cubature
) -> tuple[Array, Array, Array]:
    """The residuals and sizes, as (equation, state), and where each constraint binds tomorrow."""
    linearised, (nodes, weights) = rule.linearised, cubature
    period, points, system = linearised.period, linearised.first.points, linearised.first.points.system
    now, before = today.variables[:, where[0], where[1]], yesterday.variables[:, where[0], where[1]]
    shape = (now.shape[1], len(weights))
    wanted = np.concatenate([system.forward, len(period.variables) + np.arange(len(period.constraints))])
    tomorrow = rule.follow(*each_with_each(now[period.lagged], nodes), wanted).reshape(len(wanted), *shape)
    ahead, excesses = np.split(tomorrow, [len(system.forward)])
    innovations = today.innovations[:, where[0], where[1]]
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
    expected = np.reshape(
        [np.broadcast_to(each, shape) @ weights for each in terms], (2, len(period.forward), shape[0])
    )
    return expected[0], expected[1], excesses.reshape(len(excesses), shape[0] * shape[1]) > 0
