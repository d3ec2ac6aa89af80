"""What the methods on a piecewise-linear grid share: finding its bounds, and judging its accuracy."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers import bounds
from macrosweep.solvers.basis import Bounds
from macrosweep.solvers.methods.outcome import ONLY_ROW, NoSolution, Outcome
from macrosweep.solvers.multiplicity import other_solutions
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import Rule

# The ergodic set leaves out this much probability at each end, and no more may escape the grid in a period.
TAIL = 1e-9
MAX_WIDENINGS = 8
MAX_DOUBLINGS = 4
MAX_DOUBLED_NODES = 4000
NEAR_LIMIT = 1e-3
ESCAPE_AT_LIMIT = 1e-7
FAR = 1e300
# The share of time that the largest solution may go unselected, for each unit of the limit on the mean error.
UNSELECTED_PER_TOLERANCE = 20
UNSOLVABLE = "the equilibrium conditions have no solution at some states"


class Limits(NamedTuple):
    """The most that the largest Euler error may be or, where a constraint binds, the mean."""

    largest: float
    mean: float


def _settled_mass(rule: Rule) -> Array:
    if not np.isfinite(rule.on_nodes.now.next_state).all():
        raise NoSolution(UNSOLVABLE)
    if not np.isfinite(rule.on_nodes.mass).all():
        raise NoSolution("the state's distribution does not settle")
    return rule.on_nodes.mass


def escaping_mass(rule: Rule) -> tuple[float, float]:
    """The probability that the state leaves the bounds in a period: below, and above."""
    mass, next_states = _settled_mass(rule), rule.on_nodes.now.next_state
    return mass[next_states < rule.bounds.low].sum(), mass[next_states > rule.bounds.high].sum()


def wider_bounds(rule: Rule) -> Bounds | None:
    """Bounds that hold more of the ergodic set, or None if the rule's own will do.

    They reach every conditional steady state, except one that lies at a limit of the state (unemployment
    tends to 1 while nobody hires). That way they go only as far as the economy does.
    """
    nodes, next_states = rule.basis.nodes, rule.on_nodes.now.next_state
    scale, last = bounds.scale_of(rule.economy), nodes.shape[-1] - 1
    width = rule.bounds.high - rule.bounds.low
    ends = []
    for edge, inner, outward, escaping in zip(
        (0, last), (last // 8, last - last // 8), (-1, 1), escaping_mass(rule), strict=True
    ):
        end = nodes[..., edge : edge + 1]
        beyond = outward * (next_states[..., edge : edge + 1] - end)
        pair = sorted([edge, inner])
        resting, _ = bounds.conditional_steady_states(nodes[..., pair], next_states[..., pair])
        gap = np.maximum(beyond, outward * (resting - end))
        target = end + outward * (np.where(beyond > 0, gap, 0).max() + bounds.MARGIN * width)
        within_reach = scale.toward(end, target, 0.9) == target
        if (beyond > 0).any() and within_reach:
            end = np.clip(target, end - 4 * width, end + 4 * width)
        elif (beyond > 0).any():
            nearly_limit = scale.toward(rule.economy.steady_state, outward * FAR, 1 - NEAR_LIMIT)
            if outward * (nearly_limit - end) > 0:
                end = nearly_limit if np.abs(nearly_limit) < FAR else end + outward * 2 * width
            elif escaping > ESCAPE_AT_LIMIT:
                end = scale.toward(end, target, 0.97)
        ends.append(end)
    return None if ends[0] == rule.bounds.low and ends[1] == rule.bounds.high else Bounds(*ends)


def on_own_bounds(solve_on: Callable[[Bounds, Rule], Rule], guess: Rule, cover: Bounds | None) -> Rule:
    """Solve again on wider bounds until they hold the ergodic set."""
    rule = solve_on(guess.bounds.spanning(cover), guess)
    for _ in range(MAX_WIDENINGS):
        wider = wider_bounds(rule)
        if wider is None:
            return rule
        rule = solve_on(wider, rule)
    raise NoSolution("the state leaves every interval that was tried", Status.EXPLOSIVE)


def importance(rule: Rule, cover: Bounds | None) -> Array:
    """The weight of each (shock, cell between nodes): its probability, outside the far tails.

    The way from the steady state to any states that the user asks about counts as well.
    """
    mass = _settled_mass(rule)[0].copy()
    mass[:, 1:-1] /= 2
    mass = mass[:, 1:] + mass[:, :-1]
    mass *= (np.cumsum(mass, axis=1) > TAIL) & (np.cumsum(mass[:, ::-1], axis=1)[:, ::-1] > TAIL)
    if cover is not None:
        centre = rule.economy.steady_state
        widths = np.diff(np.clip(rule.basis.nodes, *cover.spanning(Bounds(centre, centre))))[0]
        mass += widths / max(widths.sum(), 1e-300) * rule.economy.chain.stationary.T
    return mass


def is_kinked(rule: Rule) -> bool:
    return bool(rule.economy.binding(rule.on_nodes.now).any())


def judge(rule: Rule, way: str, limits: Limits, cover: Bounds | None, at_least: float = 0.0) -> Outcome:
    """Measure the Euler errors midway between nodes, and say whether the rule is ok.

    `at_least` is a larger error that the method has seen for itself.
    """
    weights, knots = importance(rule, cover), rule.basis.nodes
    counted = weights > 0
    errors = rule.euler_errors(rule.basis.between_nodes)[0][counted]
    largest, mean = max(errors.max(), at_least), np.average(errors, weights=weights[counted])
    if not np.isfinite(largest):
        raise NoSolution(UNSOLVABLE)
    verdict = partial(Outcome, ONLY_ROW, solved_by=way, euler_error=largest, mean_euler_error=mean)
    kinked = is_kinked(rule)
    larger = other_solutions(rule, knots, rule.economy.unknowns_of(rule.on_nodes.now))[1]
    unselected = (larger * rule.on_nodes.mass).sum()
    if unselected > UNSELECTED_PER_TOLERANCE * limits.mean:
        reason = (
            "a period can have several equilibria here, and always picking the largest is not itself an "
            f"equilibrium ({unselected:.2%} of the time), so results would depend on the grid"
        )
        return verdict(Status.INDETERMINATE, reason)
    if largest > limits.largest and not kinked:
        reason = f"the Euler error is {largest:.1e} on {knots.size} nodes, above the tolerance of {limits.largest:g}"
        return verdict(Status.INACCURATE, reason)
    if largest > limits.largest and mean > limits.mean:
        reason = f"a constraint binds, and the mean Euler error is {mean:.1e} on {knots.size} nodes, above {limits.mean:g}"
        return verdict(Status.INACCURATE, reason)
    if not np.isfinite(rule.quadrature.mass).all():
        raise NoSolution(UNSOLVABLE)
    cells = np.flatnonzero(counted.any(axis=0))
    rule.checked = Bounds(knots[..., cells[:1]], knots[..., cells[-1:] + 1])
    return verdict(Status.OK, "", rule)


def with_enough_nodes(
    solve_with: Callable[[Rule, int], Rule], guess: Rule, size: int, judge: Callable[[Rule], Outcome]
) -> Outcome:
    """Solve on an even grid, and halve its spacing a few times if the result is inaccurate."""
    for _ in range(MAX_DOUBLINGS + 1):
        guess = solve_with(guess, size)
        outcome, size = judge(guess), 2 * size - 1
        if outcome.status != Status.INACCURATE or size > MAX_DOUBLED_NODES:
            break
    return outcome
