"""The default method: Chebyshev collocation for the whole batch, and a local basis for the points that need it."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers import bounds
from macrosweep.solvers.basis import Bounds, Chebyshev
from macrosweep.solvers.economy import Economy
from macrosweep.solvers.methods import first_order
from macrosweep.solvers.methods.collocation import collocate
from macrosweep.solvers.methods.local import solve_locally
from macrosweep.solvers.methods.outcome import Outcome
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import InterpolatedRule, Rule
from macrosweep.solvers.settings import SolverSettings

TOLERANCE = 1e-6
# Nodes are added until the error is this small, because policies amplify it when the state is persistent.
AIM = 1e-8
FIRST_NODES = 5
MAX_POLYNOMIAL_NODES = 64
MAX_ITERATIONS = 15


def solve(economy: Economy, solver: SolverSettings, cover: Bounds | None = None) -> Iterator[Outcome]:
    rows, linear, verdicts = first_order.start(economy)
    yield from verdicts
    if len(rows) == 0:
        return
    cover = cover and cover.take(rows)
    fallbacks: dict[int, Outcome] = {}
    hard = yield from _solve_smooth(linear, rows, solver, cover, fallbacks)
    for position in hard:
        one = slice(position, position + 1)
        outcome = solve_locally(
            linear.take(one), solver, cover and cover.take(one), solver.tolerance or TOLERANCE
        )
        fallback = fallbacks.get(position)
        if fallback and outcome.status != Status.OK and not outcome.euler_error < fallback.euler_error:
            outcome = fallback
        yield outcome.within(rows[one])


def _ladder(first: int) -> Iterator[int]:
    size = first
    while size <= MAX_POLYNOMIAL_NODES:
        yield size
        size += (size + 1) // 2


def _solve_smooth(
    linear: Rule, rows: Array, solver: SolverSettings, cover: Bounds | None, fallbacks: dict[int, Outcome]
) -> Generator[Outcome, None, list[int]]:
    """Yield the points that polynomials solve, and return the positions of the others.

    `fallbacks` gains the verdict on each point that stayed smooth but missed the tolerance.
    """
    tolerance, iterations = solver.tolerance or TOLERANCE, solver.max_iterations or MAX_ITERATIONS
    aim = min(tolerance, AIM)
    sizes = list(_ladder(solver.nodes or FIRST_NODES))
    positions, hard = np.arange(len(rows)), []
    # Two nodes are enough to place the bounds, and to take the long steps cheaply.
    rule, residual = _refit(linear, linear.basis, 1e-3, iterations)
    promising = residual < np.inf
    ends = rule.basis.between_nodes
    next_states = rule.period(ends).next_state
    for size in sizes:
        resting, slope = bounds.conditional_steady_states(ends, next_states)
        lowest, highest = rule.economy.model.state_limits
        promising &= ((resting > lowest + 1e-9) & (resting < highest - 1e-9)).all(axis=(1, 2))
        hard += positions[~promising].tolist()
        if not promising.any():
            return hard
        positions, rule = positions[promising], rule.take(promising)
        interval = bounds.around(rule.economy, resting[promising], slope[promising]).spanning(
            cover and cover.take(positions)
        )
        rule, residual = _refit(rule, Chebyshev(interval, size), max(aim / 100, 1e-15), iterations)

        ends = rule.basis.between_nodes
        now = rule.period(ends)
        next_states, binding = now.next_state, rule.economy.binding(now)
        errors = rule.euler_errors(ends)
        worst = errors.max(axis=(1, 2))
        average = (errors.mean(axis=2) * rule.economy.chain.stationary).sum(axis=1)
        smooth = (residual < max(tolerance, 1e-9)) & (binding == binding[..., :1]).all(axis=(0, 2, 3))
        contained = smooth & ((next_states >= interval.low) & (next_states <= interval.high)).all(axis=(1, 2))
        solved = contained & (worst <= (tolerance if size == sizes[-1] else aim))
        if solved.any():
            kept = rule.take(solved)
            yield Outcome(
                rows[positions[solved]], Status.OK, "", kept, "chebyshev", worst[solved], average[solved]
            )
        if size == sizes[-1]:
            for row in np.flatnonzero(contained & ~solved):
                reason = f"the Euler error is {worst[row]:.1e} on {size} nodes, above the tolerance of {tolerance:g}"
                missed = Outcome(
                    np.zeros(1, int), Status.INACCURATE, reason, None, "chebyshev", worst[row], average[row]
                )
                fallbacks[positions[row]] = missed
        positions, rule, promising = positions[~solved], rule.take(~solved), smooth[~solved]
        ends, next_states = ends[~solved], next_states[~solved]
    return hard + positions.tolist()


def _refit(guess: Rule, basis: Chebyshev, tolerance: float, iterations: int) -> tuple[Rule, Array]:
    economy = guess.economy
    start = guess.unknowns(basis.nodes)
    unknowns, expected, residual = collocate(
        economy, basis, start, tolerance=tolerance, max_iterations=iterations
    )
    return InterpolatedRule(economy, basis, unknowns, expected), residual
