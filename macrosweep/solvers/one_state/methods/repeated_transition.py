"""Lee's (2025) repeated transition method: the equilibrium along one long path of shocks.

A period's expectation needs tomorrow's outcome under every shock. The path itself supplies them: for each
shock, interpolate between the two dates with that shock whose states bracket tomorrow's. Under the shock
that did occur, that is tomorrow itself. Dates are sorted once a round, so matching costs T log T.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.kernels.compiling import kernel
from macrosweep.solvers.markov.paths import chain_path
from macrosweep.solvers.numerics.anderson import Anderson
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.grid import judgement, local, piecewise, widening
from macrosweep.solvers.one_state.methods.grid.judgement import Limits
from macrosweep.solvers.one_state.methods.grid.pointwise import of_periods, solve_period
from macrosweep.solvers.one_state.methods.grid.resolved import ResolvedRule
from macrosweep.solvers.one_state.methods.outcome import NoSolution, Outcome
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import SolverSettings
from macrosweep.solvers.statistics.draws import draws

PERIODS = 10_000
BURN_IN = 200
LEAST_VISITS = 20
CONVERGED = 1e-8
MAX_ROUNDS = 300
PATIENCE = 30
NODES = 201
# States that the path never pairs with a shock are extrapolated to, so the far tails are less exact.
TOLERANCE = 1e-3


@dataclass
class PathRule(ResolvedRule):
    """The rule that a converged path implies, with the path: shock indices, states and unknowns by date."""

    path: tuple[Array, Array, Array] | None = None

    def along_path(self) -> tuple[Array, Array]:
        """The variables (variable, date) and the shock indices."""
        assert self.path is not None
        shocks, states, unknowns = self.path
        alone = self.economy.alone
        now = alone.period(states, self.economy.chain.levels[0][shocks], unknowns)
        expected = self.expected_at(shocks, now.next_state)
        return alone.variables(alone.reported(now, expected)), shocks


class Matches:
    """For each shock, the terms at its dates as a function of the state."""

    def __init__(self, dates_by_shock: list[Array], states: Array, terms: Array) -> None:
        self._curves = []
        for dates in dates_by_shock:
            order = dates[np.argsort(states[dates])]
            knots, values = states[order], terms[:, order]
            # Neighbouring dates can be too close to give a slope, so use a fifth of the range at each end.
            reach = 0.2 * (knots[-1] - knots[0])
            low, high = np.clip(
                np.searchsorted(knots, [knots[0] + reach, knots[-1] - reach]) - [0, 1],
                [1, 0],
                [len(knots) - 1, len(knots) - 2],
            )
            slopes = [
                np.nan_to_num((values[:, i] - values[:, j]) / (knots[i] - knots[j]), posinf=0, neginf=0)
                for i, j in ((0, low), (-1, high))
            ]
            self._curves.append((knots, values, *slopes))

    def at(self, states: Array) -> Array:
        """(term, shock, state). Searching is fastest when the states are sorted."""
        rows = []
        for knots, values, low_slope, high_slope in self._curves:
            below, above = np.minimum(states - knots[0], 0), np.maximum(states - knots[-1], 0)
            inside = np.array([np.interp(states, knots, each) for each in values])
            rows.append(inside + low_slope[:, None] * below + high_slope[:, None] * above)
        return np.stack(rows, axis=1)


def solve(economy: Economy, solver: SolverSettings, cover: Bounds | None = None) -> Iterator[Outcome]:
    return local.one_at_a_time(partial(_solve_one, solver), economy, solver, cover)


def _solve_one(solver: SolverSettings, start: Rule, cover: Bounds | None) -> Outcome:
    economy, periods = start.economy, solver.path_periods or PERIODS
    chain, scale = economy.chain, bounds.scale_of(economy)
    uniforms = draws(0, 1, periods + 2 * BURN_IN, False)
    shocks = chain_path(chain.transition[0].copy(), chain.stationary[0].copy(), uniforms)[:, 0].astype(int)
    dates_by_shock = [
        BURN_IN + np.flatnonzero(shocks[BURN_IN:-BURN_IN] == shock) for shock in range(economy.z.shape[1])
    ]
    for shock, dates in enumerate(dates_by_shock):
        if len(dates) < LEAST_VISITS:
            raise NoSolution(
                f"the path visits shock state {shock} only {len(dates)} times in {periods} periods, "
                f"and matching needs {LEAST_VISITS}: raise solver.path_periods, or use fewer shock_states"
            )
    states, unknowns, matches = _iterate(start, shocks, dates_by_shock, solver.max_iterations or MAX_ROUNDS)

    def as_rule(interval: Bounds, guess: Rule) -> Rule:
        basis = scale.grid(interval, solver.nodes or NODES)
        expected = economy.expectation(matches.at(basis.knots)[:, None])
        rule = PathRule(
            economy,
            basis,
            guess.unknowns(np.clip(basis.nodes, *guess.bounds)),
            expected,
            path=(shocks, states, unknowns),
        )
        rule.on_node_unknowns = rule.respond(
            basis.nodes, rule.on_node_unknowns, 1e-10, np.ones(expected[0].size, int)
        )
        return rule

    limits = Limits(solver.tolerance or TOLERANCE, solver.kink_tolerance)
    outcome = judgement.judge(
        widening.on_own_bounds(as_rule, start, cover), "repeated_transition", limits, cover
    )
    share = outcome.arrays["multiplicity_share"]
    if share > judgement.NEGLIGIBLE_MULTIPLICITY:
        reason = f"{judgement.several_equilibria(share)}, and a path cannot choose among them: use newton"
        raise NoSolution(reason, Status.INDETERMINATE)
    return outcome


def _first_path(start: Rule, shocks: Array) -> tuple[Array, Array]:
    """The states and unknowns along the shocks, under the rule to start from."""
    basis = bounds.scale_of(start.economy).grid(start.bounds, NODES)
    following = np.clip(start.period(basis.nodes).next_state, *start.bounds)[0]
    states = [np.clip(start.economy.steady_state, *start.bounds).item()]
    for shock in shocks[:-1]:
        states.append(np.interp(states[-1], basis.knots, following[shock]))
    path = np.array(states)
    return path, basis.interpolate_rows(start.unknowns(basis.nodes), shocks, path)


def _iterate(
    start: Rule, shocks: Array, dates_by_shock: list[Array], max_rounds: int
) -> tuple[Array, Array, Matches]:
    economy, alone = start.economy, start.economy.alone
    z, chances = economy.chain.levels[0][shocks], economy.chain.transition[0][shocks]
    width = (start.bounds.high - start.bounds.low).item()
    states, unknowns = _first_path(start, shocks)
    now = alone.period(states, z, unknowns)
    terms, nudge = alone.terms(now), 0.02 * width
    sizes = np.concatenate([[width], np.maximum(np.abs(terms).mean(axis=1), 1e-2)])[:, None]
    anderson, best, stalled = Anderson(), np.inf, 0
    for _ in range(max_rounds):
        matches = Matches(dates_by_shock, states, terms)
        tomorrow = np.append(states[1:], now.next_state[-1])
        order = np.argsort(tomorrow)
        expected, slope = np.empty((2, *terms.shape))
        for target, shift in ((expected, 0.0), (slope, nudge)):
            target[:, order] = np.einsum("py,typ->tp", chances[order], matches.at(tomorrow[order] + shift))
        conditions = of_periods(
            economy, partial(_conditions, alone, tomorrow, expected, (slope - expected) / nudge)
        )

        unknowns = solve_period(economy, np.array([states, z, shocks]), unknowns, conditions)
        now = alone.period(states, z, unknowns)
        # Each date's response to its own state lets the state be simulated without a loop over the model.
        moved = alone.period(
            states + 1e-4 * width,
            z,
            solve_period(economy, np.array([states + 1e-4 * width, z, shocks]), unknowns, conditions),
        )
        simulated = _forward(
            states,
            now.next_state,
            np.clip((moved.next_state - now.next_state) / (1e-4 * width), -0.999, 0.999),
        )
        unknowns = solve_period(economy, np.array([simulated, z, shocks]), unknowns, conditions)
        now = alone.period(simulated, z, unknowns)

        guess, outcome = np.vstack([states, terms]) / sizes, np.vstack([simulated, alone.terms(now)]) / sizes
        distance = np.abs(outcome - guess).max()
        if np.isnan(distance):
            raise NoSolution(piecewise.UNSOLVABLE)
        best, stalled = (distance, 0) if distance < 0.9 * best else (best, stalled + 1)
        if distance < CONVERGED:
            return simulated, unknowns, Matches(dates_by_shock, simulated, alone.terms(now))
        if stalled > PATIENCE:
            break
        states, *rows = anderson.next(guess, outcome) * sizes
        terms = np.array(rows)
    raise NoSolution(f"guess and outcome still differ by {distance:.1e} along the path")


def _conditions(
    alone: Economy, tomorrow: Array, expected: Array, slope: Array, now: Values, dates: Array
) -> Array:
    return alone.residuals(now, expected[:, dates] + slope[:, dates] * (now.next_state - tomorrow[dates]))


@kernel()
def _forward(guessed: Array, next_states: Array, slopes: Array) -> Array:
    """Simulate a law of motion that is linearised around each date's guessed state."""
    states = guessed.copy()
    for date in range(len(states) - 1):
        states[date + 1] = next_states[date] + slopes[date] * (states[date] - guessed[date])
    return states
