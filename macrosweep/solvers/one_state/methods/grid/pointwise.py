"""Solve one period's conditions at each state, given how expectations depend on the next state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from macrosweep.solvers.numerics.roots import find_root, solve_kinked_system, solve_system
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.multiplicity import CLEARLY
from macrosweep.solvers.one_state.tracing import Expectations, Places, Traced, places
from macrosweep.solvers.parameters import Array, Values

# The residuals at trial unknowns (unknown, problem), for the listed problems.
Residuals = Callable[[Array, Array], Array]
# The residuals of periods at some `places`, with each problem's state, z and shock index.
Conditions = Callable[[Array], Residuals]
# The same as `Residuals`, at the values that a period takes under the trial.
PeriodResiduals = Callable[[Values, Array], Array]
STRIDE = 0.05
MAX_ITERATIONS = 60
MAX_STAGES = 30


def solve_period(
    economy: Economy,
    where: Array,
    guess: Array,
    conditions: Conditions,
    tolerance: Array | float = 1e-11,
    promotions: Array | None = None,
) -> Array:
    """The unknowns (unknown, problem) of one calibration at some `places`.

    Where a period has several solutions, this finds the stable one nearest the guess. A problem with
    `promotions` left moves on to its largest solution, and spends one if that is another. A problem that
    is not solved gives NaN.
    """
    residuals = conditions(where)
    if economy.probes:
        return _among_several(
            residuals, guess, np.concatenate(economy.probes, axis=None), tolerance, promotions
        )
    precision = float(np.min(tolerance))
    solved = _only_solution(residuals, guess, precision)
    lost = np.flatnonzero(np.isnan(solved).any(axis=0) & np.isfinite(where[0]))
    if len(lost):
        solved[:, lost] = _from_steady_state(economy, where, lost, conditions, precision)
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
    economy: Economy, where: Array, lost: Array, conditions: Conditions, precision: float
) -> Array:
    """Carry the steady state's solution to each `lost` problem, in stages inside the model's domain."""
    rest, count = np.array([[economy.steady_state.item()], [1.0]]), len(lost)

    def on_the_way(shares: Array, problems: Array) -> Residuals:
        moved, chosen = where.copy(), lost[problems]
        moved[:2, chosen] = shares * where[:2, chosen] + (1 - shares) * rest
        residuals, offset = conditions(moved), (1 - shares) * at_rest[:, problems]
        return lambda trial, rows: residuals(trial, chosen[rows]) - offset[:, rows]

    unknowns, everyone = np.repeat(economy.steady_unknowns[:, 0, 0], count, axis=1), np.arange(count)
    at_rest = np.zeros_like(unknowns)
    at_rest = on_the_way(np.zeros(count), everyone)(unknowns, everyone)
    # Each stage covers the share `pace` of the way that is left.
    done, pace, trend = np.zeros(count), np.full(count, 0.25), np.zeros_like(unknowns)
    for _ in range(MAX_STAGES):
        live = np.flatnonzero((done < 1) & (pace > 1e-3))
        if len(live) == 0:
            break
        shares = 1 - (1 - done[live]) * (1 - pace[live])
        guess = unknowns[:, live] + trend[:, live] * (shares - done[live])
        solved = _only_solution(on_the_way(shares, live), guess, precision)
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
    settled, starts = unknowns.copy(), np.full(guess.shape[1], -np.inf)
    above = np.where(promotions > 0, unknowns[0], np.inf)
    by_probe = [(above < probe).nonzero()[0] for probe in probes]
    problems, trials = np.concatenate(by_probe), probes.repeat([len(each) for each in by_probe])
    if len(problems) == 0:
        return settled
    below_a_root = (first_residual(trials, problems) < -max(CLEARLY, np.min(tolerance))).nonzero()
    np.maximum.at(starts, problems[below_a_root], trials[below_a_root])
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
    expected: Expectations,
    tolerance: Array | float = 1e-11,
    promotions: Array | None = None,
    drag: float = 0.0,
) -> Array:
    """`solve_period` at states (1, shock or 1, point), with `expected(shock indices, next states)`.

    `drag` holds the first unknown back towards its guess, and so changes no fixed point.
    """
    start = guess.reshape(len(guess), -1)

    def conditions(where: Array) -> Residuals:
        residuals = _residuals.at(economy, expected, where, len(guess))

        def held_back(trial: Array, rows: Array) -> Array:
            found = residuals(trial, rows)
            found[0] += drag * (trial[0] - start[0, rows])
            return found

        return held_back if drag else residuals

    solved = solve_period(economy, places(economy, states), start, conditions, tolerance, promotions)
    return solved.reshape(guess.shape)


@Traced
def _residuals(economy: Economy, expected: Expectations, where: Places, unknowns: Array) -> Array:
    states, z, shocks = where
    now = economy.period(states, z, unknowns)
    return economy.residuals(now, expected(shocks, now.next_state))


def of_periods(economy: Economy, residuals: PeriodResiduals) -> Conditions:
    def conditions(where: Array) -> Residuals:
        states, z, _ = where
        return lambda trial, rows: residuals(economy.alone.period(states[rows], z[rows], trial), rows)

    return conditions
