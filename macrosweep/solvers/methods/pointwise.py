"""Solve one period's conditions at each state, given how expectations depend on the next state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.basis import Piecewise
from macrosweep.solvers.economy import Economy
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.roots import find_root, solve_system
from macrosweep.solvers.rule import InterpolatedRule

# The residuals at trial values of a period, for the listed problems.
Conditions = Callable[[Values, Array], Array]
STRIDE = 0.05


def solve_period(
    economy: Economy,
    states: Array,
    shocks: Array,
    guess: Array,
    conditions: Conditions,
    tolerance: float = 1e-11,
) -> Array:
    """The unknowns (unknown, problem) of one calibration at flat lists of states and shock indices.

    The first unknown is bracketed, which is safe at kinks and jumps, and the others follow it. Where a
    period has several solutions, this finds the stable one that is nearest the guess.
    """
    alone, z = economy.alone, economy.chain.levels[0][shocks]
    unknowns = np.array(guess)

    def residuals(trial: Array, rows: Array) -> Array:
        return conditions(alone.period(states[rows], z[rows], trial), rows)

    if not economy.model.constraints:
        return solve_system(residuals, guess, tolerance=tolerance)

    def first_residual(first: Array, rows: Array) -> Array:
        if len(unknowns) == 1:
            return residuals(first[None], rows)[0]

        def other_residuals(others: Array, some: Array) -> Array:
            return residuals(np.concatenate([first[None, some], others]), rows[some])[1:]

        others = solve_system(other_residuals, unknowns[1:, rows], tolerance=1e-14)
        unknowns[1:, rows] = np.where(np.isnan(others), unknowns[1:, rows], others)
        return residuals(np.concatenate([first[None], others]), rows)[0]

    unknowns[0] = find_root(first_residual, guess[0], tolerance=tolerance, stride=STRIDE)
    return unknowns


def solve_on_grid(
    economy: Economy,
    states: Array,
    guess: Array,
    expected: Callable[[Array, Array], Array],
    tolerance: float = 1e-11,
) -> Array:
    """`solve_period` at states (1, shock or 1, point), with `expected(shock indices, next states)`."""
    shocks = np.repeat(np.arange(guess.shape[2]), guess.shape[3])

    def conditions(now: Values, rows: Array) -> Array:
        return economy.alone.residuals(now, expected(shocks[rows], now.next_state))

    flat = np.broadcast_to(states, guess.shape[1:]).ravel()
    return solve_period(economy, flat, shocks, guess.reshape(len(guess), -1), conditions, tolerance).reshape(
        guess.shape
    )


@dataclass(frozen=True)
class ResolvedRule(InterpolatedRule):
    """Between nodes the period is solved afresh, so kinks and jumps fall where they should."""

    basis: Piecewise

    def unknowns(self, states: Array) -> Array:
        return self.respond(states, super().unknowns(np.clip(states, *self.bounds)), 1e-10)

    def respond(self, states: Array, guess: Array, tolerance: float) -> Array:
        def expected(shocks: Array, next_states: Array) -> Array:
            return self.basis.interpolate_rows(self.on_node_expected, shocks, next_states)

        return solve_on_grid(self.economy, states, guess, expected, tolerance)
