"""The model linearised at its steady state: its slopes, and the linear rule that a stable root gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.numerics.basis import Chebyshev
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy, stack
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array, Values

STATE, SHOCK, UNKNOWNS = slice(0, 1), slice(1, 2), slice(2, None)
STEP = 1e-5
# A root this near the unit circle is on it, for all that differences can tell.
UNIT_ROOT_BAND = 1e-6


@dataclass(frozen=True)
class Derivatives:
    """Each is (batch, output, input). The inputs are the state in its unit, the shock and the unknowns."""

    next_state: Array
    residuals: Array
    # The residuals' response to next period's inputs, through the expectations.
    residuals_ahead: Array
    # For each calibration, whether the slopes on the two sides of the steady state differ.
    is_kinked: Array

    @classmethod
    def at_steady_state(cls, economy: Economy) -> Derivatives:
        steady, unit = economy.steady, economy.state_unit
        expected = economy.terms(steady)
        centre = np.concatenate([np.zeros_like(unit)[None], steady.z[None], economy.steady_unknowns])

        def period(inputs: Array) -> Array:
            now = economy.period(steady.state + unit * inputs[0], inputs[1], inputs[UNKNOWNS])
            return np.concatenate(
                [now.next_state[None] / unit, economy.residuals(now, expected), economy.terms(now)]
            )

        def residuals(trial: Array) -> Array:
            return economy.residuals(steady.replace(state=stack([steady.state], trial[0])[0]), trial)

        count = len(economy.unknown_names)
        (slopes, today), (on_expected, ahead) = (
            _differences(period, centre),
            _differences(residuals, expected),
        )
        own = slopes[:, 1 : 1 + count]
        return cls(slopes[:, :1], own, on_expected @ slopes[:, 1 + count :], today | ahead)

    def take(self, rows: Array) -> Derivatives:
        return Derivatives(*(each[rows] for each in vars(self).values()))

    def given_slope(self, slope: Array) -> Array:
        """The residuals' slopes, if next period's unknowns follow its state with this slope."""
        via_state = self.residuals_ahead[..., STATE] + self.residuals_ahead[..., UNKNOWNS] @ slope
        return self.residuals + via_state @ self.next_state

    def pencil(self) -> tuple[Array, Array]:
        """A and B in A E[y′] = B y, for y = (state, unknowns) without shocks."""
        ahead = np.concatenate([np.zeros_like(self.next_state), self.residuals_ahead], axis=1)
        ahead[:, 0, 0] = 1
        today = np.concatenate([self.next_state, -self.residuals], axis=1)
        return np.delete(ahead, SHOCK, axis=2), np.delete(today, SHOCK, axis=2)


def _differences(function: Callable[[Array], Array], centre: Array) -> tuple[Array, Array]:
    """Slopes (batch, output, input), one-sided at the edge of the domain, and whether any has a kink."""
    count = len(centre)
    steps = STEP * np.maximum(np.abs(centre), 1.0)
    directions = np.concatenate([np.eye(count), -np.eye(count), np.zeros((count, 1))], axis=1)
    values = function(centre + steps * directions[:, None, None, :])[:, :, 0].swapaxes(0, 1)
    widths = steps[:, :, 0].transpose(1, 2, 0)
    up, down = (
        (values[..., :count] - values[..., -1:]) / widths,
        (values[..., -1:] - values[..., count:-1]) / widths,
    )
    slopes = np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2))
    size = np.abs(slopes).max(axis=2, keepdims=True)
    return slopes, (np.abs(up - down) > 0.05 * size + 1e-3).any(axis=(1, 2))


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
        today = d.given_slope(slope)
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
        # Without a stable root the bounds hold one period's drift.
        root, centre, unit = (
            np.where(np.abs(root) < 1 - UNIT_ROOT_BAND, root, 0),
            economy.steady_state,
            economy.state_unit,
        )
        resting = bounds.scale_of(economy).toward(
            centre, centre + unit * np.nan_to_num(drift) / (1 - root), 0.5
        )
        basis = Chebyshev(bounds.around(economy, resting, root), 2, in_logs=False)
        return cls(
            economy, basis, np.moveaxis(slope, 1, 0)[..., None] / unit, np.moveaxis(shifts, 2, 0)[..., None]
        )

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
        economy, chain = self.economy, self.economy.chain
        weights = chain.weights_at(deviations)
        ahead = weights @ chain.transition
        # Five points: the steady state, a step each way in the state, and a step each way towards the shock.
        state_step = STEP * economy.state_unit
        shock_step = STEP / (np.abs(chain.deviations).max(axis=1) + STEP)[:, None, None]
        moves, shares = state_step * np.array([0, 1, -1, 0, 0]), shock_step * np.array([0, 0, 0, 1, -1])

        def period(at: Array, x: Array, shifts: Array) -> Values:
            unknowns = economy.steady_unknowns + self.slope * (at - economy.steady_state) + shares * shifts
            return economy.period(at, chain.level(shares * x), unknowns)

        now = period(economy.steady_state + moves, deviations[:, :, None], weights @ self.shifts)
        # To first order the expectation of a term is the term at the expected inputs.
        later = period(now.next_state, ahead @ chain.deviations[:, :, None], ahead @ self.shifts)
        near = vars(economy.reported(now, economy.terms(later)))
        steady, up, down, higher, lower = np.split(stack(near.values(), now.state), 5, axis=-1)
        slope = (up - down) / (2 * state_step)
        linear = steady + slope * (states - economy.steady_state) + (higher - lower) / (2 * shock_step)
        return Values(**dict(zip(near, linear, strict=True)) | {"z": chain.level(deviations)[:, :, None]})
