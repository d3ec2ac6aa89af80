"""Newton's method on the equilibrium conditions at the nodes of a basis.

The terms inside the expectation are interpolated, not the policy, so the model is evaluated on the nodes
alone. The Jacobian is then pointwise derivatives around (transition ⊗ interpolation weights).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.numerics.basis import Basis, Chebyshev
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.numerics.roots import invert, nudges
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.parameters import Array, Values


class Evaluation(NamedTuple):
    """The equilibrium conditions on the nodes, when agents expect the same unknowns to hold tomorrow."""

    unknowns: Array
    now: Values
    terms: Array
    on_node_expected: Array
    expected: Array
    residuals: Array

    def take(self, rows: Array) -> Evaluation:
        return Evaluation(
            self.unknowns[:, rows], self.now.take(rows), *(array[:, rows] for array in self[2:])
        )


def evaluate(economy: Economy, basis: Basis, unknowns: Array) -> Evaluation:
    now = economy.period(basis.nodes, economy.z, unknowns)
    terms = economy.terms(now)
    on_node_expected = economy.expectation(terms)
    expected = basis.interpolate(on_node_expected, now.next_state)
    return Evaluation(unknowns, now, terms, on_node_expected, expected, economy.residuals(now, expected))


def newton_step(
    economy: Economy, basis: Basis, at: Evaluation, tolerance: Array, drag: Array | None = None
) -> Array:
    """The step in the unknowns, from a linear system solved to a relative `tolerance`.

    `drag` is added to the slope of the first residual in the first unknown, which is also made positive.
    """
    own, terms_slope = [], []
    for moved, shift in nudges(at.unknowns):
        now = economy.period(at.now.state, economy.z, moved)
        expected = basis.interpolate(at.on_node_expected, now.next_state)
        own.append((economy.residuals(now, expected) - at.residuals) / shift)
        terms_slope.append((economy.terms(now) - at.terms) / shift)
    on_expected = np.array(
        [(economy.residuals(at.now, moved) - at.residuals) / shift for moved, shift in nudges(at.expected)]
    )
    if drag is not None:
        # A node must weigh more than its successor, or rounding errors grow backwards along each path.
        staying = economy.chain.transition.diagonal(axis1=1, axis2=2)[:, :, None]
        successor = staying * (on_expected[:, 0] * terms_slope[0]).sum(axis=0)
        own[0][0] = np.maximum(np.abs(own[0][0]) + drag, successor)
    inverse, right = invert(np.array(own).swapaxes(0, 1)), np.array(terms_slope).swapaxes(0, 1)
    left = np.einsum("ij...,tj...->it...", inverse, on_expected)
    target = -np.einsum("ij...,j...->i...", inverse, at.residuals)
    stencil = basis.stencil(at.now.next_state)
    return solve_expectational(left, right, economy.chain.transition, stencil, target, tolerance)


def collocate(
    economy: Economy, basis: Chebyshev, guess: Array, *, tolerance: float, max_iterations: int
) -> tuple[Array, Array, Array]:
    """The best unknowns found, their on-node expectations, and each calibration's largest residual."""
    best_unknowns = guess.copy()
    best_expected = np.full((len(economy.term_names), *guess.shape[1:]), np.nan)
    best = np.full(len(economy), np.inf)
    rows, trial, step = np.arange(len(economy)), guess, np.zeros_like(guess)
    halvings = np.zeros(len(economy), dtype=int)
    for iteration in range(max_iterations + 1):
        at = evaluate(economy, basis, trial)
        size = np.abs(at.residuals).max(axis=0).reshape(len(rows), -1).max(axis=1)
        improved = size < best[rows]
        kept = rows[improved]
        best[kept], best_unknowns[:, kept] = size[improved], trial[:, improved]
        best_expected[:, kept] = at.on_node_expected[:, improved]
        halvings[rows] += ~improved
        live = np.flatnonzero((best[rows] > tolerance) & (halvings[rows] <= 4) & np.isfinite(best[rows]))
        if len(live) == 0 or iteration == max_iterations:
            break
        if len(live) < len(rows):
            rows, size, improved, step = rows[live], size[live], improved[live], step[:, live]
            economy, basis, at = economy.take(live), basis.take(live), at.take(live)
        # Solving the linear system further than the next residual can show would be wasted.
        forcing = np.clip(np.maximum(0.1 * size, 0.1 * tolerance / size), 1e-7, 1e-2)
        step = np.where(improved[:, None, None], newton_step(economy, basis, at, forcing), step / 2)
        trial = best_unknowns[:, rows] + step
    return best_unknowns, best_expected, best
