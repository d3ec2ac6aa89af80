"""The default method: Chebyshev collocation for the whole batch, and a local basis for hard points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods import first_order, root_count
from macrosweep.solvers.one_state.methods.collocation import collocate
from macrosweep.solvers.one_state.methods.grid import judgement, local, piecewise
from macrosweep.solvers.one_state.methods.outcome import TOLERANCE, NoSolution, Outcome, too_large
from macrosweep.solvers.one_state.multiplicity import other_solutions
from macrosweep.solvers.one_state.rule import InterpolatedRule, Rule
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import SolverSettings

# Nodes are added until the error is this small, because policies amplify it when the state is persistent.
AIM = 1e-8
FIRST_NODES = 5
RESTART_NODES = (18, 41)
MAX_POLYNOMIAL_NODES = 64
MAX_ITERATIONS = 15


def solve(economy: Economy, solver: SolverSettings, cover: Bounds | None = None) -> Iterator[Outcome]:
    rows, linear, at_kink, verdicts = root_count.start(economy)
    yield from verdicts
    if len(rows) == 0:
        return
    cover = cover and cover.take(rows)
    unsolved, smooth = np.ones(len(rows), dtype=bool), np.flatnonzero(~at_kink)
    if len(smooth):
        # Two nodes are enough to place the bounds, and to take the long steps cheaply.
        part = linear.take(smooth) if at_kink.any() else linear
        rough, _ = _refit(part, part.bounds, 2, 1e-3, solver.max_iterations or MAX_ITERATIONS)
        for outcome in _solve_smooth(
            rough, solver.nodes or FIRST_NODES, solver, cover and cover.take(smooth)
        ):
            if outcome.status == Status.OK:
                unsolved[smooth[outcome.rows]] = False
                yield outcome.within(rows[smooth])
    for position in np.flatnonzero(unsolved):
        one = slice(position, position + 1)
        escalate = partial(_escalate, linear.take(one), at_kink[position], cover=cover and cover.take(one))
        yield judgement.confirmed(escalate, solver).within(rows[one])


def _escalate(
    linear: first_order.LinearRule, at_kink: bool, solver: SolverSettings, cover: Bounds | None
) -> Outcome:
    """Solve one point on a local basis. If it proves smooth, polynomials may only have lacked a start."""
    attempts: list[Outcome] = []
    try:
        rough = local.solve_roughly(linear, solver, cover)
        for size in () if at_kink or piecewise.is_kinked(rough) else RESTART_NODES:
            attempts = attempts or list(_solve_smooth(rough, max(solver.nodes or 0, size), solver, cover))
        if not any(attempt.status == Status.OK for attempt in attempts):
            attempts.append(local.refine(rough, solver, cover, solver.tolerance or TOLERANCE))
    except NoSolution as stop:
        attempts.append(stop.outcome)
    return min(
        attempts,
        key=lambda attempt: (
            attempt.status != Status.OK,
            np.nan_to_num(attempt.euler_error, nan=np.inf).item(),
        ),
    )


def _ladder(first: int) -> Iterator[int]:
    size = first
    while size <= MAX_POLYNOMIAL_NODES:
        yield size
        size += (size + 1) // 2


def _solve_smooth(
    rule: Rule, first_size: int, solver: SolverSettings, cover: Bounds | None
) -> Iterator[Outcome]:
    """Add Chebyshev nodes until the error is small. Points that prove not to be smooth get no outcome."""
    tolerance, iterations = solver.tolerance or TOLERANCE, solver.max_iterations or MAX_ITERATIONS
    aim, sizes = min(tolerance, AIM), list(_ladder(first_size))
    positions = np.arange(len(rule.economy))
    interval, retry = _next_bounds(rule, rule.period(rule.basis.between_nodes))
    for size in sizes:
        if not retry.any():
            return
        positions = positions[retry]
        interval = interval.take(retry).spanning(cover and cover.take(positions))
        rule, residual = _refit(rule.take(retry), interval, size, max(aim / 100, 1e-15), iterations)

        states = rule.basis.between_nodes
        now = rule.period(states)
        worst, average = rule.largest_and_mean_error(states)
        smooth = (residual < max(tolerance, 1e-9)) & _is_smooth(rule, now)
        inside = (now.next_state >= interval.low) & (now.next_state <= interval.high)
        contained = smooth & inside.all(axis=(1, 2))
        solved = contained & (worst <= (tolerance if size == sizes[-1] else aim))
        if solved.any():
            kept = rule.take(solved)
            yield Outcome(positions[solved], Status.OK, "", kept, "chebyshev", worst[solved], average[solved])
        if solved.all():
            return
        for row in np.flatnonzero(contained & ~solved & (size == sizes[-1])):
            reason = too_large(worst[row], size, tolerance)
            yield Outcome(
                positions[[row]], Status.INACCURATE, reason, None, "chebyshev", worst[row], average[row]
            )
        interval, promising = _next_bounds(rule, now)
        retry = promising & smooth & ~solved


def _refit(guess: Rule, interval: Bounds, size: int, tolerance: float, iterations: int) -> tuple[Rule, Array]:
    economy, basis = guess.economy, bounds.scale_of(guess.economy).polynomials(interval, size)
    start = guess.unknowns(basis.nodes)
    unknowns, expected, residual = collocate(
        economy, basis, start, tolerance=tolerance, max_iterations=iterations
    )
    return InterpolatedRule(economy, basis, unknowns, expected), residual


def _next_bounds(rule: Rule, between_nodes: Values) -> tuple[Bounds, Array]:
    """Bounds around the rule's conditional steady states, and whether polynomials still have a chance."""
    economy, scale = rule.economy, bounds.scale_of(rule.economy)
    resting, slope = bounds.conditional_steady_states(between_nodes.state, between_nodes.next_state)
    low, high = rule.bounds
    reachable = np.clip(
        resting,
        scale.toward(low, low - 2 * (high - low), 0.6),
        scale.toward(high, high + 2 * (high - low), 0.6),
    )
    # A constraint that holds the economy still, such as v = 0, sends the state to its limit.
    near_limit = (scale.toward(economy.steady_state, resting, 0.9) != resting)[..., 0]
    runs_away = near_limit & economy.binding(between_nodes).any(axis=(0, 3))
    promising = ~runs_away.any(axis=1) & np.isfinite(reachable).all(axis=(1, 2))
    return bounds.around(economy, reachable, slope), promising


def _is_smooth(rule: Rule, now: Values) -> Array:
    """Under each shock a constraint binds everywhere or nowhere, and no larger solution was passed over."""
    binding = rule.economy.binding(now)
    smooth = (binding == binding[..., :1]).all(axis=(0, 2, 3))
    binds = smooth & binding.any(axis=(0, 2, 3))
    if binds.any():
        _, larger = other_solutions(
            rule.take(binds), now.state[binds], rule.economy.unknowns_of(now)[:, binds]
        )
        smooth[binds] = ~larger.any(axis=(1, 2))
    return smooth
