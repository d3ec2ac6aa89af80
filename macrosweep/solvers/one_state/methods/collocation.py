"""Newton's method on the equilibrium conditions at the nodes of a basis.

The terms inside the expectation are interpolated, not the policy, so the model is evaluated on the nodes
alone. The Jacobian is then pointwise derivatives around (transition ⊗ interpolation weights).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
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
    expected: Array
    residuals: Array

    def take(self, rows: Array) -> Evaluation:
        return Evaluation(
            self.unknowns[:, rows], self.now.take(rows), *(array[:, rows] for array in self[2:])
        )


class Slopes(NamedTuple):
    """The derivatives at each node, on the first two axes."""

    own: Array  # (residual, unknown), with the move of the next state
    on_expected: Array  # (term, residual)
    of_terms: Array  # (term, unknown)

    @classmethod
    def of(cls, economy: Economy, at: Evaluation, expected_at: Callable[[Array], Array]) -> Slopes:
        own, of_terms = [], []
        for moved, shift in nudges(at.unknowns):
            now = economy.period(at.now.state, at.now.z, moved)
            own.append((economy.residuals(now, expected_at(now.next_state)) - at.residuals) / shift)
            of_terms.append((economy.terms(now) - at.terms) / shift)
        on_expected = [
            (economy.residuals(at.now, moved) - at.residuals) / shift for moved, shift in nudges(at.expected)
        ]
        return cls(np.array(own).swapaxes(0, 1), np.array(on_expected), np.array(of_terms).swapaxes(0, 1))

    def system(self, residuals: Array) -> tuple[Array, Array, Array]:
        """Newton's equations, as the `left`, `right` and `target` of `solve_expectational`."""
        inverse = invert(self.own)
        left = np.einsum("ij...,tj...->it...", inverse, self.on_expected)
        return left, self.of_terms, -np.einsum("ij...,j...->i...", inverse, residuals)


def _newton_step(economy: Economy, basis: Basis, at: Evaluation, on_nodes: Array, tolerance: Array) -> Array:
    """The step in the unknowns, from a linear system solved to a relative `tolerance`."""
    left, right, target = Slopes.of(economy, at, partial(basis.interpolate, on_nodes)).system(at.residuals)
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
        now = economy.period(basis.nodes, economy.z, trial)
        terms = economy.terms(now)
        on_nodes = economy.expectation(terms)
        expected = basis.interpolate(on_nodes, now.next_state)
        at = Evaluation(trial, now, terms, expected, economy.residuals(now, expected))
        size = np.abs(at.residuals).max(axis=0).reshape(len(rows), -1).max(axis=1)
        improved = size < best[rows]
        kept = rows[improved]
        best[kept], best_unknowns[:, kept] = size[improved], trial[:, improved]
        best_expected[:, kept] = on_nodes[:, improved]
        halvings[rows] += ~improved
        live = np.flatnonzero((best[rows] > tolerance) & (halvings[rows] <= 4) & np.isfinite(best[rows]))
        if len(live) == 0 or iteration == max_iterations:
            break
        if len(live) < len(rows):
            rows, size, improved, step = rows[live], size[live], improved[live], step[:, live]
            economy, basis = economy.take(live), basis.take(live)
            at, on_nodes = at.take(live), on_nodes[:, live]
        # Solving the linear system further than the next residual can show would be wasted.
        forcing = np.clip(np.maximum(0.1 * size, 0.1 * tolerance / size), 1e-7, 1e-2)
        step = np.where(
            improved[:, None, None], _newton_step(economy, basis, at, on_nodes, forcing), step / 2
        )
        trial = best_unknowns[:, rows] + step
    return best_unknowns, best_expected, best
