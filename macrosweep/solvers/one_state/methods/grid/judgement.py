"""Whether a solution on a piecewise-linear grid is ok."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from macrosweep.schema import Standard, Status
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state.methods.grid.piecewise import TAIL, UNSOLVABLE, importance, is_kinked
from macrosweep.solvers.one_state.methods.outcome import ONLY_ROW, NoSolution, Outcome, too_large
from macrosweep.solvers.one_state.multiplicity import share_of_time
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings

MAX_DOUBLINGS = 4
MAX_DOUBLED_NODES = 4000
# The state's s.d. was seen to move by up to 25 times the share of time with several equilibria.
NEGLIGIBLE_MULTIPLICITY = 5e-5
PERVASIVE_MULTIPLICITY = 1e-3
# Above both of these the policy has bands, on which two coarse grids can agree and a fine one differ by 3%.
IRREGULAR_MULTIPLICITY, IRREGULAR_ERROR = 5e-4, 2e-6
OTHER_GRIDS = (251, 601)
# The kink_tolerance on those grids, of which only the moments are read. No user can set it.
ANY_ERROR = np.inf


class Limits(NamedTuple):
    """The most that the largest Euler error may be or, where a constraint binds, the mean."""

    largest: float
    mean: float


def judge(
    rule: Rule,
    way: str,
    limits: Limits,
    cover: Bounds | None,
    at_least: float = 0.0,
    has_stalled: bool = False,
) -> Outcome:
    """Measure the Euler errors midway between nodes.

    `at_least` is an error that the method saw itself, and `has_stalled` says that more nodes did not help.
    """
    weights, knots = importance(rule, cover), rule.basis.nodes
    _require_within_limits(rule)
    if limits.mean == ANY_ERROR and is_kinked(rule) and np.isfinite(rule.quadrature.mass).all():
        return Outcome(ONLY_ROW, Status.OK, "", rule)
    counted = weights > 0
    cells = np.flatnonzero(counted.any(axis=0))
    errors = rule.euler_errors(rule.basis.between_nodes[..., cells])[0][counted[:, cells]]
    largest, mean = max(errors.max(), at_least), np.average(errors, weights=weights[counted])
    if not (np.isfinite(largest) and np.isfinite(rule.quadrature.mass).all()):
        raise NoSolution(UNSOLVABLE)
    share = share_of_time(rule)
    verdict = partial(
        Outcome,
        ONLY_ROW,
        solved_by=way,
        euler_error=largest,
        mean_euler_error=mean,
        arrays={"multiplicity_share": share},
    )
    if largest > limits.largest and not is_kinked(rule):
        hint = "" if rule.economy.model.constraints else ". If a constraint binds, name it in constraints"
        return verdict(Status.INACCURATE, too_large(largest, knots.size, limits.largest) + hint)
    if largest > limits.largest and mean > limits.mean:
        miss = f"the mean Euler error is {mean:.1e}, above the kink_tolerance of {limits.mean:g}"
        if share > (NEGLIGIBLE_MULTIPLICITY if has_stalled else PERVASIVE_MULTIPLICITY):
            return verdict(
                Status.INDETERMINATE, f"{several_equilibria(share)}, and the search settles on none: {miss}"
            )
        return verdict(Status.INACCURATE, f"a constraint binds, and on {knots.size} nodes {miss}")
    rule.checked = Bounds(knots[..., cells[:1]], knots[..., cells[-1:] + 1])
    return verdict(
        Status.OK,
        "",
        rule,
        standard=Standard.MEAN_ERROR if largest > limits.largest else Standard.LARGEST_ERROR,
    )


def _require_within_limits(rule: Rule) -> None:
    """The grid ends at the limits, so it would hold in a state that the model itself lets go."""
    low, high = rule.economy.model.state_limits
    following, rounding = rule.on_nodes.now.next_state, 1e-6 * rule.economy.state_unit
    if rule.on_nodes.mass[(following < low - rounding) | (following > high + rounding)].sum() > TAIL:
        reason = f"the state crosses its state_limits ({low:g}, {high:g}): widen them, or state a constraint"
        raise NoSolution(reason, Status.INVALID)


def several_equilibria(share: Array) -> str:
    return f"a period has several equilibria {share.item():.2%} of the time"


def with_enough_nodes(
    solve_with: Callable[[Rule, int], Rule], guess: Rule, size: int, judge: Callable[[Rule], Outcome]
) -> Outcome:
    """Solve on an even grid, and halve its spacing while that brings the error down towards its limit."""
    last_error = np.inf
    for _ in range(MAX_DOUBLINGS + 1):
        guess = solve_with(guess, size)
        outcome, size = judge(guess), 2 * size - 1
        if outcome.status == Status.OK or size > MAX_DOUBLED_NODES or outcome.mean_euler_error > last_error:
            break
        last_error = outcome.mean_euler_error  # type: ignore[assignment]
    return outcome


def confirmed(solve_one: Callable[[SolverSettings], Outcome], solver: SolverSettings) -> Outcome:
    """Solve, and where there are several equilibria, solve again on other grids and compare.

    A small Euler error shows that the rule is an equilibrium, but not that the grid had no say in which.
    """
    first = solve_one(solver)
    share = first.arrays.get("multiplicity_share", np.zeros(1))
    if first.solution is None or share <= NEGLIGIBLE_MULTIPLICITY:
        return first
    is_irregular = share > IRREGULAR_MULTIPLICITY and first.mean_euler_error > IRREGULAR_ERROR
    nodes, moved = first.solution.basis.nodes.size, 0.0
    for least in OTHER_GRIDS[: 1 + bool(is_irregular)]:
        nodes = max(least, nodes * 5 // 4)
        other = solve_one(solver.model_copy(update={"nodes": nodes, "kink_tolerance": ANY_ERROR})).solution
        if other is None:
            return _indeterminate(first, "another grid finds none")
        moved = np.maximum(moved, np.abs(_state_moments(other) / _state_moments(first.solution) - 1).max())
        first.arrays["grid_sensitivity"] = np.array([moved])
        if not moved <= solver.grid_tolerance:
            problem = f"the state's mean or s.d. moves by {moved:.2%} on another grid"
            return _indeterminate(first, f"{problem}, above the grid_tolerance of {solver.grid_tolerance:g}")
    if is_irregular:
        caution = f"{several_equilibria(share)}, and another may move the state's s.d. by a few percent"
        first.arrays["warning"] = np.array([caution], dtype=object)
    return first


def _indeterminate(outcome: Outcome, problem: str) -> Outcome:
    reason = f"{several_equilibria(outcome.arrays['multiplicity_share'])}, and {problem}"
    return replace(outcome, status=Status.INDETERMINATE, reason=reason, solution=None)


def _state_moments(rule: Rule) -> Array:
    quadrature = rule.quadrature
    mean = quadrature.mean(quadrature.now.state)
    return np.concatenate([mean, np.sqrt(quadrature.mean((quadrature.now.state - mean) ** 2))])
