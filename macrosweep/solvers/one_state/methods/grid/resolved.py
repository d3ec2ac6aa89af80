"""Rules that are known by their expectations on a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.one_state.bounds import StateScale, scale_of
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.grid.pointwise import solve_on_grid
from macrosweep.solvers.one_state.rule import InterpolatedRule
from macrosweep.solvers.one_state.tracing import Expectations, Places, Table, Traced, outcome, places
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
        return solve_on_grid(
            self.economy, states, guess, self.beliefs or self.expected_at, tolerance, promotions
        )

    @cached_property
    def beliefs(self) -> Table | None:
        return Table(self.basis, self.on_node_expected)

    def expected_at(self, shocks: Array, next_states: Array) -> Array:
        """The expectations (term, pair) at a flat list of shock indices and next states."""
        return self.basis.interpolate_rows(self.on_node_expected, shocks, next_states)

    def expected(self, next_states: Array) -> Array:
        terms, _, shocks, _ = self.on_node_expected.shape
        flat = np.broadcast_to(next_states, (1, shocks, next_states.shape[2])).flatten()
        return self.expected_at(np.arange(shocks).repeat(next_states.shape[2]), flat).reshape(
            terms, 1, shocks, -1
        )

    def terms(self, states: Array) -> Array:
        return outcome(self.economy, None, places(self.economy, states), self.unknowns(states))[1:]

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
        rule = type(self)(
            shifted, self.basis, weights @ self.on_node_unknowns, weights @ self.on_node_expected
        )
        now = rule.period(states)
        return shifted.reported(now, rule.expected(now.next_state))

    def euler_errors(self, states: Array) -> Array:
        if not self._is_judged_by_mistakes:
            return super().euler_errors(states)
        now = self.period(states)
        return self._largest_mistakes(
            now, self.expected(now.next_state), self.implied_expectations(now.next_state)
        )

    def interpolation_errors(self) -> Array:
        """For each cell, the largest Euler error of a period that leaves the state at its middle."""
        economy, middles = self.economy, self.basis.between_nodes
        held = self.expected(middles)
        if self._is_judged_by_mistakes:
            now = self.period(middles)
            return self._largest_mistakes(now, held, economy.expectation(economy.terms(now))).max(axis=(0, 1))
        unknowns, where = self.unknowns(middles), places(economy, middles)
        mistakes = economy.expectation(outcome(economy, None, where, unknowns)[1:]) - held
        errors = _effects(
            economy, self.beliefs or self.expected_at, where, np.concatenate([unknowns, mistakes])
        )
        return np.where(np.isnan(errors), np.inf, errors).max(axis=(0, 1, 2))

    @cached_property
    def signs(self) -> Array:
        """For each term, the sign that its expectation has on every node, or zero."""
        values = self.on_node_expected
        least, most = values.min(axis=(2, 3), keepdims=True), values.max(axis=(2, 3), keepdims=True)
        return 1.0 * (least > 1e-9) - (most < -1e-9)

    def mistakes(self, held: Array, implied: Array) -> Array:
        """Each mistake as a share of the expectation. One that passes through zero is taken in its unit."""
        least = np.where(self.signs, 0.01, 1.0)
        return np.abs(implied - held) / np.maximum(np.maximum(np.abs(held), np.abs(implied)), least)

    @property
    def _is_judged_by_mistakes(self) -> bool:
        return self.economy.units is not None and not self.economy.probes

    def _largest_mistakes(self, now: Values, held: Array, implied: Array) -> Array:
        sizes = self.mistakes(held, implied)[self.economy.terms_in_use(now, held)].max(axis=0)
        return np.where(np.isnan(sizes), np.inf, sizes)


@Traced
def _effects(economy: Economy, expected_at: Expectations, where: Places, inputs: Array) -> Array:
    """How far mistakes in the expectations move the residuals. The inputs are the unknowns, then those."""
    (states, z, shocks), count = where, len(economy.unknown_names)
    now = economy.period(states, z, inputs[:count])
    expected = expected_at(shocks, now.next_state)
    return abs(economy.residuals(now, expected + inputs[count:]) - economy.residuals(now, expected))


class LogLinearRule(ResolvedRule):
    """Expectations of one sign are linear in logs, against the state as its limits stretch it.

    Marginal utility is near a power of the state, which this follows over orders of magnitude. And it keeps
    its sign beyond the grid, where a straight line would lead the period to roots that make no sense.
    """

    beliefs = None

    def expected_at(self, shocks: Array, next_states: Array) -> Array:
        values = self.stretched_basis.interpolate_rows(self._in_logs, shocks, self.stretch(next_states))
        signs = self.signs[:, 0, 0]
        return np.where(signs, signs * np.exp(values), values)

    def stretch(self, states: Array) -> Array:
        """The last stretch from the grid to a limit is straight, so that the limit can be reached."""
        scale, ends, slopes = self._stretching
        inside = np.clip(states, *ends)
        return scale.stretch(inside) + (states - inside) * np.where(states < inside, *slopes)

    @cached_property
    def stretched_basis(self) -> Piecewise:
        return Piecewise(self.stretch(self.basis.knots))

    @cached_property
    def _in_logs(self) -> Array:
        return np.where(self.signs, np.log(np.abs(self.on_node_expected)), self.on_node_expected)

    @cached_property
    def _stretching(self) -> tuple[StateScale, Array, Array]:
        ends = self.basis.knots[[0, -1]]
        scale = scale_of(self.economy).clear_of(ends[0], ends[1], room=self.economy.state_unit.item())
        ends = scale.toward(ends, np.array([-np.inf, np.inf]), 0.99)
        return scale, ends, np.nan_to_num(1 / (ends - scale.lowest) + 1 / (scale.highest - ends))
