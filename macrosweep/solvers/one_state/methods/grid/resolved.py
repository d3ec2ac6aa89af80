"""A rule that is known by its expectations on a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.one_state.methods.grid.pointwise import solve_on_grid
from macrosweep.solvers.one_state.rule import InterpolatedRule
from macrosweep.solvers.parameters import Array, Values


@dataclass
class ResolvedRule(InterpolatedRule):
    """Between nodes the period is solved afresh, so kinks and jumps fall where they should.

    Its only error is then a mistake in its expectations. For a user's model the Euler error is the relative
    size of that mistake, since a residual such as min(slack, multiplier) has no one scale.
    """

    basis: Piecewise
    on_node_errors: Array | None = None

    def unknowns(self, states: Array) -> Array:
        inside, tolerance = np.clip(states, *self.bounds), np.array(1e-11)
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

    def period(self, states: Array) -> Values:
        now = super().period(states)
        now.next_state = self.economy.onto_limits(now.next_state)
        return now

    def off_chain(self, states: Array, deviations: Array) -> Values:
        """A user's unknowns could not be interpolated across shocks without breaking a constraint."""
        if not self._is_judged_by_mistakes:
            return super().off_chain(states, deviations)
        economy, weights = self.economy, self.economy.chain.weights_at(deviations)
        shifted = replace(economy, chain=replace(economy.chain, deviations=deviations))
        rule = ResolvedRule(
            shifted, self.basis, weights @ self.on_node_unknowns, weights @ self.on_node_expected
        )
        now = rule.period(states)
        return shifted.reported(now, rule.expected(now.next_state))

    def euler_errors(self, states: Array) -> Array:
        if not self._is_judged_by_mistakes:
            return super().euler_errors(states)
        now = self.period(states)
        return self._mistakes(now, self.expected(now.next_state), self.implied_expectations(now.next_state))

    def interpolation_errors(self) -> Array:
        """For each cell, the largest Euler error of a period that leaves the state at its middle."""
        economy, middles = self.economy, self.basis.between_nodes
        now = self.period(middles)
        held, implied = self.expected(middles), economy.expectation(economy.terms(now))
        if self._is_judged_by_mistakes:
            return self._mistakes(now, held, implied).max(axis=(0, 1))
        expected = self.expected(now.next_state)
        errors = np.abs(
            economy.residuals(now, expected + (implied - held)) - economy.residuals(now, expected)
        )
        return np.nan_to_num(errors, nan=np.inf).max(axis=(0, 1, 2))

    @property
    def _is_judged_by_mistakes(self) -> bool:
        return self.economy.units is not None and not self.economy.probes

    def _mistakes(self, now: Values, held: Array, implied: Array) -> Array:
        sizes = relative_mistakes(held, implied)[self.economy.terms_in_use(now, held)].max(axis=0)
        return np.where(np.isnan(sizes), np.inf, sizes)


def relative_mistakes(held: Array, implied: Array) -> Array:
    """Each mistake, as a share of the expectation or of its unit, whichever is larger."""
    return np.abs(implied - held) / np.maximum(np.maximum(np.abs(held), np.abs(implied)), 1)
