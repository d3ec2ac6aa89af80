"""Simulated paths, read from a table of the solved rule. Every calibration gets the same random draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.operations import with_spare_lanes
from macrosweep.solvers.markov.paths import chain_path
from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.one_state.bounds import StateScale, scale_of
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.smoothness import Smoothness, open_to_jumps
from macrosweep.solvers.one_state.statistics.walk import ShockPath, TabulatedRule
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import SimulationSettings
from macrosweep.solvers.statistics.draws import draws

SMOOTH_CELLS = 64
FINE_CELLS = 2000
# Off the chain, a table with a jump gets so many cells in the shock, and so many more knots at the jump.
CELLS_WITH_A_JUMP, KNOTS_AT_JUMPS = 1024, 400

Table = tuple[Array, TabulatedRule]


@dataclass(frozen=True)
class Tables:
    """The table of each calibration of a batch, with the positions of the variables that it holds.

    Variables that a linear rule cannot see are left out, and so are those that are never positive if logs
    will be taken.
    """

    rule: Rule
    settings: SimulationSettings
    in_logs: bool
    smoothness: Smoothness

    def interpolated(self, row: int) -> Table:
        """From the polynomials of the quadrature, which costs no evaluation of the model."""
        weights, next_state, start, values, kept, constant = self._polynomials
        positions, constants = kept[row].nonzero()[0], constant[row].nonzero()[0].tolist()
        variables = with_spare_lanes(*next_state.shape[1:], len(positions))
        np.matmul(weights[row], values[row].take(positions, axis=2), out=variables)
        shocks = self._chain_path(row)
        return positions, TabulatedRule(None, next_state[row], start[row], variables, shocks, constants)

    @cached_property
    def _polynomials(self) -> tuple[Any, ...]:
        """All that can be worked out for the whole batch. States are counted in cells."""
        quadrature, (low, high) = self.rule.quadrature, self.rule.bounds
        knots = self.rule.bounds.at(np.linspace(0, 1, SMOOTH_CELLS + 1))
        weights = quadrature.basis.stencil(knots).weights[:, 0]
        next_state, start = (
            (states - low) * (SMOOTH_CELLS / (high - low))
            for states in (quadrature.now.next_state, self.rule.economy.steady_state)
        )
        values, kept = self._observed(quadrature.variables, slice(None))
        constant = kept & self.in_logs & (values == values[..., :1, :1]).all(axis=(2, 3))
        next_state = next_state @ weights.swapaxes(1, 2)
        return (
            weights,
            next_state,
            start.ravel(),
            np.moveaxis(values, 0, -1),
            (kept & ~constant).T,
            constant.T,
        )

    def exact(self, row: int, knots: Array | None) -> Table:
        """From the model itself, at these states or else on a grid that suits the rule."""
        rule = self.rule.take(slice(row, row + 1))
        if knots is not None:
            now = rule.at(knots[None, None])
        elif isinstance(rule.basis, Piecewise):
            knots, now = rule.quadrature.basis.nodes.ravel(), rule.quadrature.now
        else:
            knots = rule.bounds.at(np.linspace(0, 1, 4 * SMOOTH_CELLS + 1)).ravel()
            now = rule.at(knots[None, None])
        return self._table(row, knots, now, self._chain_path(row))

    def off_chain(self, row: int) -> Table:
        """For the AR(1) itself, on shocks that span its simulated range."""
        rule = self.rule.take(slice(row, row + 1))
        mean, persistence, sd = rule.economy.chain.autoregression[0]
        shares, low, high = _standard_autoregression(persistence, self.settings)

        def evaluated(knots: Array, cells: int) -> Values:
            deviations = mean + sd / np.sqrt(1 - persistence**2) * np.linspace(low, high, cells + 1)
            return rule.off_chain(knots[None, None], deviations[None])

        kinked = isinstance(rule.basis, Piecewise)
        knots = rule.quadrature.basis.nodes.ravel() if kinked else _wider_states(rule)
        cells, now = SMOOTH_CELLS, evaluated(knots, SMOOTH_CELLS)
        in_shock, in_state = self._jumps(row, rule.economy.variables(now))
        if in_shock.any() or in_state.any():
            cells = CELLS_WITH_A_JUMP if in_shock.any() else cells
            knots = (
                Piecewise(knots).subdivided(1 + in_state * (KNOTS_AT_JUMPS // max(in_state.sum(), 1))).knots
            )
            now = evaluated(knots, cells)
        rows = np.minimum(shares * cells, cells - 1).astype(np.uint16)
        return self._table(row, knots, now, ShockPath(rows, shares * cells - rows))

    def _jumps(self, row: int, values: Array) -> tuple[Array, Array]:
        """The cells, between shocks and between knots, in which a variable covers much of its range."""
        suspects = open_to_jumps(self.rule.economy)
        values = values[suspects, 0]
        least = (np.ptp(values, axis=(1, 2)) / 5 + self.smoothness.noise[suspects, row])[:, None, None]
        in_shock, in_state = (np.abs(np.diff(values, axis=axis)) > least for axis in (1, 2))
        return in_shock.any(axis=(0, 2)), in_state.any(axis=(0, 1))

    def _table(self, row: int, knots: Array, now: Values, shocks: ShockPath) -> Table:
        values, kept = self._observed(self.rule.economy.variables(now), slice(row, row + 1))
        positions, start = np.flatnonzero(kept), self.rule.economy.steady_state[row].item()
        return positions, _tabulated(knots, now, values[:, 0], positions, start, shocks)

    def _observed(self, values: Array, rows: slice) -> tuple[Array, Array]:
        """Values (variable, batch, shock, knot) with constants freed of noise, and which are kept."""
        noise, lowest, highest = (
            self.smoothness.noise[:, rows],
            values.min(axis=(2, 3)),
            values.max(axis=(2, 3)),
        )
        level = np.where(np.abs(highest) <= noise, 0.0, highest)
        values = np.where((highest - lowest <= noise)[..., None, None], level[..., None, None], values)
        return values, ~(self.smoothness.unseen[:, rows] | (self.in_logs & (level <= 0)))

    def _chain_path(self, row: int) -> ShockPath:
        chain, settings = self.rule.economy.chain, self.settings
        assert settings.periods
        size = settings.seed, settings.samples, settings.burn_in + settings.periods
        return _chain_path(chain.transition[row].tobytes(), chain.stationary[row].tobytes(), *size)


def _tabulated(
    knots: Array, now: Values, values: Array, positions: Array, start: float, shocks: ShockPath
) -> TabulatedRule:
    variables = with_spare_lanes(*values.shape[1:], len(positions))
    variables[:] = np.moveaxis(values[positions], 0, -1)
    return TabulatedRule(knots.copy(), now.next_state[0].copy(), start, variables, shocks)


# Neighbours in a sweep mostly share their shocks.
@lru_cache(maxsize=16)
def _chain_path(transition: bytes, stationary: bytes, seed: int, samples: int, length: int) -> ShockPath:
    uniforms = draws(seed, samples, length, False)
    chances = np.frombuffer(stationary)
    return ShockPath(chain_path(np.frombuffer(transition).reshape(len(chances), -1), chances, uniforms))


@lru_cache(maxsize=1)
def _standard_autoregression(persistence: float, settings: SimulationSettings) -> tuple[Array, float, float]:
    """A path (period, sample) of unit variance, as shares of the way between its extremes, and those."""
    assert settings.periods
    path = draws(settings.seed, settings.samples, settings.burn_in + settings.periods, True).copy()
    path[1:] *= np.sqrt(1 - persistence**2)
    _accumulate(path, persistence)
    low, high = path.min(), path.max()
    return (path - low) / (high - low), low, high


@kernel(**PLAIN_LOOPS)
def _accumulate(path: Array, persistence: float) -> None:
    for period in range(1, len(path)):
        for sample in range(path.shape[1]):
            path[period, sample] += persistence * path[period - 1, sample]


def _wider_states(rule: Rule) -> Array:
    """Shocks beyond the chain's range take the state beyond its bounds."""
    low, high = rule.bounds
    scale = scale_of(rule.economy) if not rule.is_linear else StateScale(-np.inf, np.inf)
    wider = Bounds(
        scale.toward(low, low - (high - low) / 2, 0.5), scale.toward(high, high + (high - low) / 2, 0.5)
    )
    return wider.at(np.linspace(0, 1, 2 * SMOOTH_CELLS + 1)).ravel()


def follow(rule: Rule, shocks: Array, start: float) -> Array:
    """One calibration's variables (period, variable) along given shock indices."""
    knots = np.union1d(rule.bounds.at(np.linspace(0, 1, FINE_CELLS + 1)), rule.basis.nodes)
    now = rule.at(knots[None, None])
    values, path = rule.economy.variables(now)[:, 0], ShockPath(shocks[:, None].astype(np.uint8))
    table = _tabulated(knots, now, values, np.arange(len(values)), start, path)
    return table.observe(slice(None), SimulationSettings(burn_in=0, aggregate=1))[:, 0]
