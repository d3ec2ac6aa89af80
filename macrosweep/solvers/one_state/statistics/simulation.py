"""Simulated paths, read from a table of the solved rule. Every calibration gets the same random draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit

from macrosweep.solvers.markov.paths import chain_path
from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.one_state.bounds import StateScale, scale_of
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SimulationSettings
from macrosweep.solvers.shocks import Chain
from macrosweep.solvers.statistics.draws import draws

SMOOTH_TABLE_STATES = 65
FINE_TABLE_STATES = 2001
CONTINUOUS_TABLE_SHOCKS = 65
TABLE_ENTRIES = 20_000


@njit(cache=True)
def _standard_autoregression(persistence: float, normals: Array) -> Array:
    path = normals.copy()
    for period in range(1, len(path)):
        for sample in range(path.shape[1]):
            path[period, sample] = (
                persistence * path[period - 1, sample] + np.sqrt(1 - persistence**2) * normals[period, sample]
            )
    return path


class ShockPath(NamedTuple):
    """Shocks (period, sample) as positions among a table's rows; `deviations` labels rows off the chain."""

    positions: Array
    deviations: Array | None


def shock_path(chain: Chain, settings: SimulationSettings) -> ShockPath:
    """The simulated shocks of a batch of one."""
    assert settings.periods
    continuous = settings.shocks == "continuous"
    random = draws(settings.seed, settings.samples, settings.burn_in + settings.periods, continuous)
    if not continuous:
        return ShockPath(chain_path(chain.transition[0].copy(), chain.stationary[0].copy(), random), None)
    mean, persistence, sd = chain.autoregression[0]
    path = _standard_autoregression(persistence, random)
    low, high = path.min(), path.max()
    deviations = mean + sd / np.sqrt(1 - persistence**2) * np.linspace(low, high, CONTINUOUS_TABLE_SHOCKS)
    return ShockPath((path - low) * ((CONTINUOUS_TABLE_SHOCKS - 1) / (high - low)), deviations[None])


class TabulatedRule(NamedTuple):
    """One calibration's rule on a grid, with the shocks to run through it."""

    knots: Array
    next_state: Array  # (shock, knot)
    variables: Array  # (shock, knot, variable)
    start: float
    shocks: ShockPath

    def observe(self, samples: slice, settings: SimulationSettings) -> Array:
        """Observations (time, sample, variable) after the burn-in."""
        assert settings.aggregate
        knots = self.knots
        # A uniform index into the knots finds each state's cell without a search.
        edges = np.linspace(knots[0], knots[-1], 4 * len(knots) - 3)
        guide = np.clip(np.searchsorted(knots, edges + 1e-9 * (edges[1] - edges[0])) - 1, 0, len(knots) - 2)
        positions = np.ascontiguousarray(self.shocks.positions[:, samples])
        cells, shares = _walk(knots, guide, np.ascontiguousarray(self.next_state), self.start, positions)
        used = settings.aggregate if settings.aggregation == "mean" else 1
        return _observe(self.variables, cells, shares, positions, settings.burn_in, settings.aggregate, used)


