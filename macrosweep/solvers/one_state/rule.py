"""A solved batch of calibrations. Methods produce rules, and statistics read them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.solvers.numerics.basis import Basis, Bounds, Piecewise
from macrosweep.solvers.one_state.bounds import scale_of
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.tracing import Table
from macrosweep.solvers.parameters import Array, Values

# Fourth moments raise the degree of what is integrated.
EXTRA_QUADRATURE_NODES = 3
HISTOGRAM_NODES = 800
CACHE_SIZED_BATCH = 24_000


class Rule:
    """States have shape (batch, shock or 1, point)."""

    economy: Economy
    basis: Basis
    is_linear = False
    # Set where accuracy was measured on less than the whole of the bounds.
    checked: Bounds | None = None

    @property
    def bounds(self) -> Bounds:
        return self.basis.bounds

    @property
    def checked_bounds(self) -> Bounds:
        """The states at which the rule's accuracy was measured."""
        return self.checked or self.bounds

    @property
    def beliefs(self) -> Table | None:
        """The expectations that agents hold, if a compiled pass can read them."""
        return None

    def take(self, rows: Array | slice) -> Rule:
        """Keep some calibrations. Rules that hold a single one have nothing to drop."""
        return self

    def unknowns(self, states: Array) -> Array:
        raise NotImplementedError

    def expected(self, next_states: Array) -> Array:
        """The expectations that agents hold, given today's shock and the state that they leave."""
        return self.implied_expectations(next_states)

    def implied_expectations(self, next_states: Array) -> Array:
        """The expectations that follow from playing the rule next period, under every shock."""
        step = max(1, CACHE_SIZED_BATCH // (next_states.shape[1] ** 2 * next_states.shape[2]))
        parts = [slice(low, low + step) for low in range(0, len(next_states), step)]
        return np.concatenate([self.take(rows)._implied(next_states[rows]) for rows in parts], axis=1)

    def _implied(self, next_states: Array) -> Array:
        economy = self.economy
        batch, shocks, points = next_states.shape
        states = next_states.reshape(batch, 1, -1)
        terms = self.terms(states).reshape(-1, batch, shocks, shocks, points)
        return np.einsum("bzy,tbyzp->tbzp", economy.chain.transition, terms)

    def terms(self, states: Array) -> Array:
        """What yesterday's expectations were about."""
        return self.economy.terms(self.economy.period(states, self.economy.z, self.unknowns(states)))

    def period(self, states: Array) -> Values:
        """The variables that need no expectations, and the next state."""
        return self.economy.period(states, self.economy.z, self.unknowns(states))

    def at(self, states: Array) -> Values:
        """Every variable, under each shock of the chain."""
        now = self.period(states)
        return self.economy.reported(now, self._to_report(now))

    def _to_report(self, now: Values) -> Array:
        """Solving does not check how well it interpolates a term that no residual uses, such as a chance."""
        return (self.implied_expectations if self._has_unused_terms else self.expected)(now.next_state)

    @cached_property
    def _has_unused_terms(self) -> bool:
        economy, count = self.economy, len(self.economy.term_names)
        if economy.units is None or count == 1:
            return False
        return len(economy.terms_in_use(economy.steady, economy.terms(economy.steady))) < count

    def off_chain(self, states: Array, deviations: Array) -> Values:
        """Every variable at states (batch, 1, point) and shocks (batch, any) between the chain's."""
        economy = self.economy
        unknowns = self.unknowns(states)
        expected = self._to_report(economy.period(states, economy.z, unknowns))
        weights = economy.chain.weights_at(deviations)
        now = economy.period(states, economy.chain.level(deviations)[:, :, None], weights @ unknowns)
        return economy.reported(now, weights @ expected)

    def euler_errors(self, states: Array) -> Array:
        """The largest residual at each (shock, state), with expectations as the rule itself implies them."""
        economy = self.economy
        now = economy.period(states, economy.z, self.unknowns(states))
        errors = np.abs(economy.residuals(now, self.implied_expectations(now.next_state))).max(axis=0)
        return np.where(np.isnan(errors), np.inf, errors)

    def largest_and_mean_error(self, states: Array) -> tuple[Array, Array]:
        """For each calibration. The mean weights shocks by their probability, and states equally."""
        errors = self.euler_errors(states)
        return errors.max(axis=(1, 2)), (errors.mean(axis=2) * self.economy.chain.stationary).sum(axis=1)

    @cached_property
    def quadrature(self) -> Quadrature:
        basis: Basis
        if isinstance(self.basis, Piecewise):
            basis = self._histogram_basis(self.basis)
        else:
            basis = replace(self.basis, size=self.basis.size + EXTRA_QUADRATURE_NODES)
        return self.quadrature_on(basis)

    def quadrature_on(self, basis: Basis) -> Quadrature:
        return Quadrature(self.economy, basis, self.at(basis.nodes))

    @cached_property
    def on_nodes(self) -> Quadrature:
        """A rough quadrature, on the rule's own nodes."""
        return Quadrature(self.economy, self.basis, self.period(self.basis.nodes))

    def _histogram_basis(self, basis: Piecewise) -> Piecewise:
        """Rounding to nodes adds variance, which is least with spacing ∝ (mass × width²)^(-1/3)."""
        mass, knots = self.on_nodes.mass[0].sum(axis=0), basis.knots

        def parts(places: Array) -> Array:
            need = np.nan_to_num(np.cbrt((mass[1:] + mass[:-1]) * np.diff(places) ** 2), nan=1.0)
            return np.maximum(np.round(HISTOGRAM_NODES * need / need.sum()), 1).astype(int)

        if self.economy.units is None:
            return basis.subdivided(parts(knots))
        # A user's variables may be the log of a state that spans orders of magnitude.
        scale = scale_of(self.economy).clear_of(knots[0], knots[-1], room=knots[-1] - knots[0])
        return basis.subdivided(np.maximum(parts(knots), parts(scale.stretch(knots))))


@dataclass
class InterpolatedRule(Rule):
    """The unknowns, and the expectations as a function of the next state, known on the nodes of a basis."""

    economy: Economy
    basis: Basis
    on_node_unknowns: Array
    on_node_expected: Array

    def take(self, rows: Array | slice) -> Rule:
        if isinstance(self.basis, Piecewise):
            return self
        unknowns, expected = self.on_node_unknowns[:, rows], self.on_node_expected[:, rows]
        return InterpolatedRule(self.economy.take(rows), self.basis.take(rows), unknowns, expected)

    def unknowns(self, states: Array) -> Array:
        return self.basis.interpolate(self.on_node_unknowns, states)

    def expected(self, next_states: Array) -> Array:
        return self.basis.interpolate(self.on_node_expected, next_states)
