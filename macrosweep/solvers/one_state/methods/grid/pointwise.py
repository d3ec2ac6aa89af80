"""Solve one period's conditions at each state, given how expectations depend on the next state."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from macrosweep.solvers.numerics.roots import find_root, solve_kinked_system, solve_system
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.multiplicity import CLEARLY
from macrosweep.solvers.parameters import Array, Values

# The residuals at trial values of a period, for the listed problems.
Conditions = Callable[[Values, Array], Array]
# The residuals at trial unknowns (unknown, problem), for the listed problems.
Residuals = Callable[[Array, Array], Array]
STRIDE = 0.05
MAX_ITERATIONS = 60
MAX_STAGES = 30


def solve_period(
    economy: Economy,
    states: Array,
    shocks: Array,
    guess: Array,
    conditions: Conditions,
    tolerance: Array | float = 1e-11,
    promotions: Array | None = None,
) -> Array:
    """The unknowns (unknown, problem) of one calibration at flat lists of states and shock indices.

    Where a period has several solutions, this finds the stable one nearest the guess. A problem with
    `promotions` left moves on to its largest solution, and spends one if that is another. A problem that
    is not solved gives NaN.
    """
    alone, z = economy.alone, economy.chain.levels[0][shocks]

    def residuals(trial: Array, rows: Array) -> Array:
        return conditions(alone.period(states[rows], z[rows], trial), rows)

    if economy.probes:
        return _among_several(
            residuals, guess, np.array([each.item() for each in economy.probes]), tolerance, promotions
        )
    precision = float(np.min(tolerance))
    solved = _only_solution(residuals, guess, precision)
    lost = np.flatnonzero(np.isnan(solved).any(axis=0) & np.isfinite(states))
    if len(lost):
        solved[:, lost] = _from_steady_state(
            alone, states[lost], z[lost], lambda now, rows: conditions(now, lost[rows]), precision
        )
    return solved


def _only_solution(residuals: Residuals, guess: Array, precision: float) -> Array:
    """Solve to a precision in the unknowns, since the two sides of a kink can differ in scale."""
    if len(guess) > 1:
        return solve_kinked_system(
            residuals, guess, precision=max(precision, 1e-10), max_iterations=MAX_ITERATIONS // 2
        )

    def residual(trial: Array, rows: Array) -> Array:
        return residuals(trial[None], rows)[0]

    root = find_root(
        residual,
        guess[0],
        tolerance=np.inf,
        width=precision / 100,
        stride=STRIDE,
        max_iterations=MAX_ITERATIONS,
    )
    # A bracket can also close on a pole, a jump or the edge of the domain. Near a root the residual is least.
    size = np.abs(residual(root, np.arange(len(root))))
    doubtful = np.flatnonzero(~(size < 10 * precision))
    if len(doubtful):
        near, far = (
            np.abs([residual(root[doubtful] + side * distance, doubtful) for side in (-1, 1)])
            for distance in (max(1e-7, 100 * precision), 1e-3)
        )
        # Rounding makes small jumps, which only a longer look tells from real ones.
        around = np.fmax(np.fmax(*near), np.maximum(*far))
        root[doubtful[~(size[doubtful] < 0.01 * around)]] = np.nan
    return root[None]


def _from_steady_state(
    alone: Economy, states: Array, z: Array, conditions: Conditions, precision: float
) -> Array:
    """Carry the steady state's solution to each problem in stages, which stay inside the model's domain."""
    rest, count = alone.steady_state.item(), len(states)

    def on_the_way(shares: Array, problems: Array, trial: Array, rows: Array) -> Array:
        share, chosen = shares[rows], problems[rows]
        now = alone.period(
            share * states[chosen] + (1 - share) * rest, share * z[chosen] + (1 - share), trial
        )
        return conditions(now, chosen) - (1 - share) * at_rest[:, chosen]

    unknowns = np.repeat(alone.steady_unknowns[:, 0, 0], count, axis=1)
    at_rest = conditions(alone.period(np.full(count, rest), np.ones(count), unknowns), np.arange(count))
    # Each stage covers the share `pace` of the way that is left.
    done, pace, trend = np.zeros(count), np.full(count, 0.25), np.zeros_like(unknowns)
    for _ in range(MAX_STAGES):
        live = np.flatnonzero((done < 1) & (pace > 1e-3))
        if len(live) == 0:
            break
        shares = 1 - (1 - done[live]) * (1 - pace[live])
        guess = unknowns[:, live] + trend[:, live] * (shares - done[live])
        solved = _only_solution(partial(on_the_way, shares, live), guess, precision)
        found = np.isfinite(solved).all(axis=0)
        pace[live] = np.where(found, np.minimum(2 * pace[live], 1), pace[live] / 4)
        moved = live[found]
        trend[:, moved] = (solved[:, found] - unknowns[:, moved]) / (shares[found] - done[moved])
        unknowns[:, moved], done[moved] = solved[:, found], shares[found]
    return np.where(done == 1, unknowns, np.nan)


def _among_several(
    residuals: Residuals, guess: Array, probes: Array, tolerance: Array | float, promotions: Array | None
) -> Array:
    """The first unknown is bracketed, which is safe at kinks and jumps, and the others follow it."""
    unknowns = np.array(guess)

    def first_residual(first: Array, rows: Array) -> Array:
        if len(unknowns) == 1:
            return residuals(first[None], rows)[0]

        def other_residuals(others: Array, some: Array) -> Array:
            return residuals(np.concatenate([first[None, some], others]), rows[some])[1:]

        others = solve_system(other_residuals, unknowns[1:, rows], tolerance=1e-14)
        unknowns[1:, rows] = np.where(np.isnan(others), unknowns[1:, rows], others)
        return residuals(np.concatenate([first[None], others]), rows)[0]

    unknowns[0] = find_root(first_residual, guess[0], tolerance=tolerance, stride=STRIDE)
    if promotions is None:
        return unknowns
    problems, which = np.nonzero((promotions > 0)[:, None] & (probes > unknowns[0, :, None]))
    settled = unknowns.copy()
    if len(problems) == 0:
        return settled
    below_a_root = first_residual(probes[which], problems) < -max(CLEARLY, np.min(tolerance))
    starts = np.full(guess.shape[1], -np.inf)
    np.maximum.at(starts, problems[below_a_root], probes[which[below_a_root]])
    rows = np.flatnonzero(starts > -np.inf)
    if len(rows):
        unknowns[0, rows] = find_root(
            lambda first, some: first_residual(first, rows[some]),
            starts[rows],
            tolerance=np.min(tolerance),
            stride=STRIDE,
        )
        settled[:, rows] = unknowns[:, rows]
        promotions[rows] -= 1
    return settled


def solve_on_grid(
    economy: Economy,
    states: Array,
    guess: Array,
    expected: Callable[[Array, Array], Array],
    tolerance: Array | float = 1e-11,
    promotions: Array | None = None,
    drag: float = 0.0,
) -> Array:
    """`solve_period` at states (1, shock or 1, point), with `expected(shock indices, next states)`.

    `drag` holds the first unknown back towards its guess, and so changes no fixed point.
    """
    shocks = np.repeat(np.arange(guess.shape[2]), guess.shape[3])

    def conditions(now: Values, rows: Array) -> Array:
        residuals = economy.alone.residuals(now, expected(shocks[rows], now.next_state))
        if drag:
            residuals[0] += drag * (economy.unknowns_of(now)[0] - guess[0].ravel()[rows])
        return residuals

    flat = np.broadcast_to(states, guess.shape[1:]).ravel()
    solved = solve_period(
        economy, flat, shocks, guess.reshape(len(guess), -1), conditions, tolerance, promotions
    )
    return solved.reshape(guess.shape)