def tables(rule: Rule, settings: SimulationSettings) -> Iterator[TabulatedRule]:
    """A table for each calibration in turn."""
    economy = rule.economy
    step = (
        1
        if settings.shocks == "continuous"
        else max(1, TABLE_ENTRIES // (SMOOTH_TABLE_STATES * economy.z.shape[1]))
    )
    last_chain = None
    for first in range(0, len(economy), step):
        part = rule.take(slice(first, first + step))
        kinked = isinstance(part.basis, Piecewise)
        states = part.quadrature.basis.nodes if kinked else _even_states(part, settings)
        for row in range(len(part.economy)):
            chain = part.economy.chain.take(slice(row, row + 1))
            # Neighbours in a sweep mostly share their shocks.
            if (key := chain.transition.tobytes() + chain.deviations.tobytes()) != last_chain:
                last_chain, shocks = key, shock_path(chain, settings)
            if row == 0:
                if shocks.deviations is not None:
                    now = part.off_chain(states, shocks.deviations)
                else:
                    now = part.quadrature.now if kinked else part.at(states)
                variables = np.ascontiguousarray(np.moveaxis(part.economy.variables(now), 0, -1))
            start = part.economy.steady_state[row].item()
            yield TabulatedRule(states[row, 0].copy(), now.next_state[row], variables[row], start, shocks)


def _even_states(rule: Rule, settings: SimulationSettings) -> Array:
    if settings.shocks == "chain":
        return rule.bounds.at(np.linspace(0, 1, SMOOTH_TABLE_STATES))
    # Shocks beyond the chain's range take the state beyond its bounds.
    low, high = rule.bounds
    scale = scale_of(rule.economy) if not rule.is_linear else StateScale(-np.inf, np.inf)
    wider = Bounds(
        scale.toward(low, low - (high - low) / 2, 0.5), scale.toward(high, high + (high - low) / 2, 0.5)
    )
    return wider.at(np.linspace(0, 1, 2 * SMOOTH_TABLE_STATES - 1))


def follow(rule: Rule, shocks: Array, start: float) -> Array:
    """One calibration's variables (period, variable) along given shock indices."""
    knots = np.union1d(rule.bounds.at(np.linspace(0, 1, FINE_TABLE_STATES)), rule.basis.nodes)
    now = rule.at(knots[None, None])
    variables = np.ascontiguousarray(np.moveaxis(rule.economy.variables(now)[:, 0], 0, -1))
    table = TabulatedRule(
        knots, now.next_state[0], variables, start, ShockPath(shocks[:, None].astype(float), None)
    )
    return table.observe(slice(None), SimulationSettings(burn_in=0, aggregate=1))[:, 0]


@njit(cache=True, error_model="numpy")
def _walk(
    knots: Array, guide: Array, next_state: Array, start: float, positions: Array
) -> tuple[Array, Array]:
    """Each period's state, as a cell between knots and the share of the way through it."""
    periods, samples = positions.shape
    cells, shares = np.empty((periods, samples), dtype=np.uint32), np.empty((periods, samples))
    states = np.full(samples, start)
    last = len(guide) - 1
    density, inverse_width = last / (knots[-1] - knots[0]), 1 / np.diff(knots)
    one = np.uint32(1)
    for period in range(periods):
        for sample in range(samples):
            state = states[sample]
            slot = (state - knots[0]) * density
            cell = np.uint32(guide[np.uint32(min(slot, last)) if slot > 0 else np.uint32(0)])
            while state > knots[cell + one] and cell < len(knots) - 2:
                cell = np.uint32(cell + one)
            share = (state - knots[cell]) * inverse_width[cell]
            cells[period, sample], shares[period, sample] = cell, share
            shock = np.uint32(positions[period, sample])
            state = (1 - share) * next_state[shock, cell] + share * next_state[shock, cell + one]
            beyond = positions[period, sample] - shock
            if beyond > 0:
                higher = (1 - share) * next_state[shock + one, cell] + share * next_state[
                    shock + one, cell + one
                ]
                state += beyond * (higher - state)
            states[sample] = state
    return cells, shares


@njit(cache=True, fastmath={"contract"})
def _observe(
    table: Array, cells: Array, shares: Array, positions: Array, burn_in: int, aggregate: int, used: int
) -> Array:
    """Average the last `used` of every `aggregate` periods."""
    periods, samples = cells.shape
    count = table.shape[2]
    observed = np.zeros(((periods - burn_in) // aggregate, samples, count))
    one = np.uint32(1)
    for time in range(len(observed)):
        end = burn_in + (time + 1) * aggregate
        for period in range(end - used, end):
            for sample in range(samples):
                cell, shock = cells[period, sample], np.uint32(positions[period, sample])
                share, beyond = shares[period, sample], positions[period, sample] - shock
                left, right = (1 - share) * (1 - beyond) / used, share * (1 - beyond) / used
                for each in range(count):
                    observed[time, sample, each] += (
                        left * table[shock, cell, each] + right * table[shock, cell + one, each]
                    )
                if beyond > 0:
                    left, right = (1 - share) * beyond / used, share * beyond / used
                    for each in range(count):
                        observed[time, sample, each] += (
                            left * table[shock + one, cell, each]
                            + right * table[shock + one, cell + one, each]
                        )
    return observed
