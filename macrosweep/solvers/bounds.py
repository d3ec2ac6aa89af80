"""State bounds for each calibration, found from its own conditional steady states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.basis import Bounds, Piecewise
from macrosweep.solvers.economy import Economy
from macrosweep.solvers.parameters import Array

MARGIN = 0.05
LEAST_RELATIVE_WIDTH = 1e-3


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

    def grid(self, bounds: Bounds, size: int) -> Piecewise:
        low, high = bounds.low.item(), bounds.high.item()
        knots = self.restore(np.linspace(self.stretch(low), self.stretch(high), size))
        knots[[0, -1]] = low, high
        return Piecewise(knots)


def scale_of(economy: Economy) -> StateScale:
    return StateScale(*economy.model.state_limits)


def conditional_steady_states(ends: Array, next_states: Array) -> tuple[Array, Array]:
    """Where each shock's line through two (state, next state) pairs meets the diagonal, and its slope.

    A line that runs away from the diagonal meets it at infinity.
    """
    slope = (next_states[..., -1:] - next_states[..., :1]) / (ends[..., -1:] - ends[..., :1])
    drift = (next_states[..., :1] - ends[..., :1]) / np.maximum(1 - slope, 1e-300)
    return ends[..., :1] + drift, slope


def around(economy: Economy, resting: Array, slope: Array) -> Bounds:
    """An interval that holds these conditional steady states and the steady state, with a margin."""
    centre, scale = economy.steady_state, scale_of(economy)
    low = np.minimum(resting.min(axis=1, keepdims=True), centre)
    high = np.maximum(resting.max(axis=1, keepdims=True), centre)
    # Oscillating paths overshoot their conditional steady states.
    overshoot = np.clip(-slope.min(axis=1, keepdims=True), 0, 0.95)
    margin = (high - low) * (MARGIN + overshoot / (1 - overshoot))
    margin = np.maximum(margin, LEAST_RELATIVE_WIDTH * np.where(centre == 0, 1, np.abs(centre)))
    return Bounds(scale.toward(low, low - margin, 0.2), scale.toward(high, high + margin, 0.2))
