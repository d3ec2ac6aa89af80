"""The model linearised at its steady state: the root count, and the start of every global method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.basis import Bounds, Chebyshev
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy, stack
from macrosweep.solvers.one_state.methods.outcome import NoSolution, Outcome
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array, Values

STATE, SHOCK, UNKNOWNS = slice(0, 1), slice(1, 2), slice(2, None)
STEP = 1e-5
NOT_LINEARISABLE = "the model cannot be linearised at its steady state"
VERDICT_REASONS = {
    Status.INDETERMINATE: "the steady state has too many stable roots, so many equilibria lie near it",
    Status.EXPLOSIVE: "the steady state has no stable root, so no equilibrium stays near it",
}


@dataclass(frozen=True)
class Derivatives:
    """Each is (batch, output, input). The inputs are the state, the shock and the unknowns, in that order."""

    next_state: Array
    residuals: Array
    # The residuals' response to next period's inputs, through the expectations.
    residuals_ahead: Array

    @classmethod
    def at_steady_state(cls, economy: Economy) -> Derivatives:
        steady = economy.steady
        expected = economy.terms(steady)
        centre = np.concatenate([steady.state[None], steady.z[None], economy.steady_unknowns])

        def period(inputs: Array) -> Array:
            now = economy.period(inputs[0], inputs[1], inputs[UNKNOWNS])
            return np.concatenate(
                [now.next_state[None], economy.residuals(now, expected), economy.terms(now)]
            )

        def residuals(trial: Array) -> Array:
            return stack(economy.model.residuals(economy.p, steady, economy.named(trial)), trial[0])

        count = len(economy.unknown_names)
        slopes = _central_differences(period, centre)
        ahead = _central_differences(residuals, expected) @ slopes[:, 1 + count :]
        return cls(slopes[:, :1], slopes[:, 1 : 1 + count], ahead)

    def take(self, rows: Array) -> Derivatives:
        return Derivatives(self.next_state[rows], self.residuals[rows], self.residuals_ahead[rows])

    def pencil(self) -> tuple[Array, Array]:
        """A and B in A E[y′] = B y, for y = (state, unknowns) without shocks."""
        ahead = np.concatenate([np.zeros_like(self.next_state), self.residuals_ahead], axis=1)
        ahead[:, 0, 0] = 1
        today = np.concatenate([self.next_state, -self.residuals], axis=1)
        return np.delete(ahead, SHOCK, axis=2), np.delete(today, SHOCK, axis=2)


def _central_differences(function: Callable[[Array], Array], centre: Array) -> Array:
    count = len(centre)
    steps = STEP * np.where(np.abs(centre) > 1e-6, np.abs(centre), 1.0)
    directions = np.concatenate([np.eye(count), -np.eye(count)], axis=1)[:, None, None, :]
    values = function(centre + steps * directions)[:, :, 0]
    return ((values[..., :count] - values[..., count:]) / (2 * steps[:, :, 0, 0].T)).swapaxes(0, 1)


@dataclass
class LinearRule(Rule):
    """unknowns = steady + slope × (state − steady state) + a shift for each shock, as is every variable."""

    economy: Economy
    basis: Chebyshev
    slope: Array  # (unknown, batch, 1, 1)
    shifts: Array  # (unknown, batch, shock, 1)
    is_linear = True

    @classmethod
    def from_slope(cls, economy: Economy, d: Derivatives, slope: Array) -> LinearRule:
        """Complete the rule from the stable root's slope (batch, unknown, 1), with the chain's forecasts."""
        transition, x = economy.chain.transition, economy.chain.deviations[:, :, None]
        batch, shocks, _ = x.shape
        count = slope.shape[1]
        via_state = d.residuals_ahead[..., STATE] + d.residuals_ahead[..., UNKNOWNS] @ slope
        today = d.residuals + via_state @ d.next_state
        matrix = np.einsum("zy,bij->bziyj", np.eye(shocks), today[..., UNKNOWNS])
        matrix = matrix + np.einsum("bzy,bij->bziyj", transition, d.residuals_ahead[..., UNKNOWNS])
        forcing = x @ today[..., SHOCK].swapaxes(1, 2) + transition @ x @ d.residuals_ahead[
            ..., SHOCK
        ].swapaxes(1, 2)
        size = shocks * count
        shifts = solve_each(matrix.reshape(batch, size, size), -forcing.reshape(batch, size, 1)).reshape(
            batch, shocks, count
        )
        root = d.next_state[..., STATE] + d.next_state[..., UNKNOWNS] @ slope
        drift = x @ d.next_state[..., SHOCK] + shifts @ d.next_state[..., UNKNOWNS].swapaxes(1, 2)
        resting = bounds.scale_of(economy).toward(
            economy.steady_state, economy.steady_state + drift / (1 - root), 0.5
        )
        basis = bounds.scale_of(economy).polynomials(bounds.around(economy, resting, root), 2)
        return cls(economy, basis, np.moveaxis(slope, 1, 0)[..., None], np.moveaxis(shifts, 2, 0)[..., None])

    def take(self, rows: Array | slice) -> LinearRule:
        return LinearRule(
            self.economy.take(rows), self.basis.take(rows), self.slope[:, rows], self.shifts[:, rows]
        )

    def unknowns(self, states: Array) -> Array:
        return self.economy.steady_unknowns + self.slope * (states - self.economy.steady_state) + self.shifts

    def period(self, states: Array) -> Values:
        return self.at(states)

    def at(self, states: Array) -> Values:
        return self.off_chain(states, self.economy.chain.deviations)

    def off_chain(self, states: Array, deviations: Array) -> Values:
        economy, shrink = self.economy, 1e-3
        chain, centre = economy.chain, economy.steady_state
        weights = chain.weights_at(deviations)

        def near_steady_state(factor: float) -> Values:
            """Every deviation from the steady state, times a small factor."""

            def period(states: Array, x: Array, shifts: Array) -> Values:
                unknowns = economy.steady_unknowns + self.slope * (states - centre) + factor * shifts
                return economy.period(states, chain.level(factor * x)[:, :, None], unknowns)

            now = period(centre + factor * (states - centre), deviations, weights @ self.shifts)
            # To first order the expectation of a term is the term at the expected inputs.
            ahead = weights @ chain.transition
            later = period(
                now.next_state, (ahead @ chain.deviations[:, :, None])[..., 0], ahead @ self.shifts
            )
            return economy.reported(now, economy.terms(later))

        up, steady, down = (vars(near_steady_state(factor)) for factor in (shrink, 0.0, -shrink))
        linear = {name: steady[name] + (1.0 * up[name] - down[name]) / (2 * shrink) for name in steady}
        return Values(**linear | {"z": chain.level(deviations)[:, :, None]})


def start(economy: Economy) -> tuple[Array, LinearRule, list[Outcome]]:
    """The rows with a unique stable solution, their linear rule, and the verdicts on the other rows."""
    derivatives = Derivatives.at_steady_state(economy)
    ahead, today = derivatives.pencil()
    # The Cayley transform (λ − 1)/(λ + 1) keeps infinite roots finite, and stable roots negative.
    cayley = solve_each(today + ahead, today - ahead)
    regular = np.isfinite(cayley.sum(axis=(1, 2)))
    values, vectors = np.linalg.eig(np.where(regular[:, None, None], cayley, 0.0))
    stable = (values.real < 0).sum(axis=1)
    vector = np.take_along_axis(vectors, values.real.argmin(axis=1)[:, None, None], axis=2).real
    rule = LinearRule.from_slope(economy, derivatives, vector[:, 1:] / vector[:, :1])
    regular &= (stable != 1) | np.isfinite(rule.shifts).all(axis=(0, 2, 3))
    rows = np.flatnonzero(regular & (stable == 1))
    return rows, rule.take(rows), list(_verdicts(regular, stable))


def _verdicts(regular: Array, stable: Array) -> Iterator[Outcome]:
    yield Outcome(np.flatnonzero(~regular), Status.NOT_CONVERGED, NOT_LINEARISABLE)
    for status, where in ((Status.INDETERMINATE, stable > 1), (Status.EXPLOSIVE, stable == 0)):
        yield Outcome(np.flatnonzero(regular & where), status, VERDICT_REASONS[status])


def one_at_a_time(
    solve_one: Callable[[LinearRule, Bounds | None], Outcome], economy: Economy, cover: Bounds | None
) -> Iterator[Outcome]:
    """Run a method that takes one calibration, and starts from its linear rule, on a whole batch."""
    rows, linear, verdicts = start(economy)
    yield from verdicts
    for position in range(len(rows)):
        row = rows[position : position + 1]
        try:
            outcome = solve_one(linear.take(slice(position, position + 1)), cover and cover.take(row))
        except NoSolution as stop:
            outcome = stop.outcome
        yield outcome.within(row)
