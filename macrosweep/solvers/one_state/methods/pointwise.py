"""Solve one period's conditions at each state, given how expectations depend on the next state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.numerics.roots import find_root, solve_system
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.multiplicity import CLEARLY
from macrosweep.solvers.one_state.rule import InterpolatedRule
from macrosweep.solvers.parameters import Array, Values

# The residuals at trial values of a period, for the listed problems.
Conditions = Callable[[Values, Array], Array]
STRIDE = 0.05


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

    The first unknown is bracketed, which is safe at kinks and jumps, and the others follow it. Where a
    period has several solutions, this finds the stable one nearest the guess. A problem with `promotions`
    left moves on to its largest solution, and spends one if that is another.
    """
    alone, z = economy.alone, economy.chain.levels[0][shocks]
    unknowns = np.array(guess)

    def residuals(trial: Array, rows: Array) -> Array:
        return conditions(alone.period(states[rows], z[rows], trial), rows)

    if not economy.model.constraints:
        return solve_system(residuals, guess, tolerance=np.min(tolerance))

    def first_residual(first: Array, rows: Array) -> Array:
        if len(unknowns) == 1:
            return residuals(first[None], rows)[0]

        def other_residuals(others: Array, some: Array) -> Array:
            return residuals(np.concatenate([first[None, some], others]), rows[some])[1:]

        others = solve_system(other_residuals, unknowns[1:, rows], tolerance=1e-14)
        unknowns[1:, rows] = np.where(np.isnan(others), unknowns[1:, rows], others)
        return residuals(np.concatenate([first[None], others]), rows)[0]

    unknowns[0] = find_root(first_residual, guess[0], tolerance=tolerance, stride=STRIDE)
    probes = np.array(economy.model.probes(alone.p), dtype=float)
    if promotions is None or len(probes) == 0:
        return unknowns
    problems, which = np.nonzero((promotions > 0)[:, None] & (probes > unknowns[0, :, None]))
    settled = unknowns.copy()
    if len(problems) == 0:
        return settled
    below_a_root = first_residual(probes[which], problems) < -max(CLEARLY, np.min(tolerance))
    starts = np.full(len(states), -np.inf)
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
            residuals[0] += drag * (getattr(now, economy.unknown_names[0]) - guess[0].ravel()[rows])
        return residuals

    flat = np.broadcast_to(states, guess.shape[1:]).ravel()
    solved = solve_period(
        economy, flat, shocks, guess.reshape(len(guess), -1), conditions, tolerance, promotions
    )
    return solved.reshape(guess.shape)


@dataclass
class ResolvedRule(InterpolatedRule):
    """Between nodes the period is solved afresh, so kinks and jumps fall where they should."""

    basis: Piecewise
    on_node_errors: Array | None = None

    def unknowns(self, states: Array) -> Array:
        inside, tolerance = np.clip(states, *self.bounds), np.array(1e-10)
        if self.on_node_errors is not None:
            # Where the condition is flat, asking more of it than the nodes achieved would move the root far.
            tolerance = np.clip(
                2 * self.basis.interpolate(self.on_node_errors[None], inside).ravel(), 1e-10, 1e-3
            )
        return self.respond(states, super().unknowns(inside), tolerance)

    def respond(
        self, states: Array, guess: Array, tolerance: Array | float, promotions: Array | None = None
    ) -> Array:
        def expected(shocks: Array, next_states: Array) -> Array:
            return self.basis.interpolate_rows(self.on_node_expected, shocks, next_states)

        return solve_on_grid(self.economy, states, guess, expected, tolerance, promotions)
