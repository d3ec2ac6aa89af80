"""State bounds for each calibration, found from its own conditional steady states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.numerics.basis import Bounds, Chebyshev, Piecewise
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.parameters import Array

MARGIN = 0.05
LEAST_RELATIVE_WIDTH = 1e-5


@dataclass(frozen=True)
class StateScale:
    """Stretches the state's allowed interval over the whole line: by logit, by log, or not at all."""

    lowest: float
    highest: float

    def stretch(self, states: Array) -> Array:
        if np.isinf(self.lowest) and np.isinf(self.highest):
            return states
        above = np.log(states - self.lowest) if np.isfinite(self.lowest) else 0.0
        below = np.log(self.highest - states) if np.isfinite(self.highest) else 0.0
        return np.subtract(above, below)

    def restore(self, stretched: Array) -> Array:
        if np.isfinite(self.lowest) and np.isfinite(self.highest):
            return self.lowest + (self.highest - self.lowest) / (1 + np.exp(-stretched))
        if np.isfinite(self.lowest):
            return self.lowest + np.exp(stretched)
        return self.highest - np.exp(-stretched) if np.isfinite(self.highest) else stretched

    def toward(self, origin: Array, targets: Array, reach: float) -> Array:
        """Move to the targets, but cover at most the share `reach` of the way to a limit."""
        return np.clip(
            targets, origin + reach * (self.lowest - origin), origin + reach * (self.highest - origin)
        )

    def polynomials(self, bounds: Bounds, size: int) -> Chebyshev:
        """A state such as capital can span orders of magnitude, and is then nearer linear in logs."""
        in_logs = bool(np.isfinite(self.lowest) and np.isinf(self.highest))
        return Chebyshev(bounds, size, in_logs, origin=self.lowest if in_logs else 0.0)

    def clear_of(self, low: float, high: float, room: float) -> StateScale:
        """The same scale, with any limit that this interval reaches moved out by `room`."""
        return StateScale(
            self.lowest if low > self.lowest else low - room,
            self.highest if high < self.highest else high + room,
        )

    def grid(self, bounds: Bounds, size: int) -> Piecewise:
        """Nodes that are evenly spaced when stretched."""
        low, high = bounds.low.item(), bounds.high.item()
        scale = self.clear_of(low, high, MARGIN * (high - low))
        knots = scale.restore(np.linspace(scale.stretch(low), scale.stretch(high), size))
        knots[[0, -1]] = low, high
        return Piecewise(knots)


def scale_of(economy: Economy) -> StateScale:
    return StateScale(*economy.model.state_limits)


def conditional_steady_states(states: Array, next_states: Array) -> tuple[Array, Array]:
    """Where each shock's broken line of next states meets the diagonal, and its slope there.

    The line is continued beyond the increasing `states`. If it runs away, they meet at infinity.
    """
    drift = next_states - states
    cell = np.clip((drift > 0).sum(axis=-1, keepdims=True) - 1, 0, drift.shape[-1] - 2)
    (left, right), (before, after) = (
        [np.take_along_axis(values, index, axis=-1) for index in (cell, cell + 1)]
        for values in (states, drift)
    )
    pull = (before - after) / (right - left)
    return np.where(after > 0, right, left) + np.where(after > 0, after, before) / np.maximum(
        pull, 1e-300
    ), 1 - pull


def around(economy: Economy, resting: Array, slope: Array, limited: bool = True) -> Bounds:
    """An interval that holds these conditional steady states and the steady state, with a margin."""
    centre, scale = economy.steady_state, scale_of(economy) if limited else StateScale(-np.inf, np.inf)
    low = np.minimum(resting.min(axis=1, keepdims=True), centre)
    high = np.maximum(resting.max(axis=1, keepdims=True), centre)
    # Oscillating paths overshoot their conditional steady states.
    overshoot = np.clip(-slope.min(axis=1, keepdims=True), 0, 0.95 if limited else 1 - 1e-6)
    margin = (high - low) * (MARGIN + overshoot / (1 - overshoot))
    margin = np.maximum(margin, LEAST_RELATIVE_WIDTH * economy.state_unit)
    return Bounds(scale.toward(low, low - margin, 0.2), scale.toward(high, high + margin, 0.2))
