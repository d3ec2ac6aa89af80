"""Units for a model's state, unknowns, expectations and residuals, measured from its own equations.

In these units a move of one is a large move, so the methods' steps and thresholds hold however the model is
typed. Only two things are taken to have a natural size: the shock z, and the level of each term inside an
expectation. The slopes at the steady state carry those sizes to everything else.

Inputs are stacked as (state, unknowns, z, expectations), and outputs as (next state, terms, conditions). The
conditions are the residuals or multipliers, followed by the slack of each complementarity.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.numerics.roots import invert
from macrosweep.solvers.parameters import Array

# Steps for differences, as multiples of an input's level. The wide ones serve where that is no guide.
NEAR_STEPS = 100.0 ** np.arange(-6, 0)
WIDE_STEPS = 100.0 ** np.arange(-25, 25)
# What is zero at rest is measured against its response to a shock of this size.
SHOCK = 0.01
# Responses are taken to a shock that oscillates, so that no real root makes them infinite.
CYCLE = np.exp(0.3j)
# Changes in expectations large enough to release a constraint that binds at rest.
LARGE_CHANGES = np.array([-0.5, 0.5, 3.0])


class Units(NamedTuple):
    """Each has shape (any, batch, 1, 1). An unknown far from zero is measured from its steady state."""

    state: Array
    origin: Array
    unknowns: Array
    terms: Array
    conditions: Array
    # The signs of the residuals, chosen so that their Jacobian has a positive determinant.
    signs: Array

    def take(self, rows: Array | slice) -> Units:
        return Units(*(each[:, rows] for each in self))


def measure(equations: Callable[[Array], Array], rest: Array, count: int, paired: Sequence[int]) -> Units:
    """Return the units of a batch of calibrations.

    Parameters
    ----------
    equations
        From inputs (input, batch, any, any) to outputs (output, batch, any, any).
    rest
        The inputs at the steady state, of shape (input, batch).
    count
        The number of unknowns.
    paired
        The positions of the residuals that are complementarities.
    """
    system = _System(equations, rest, count, paired)
    slopes, responses = system.slopes_and_responses()
    own, terms, conditions = system.own, system.terms, system.conditions

    reached = np.einsum("oib,ib->ob", np.abs(slopes[:, system.today]), responses)
    term_units = np.maximum(np.abs(rest[system.expectations]), SHOCK * reached[terms])
    ahead = (np.abs(slopes[conditions, system.expectations]) * term_units).max(axis=1)
    sizes = np.where(ahead > 0, np.maximum(ahead, SHOCK * reached[conditions]), reached[conditions])

    # A unit of an input changes no output by more than that output's size.
    known = np.concatenate([term_units, sizes])[:, None]
    most = np.where(known > 0, known / np.abs(slopes[1:, own]), np.inf).min(axis=0)
    natural = np.maximum(np.abs(rest[own]), responses[own])
    units = np.where(natural > 1e-8 * most, np.minimum(natural, most), most)
    units = _first_usable(np.maximum(units, 1e-7 * np.abs(rest[own])), natural, 1.0)

    moved = system.secants(np.concatenate([units, rest[system.shock]]), system.today, np.array([-1e-4, 1e-4]))
    term_units = _first_usable(term_units, moved[terms], 1.0)
    released = system.secants(term_units, system.expectations, LARGE_CHANGES)[conditions]
    sizes = _first_usable(np.where(ahead > 0, sizes, released), moved[conditions], 1.0)
    origin = np.where(np.abs(rest[own]) > 10 * units, rest[own], 0.0)
    # Powers of two change no digits, so an unknown that rests on a constraint stays exactly on it.
    parts = (
        units[:1],
        origin[1:],
        np.exp2(np.round(np.log2(units[1:]))),
        term_units,
        sizes,
        np.ones_like(units[1:]),
    )
    return Units(*(each[..., None, None] for each in parts))


def _first_usable(first: Array, second: Array, last: float) -> Array:
    return np.select([(each > 0) & (each < np.inf) for each in (first, second)], [first, second], last)


def _settled(slopes: Array, least_doubt: Array) -> Array:
    """The slope at a step where it agrees with that at the next, or zero."""
    doubt = np.maximum(least_doubt, np.abs(slopes[..., 1:] / slopes[..., :-1] - 1))
    # Of the steps that are good enough, the shortest is the least likely to have crossed a kink.
    doubt = np.where(doubt < 0.05, np.maximum(doubt, 1e-6), np.inf)
    best = np.take_along_axis(slopes, doubt.argmin(axis=-1)[..., None], axis=-1)[..., 0]
    return np.where(doubt.min(axis=-1) < np.inf, best, 0.0)


class _System:
    """A model's outputs as functions of its inputs, around the steady state."""

    def __init__(
        self, equations: Callable[[Array], Array], rest: Array, count: int, paired: Sequence[int]
    ) -> None:
        self.equations, self.rest, self.paired = equations, rest, paired
        self.at_rest = equations(rest[..., None, None])[..., 0, 0]
        self.own, self.today = slice(1 + count), slice(2 + count)
        self.shock, self.expectations = slice(1 + count, 2 + count), slice(2 + count, None)
        self.terms, self.conditions = slice(1, len(rest) - count - 1), slice(len(rest) - count - 1, None)

    def slopes_and_responses(self) -> tuple[Array, Array]:
        """Slopes (output, input, batch), and the responses to z of today's inputs (input, batch)."""
        levels = np.where(self.rest == 0, 1.0, np.abs(self.rest))
        slopes = self._slopes(levels[..., None] * NEAR_STEPS)
        responses = self._responses(slopes, levels)
        ratios = responses[self.own] / levels[self.own]
        unsure = np.abs(slopes).max(axis=0) == 0
        unsure[self.own] |= ~(ratios < 1e4) | ((self.rest[self.own] == 0) & (ratios < 1e-4))
        # A level that is only rounding error hides the slopes of everything that depends on it.
        unsure[self.expectations] |= unsure[self.own].any(axis=0)
        unsure[self.shock] = False
        if unsure.any():
            wide = self._slopes((unsure * levels)[..., None] * WIDE_STEPS)
            slopes = np.where(slopes == 0, wide, slopes)
            responses = self._responses(slopes, levels)
        return slopes, np.nan_to_num(responses, posinf=0)

    def secants(self, units: Array, inputs: slice, shares: Array) -> Array:
        """The most that each output (output, batch) changes for a unit of these inputs."""
        steps = np.zeros((*self.rest.shape, len(shares)))
        steps[inputs] = units[..., None] * shares
        return np.nan_to_num(np.abs(self._changes(steps) / shares), posinf=0).max(axis=(1, 3))

    def _changes(self, steps: Array) -> Array:
        """(output, input, batch, step), when one input at a time takes steps (input, batch, step)."""
        inputs = self.rest[..., None, None] + np.eye(len(steps))[:, None, :, None] * steps[:, :, None]
        return (self.equations(inputs) - self.at_rest[..., None, None]).swapaxes(1, 2)

    def _slopes(self, steps: Array) -> Array:
        """Each slope where both sides agree on it, or where one side alone settles on it; or zero."""
        signed = np.concatenate([steps, -steps], axis=-1)
        up, down = np.split(self._changes(signed) / signed, 2, axis=-1)
        up, down = np.where(np.isnan(up), down, up), np.where(np.isnan(down), up, down)
        central = _settled((up + down) / 2, np.abs(up / down - 1)[..., :-1])
        # In min(a, b) with b far smaller in scale, every step up from a = 0 crosses the kink.
        opposed = np.where(np.sign(up) * np.sign(down) > 0, 0, np.inf)[..., :-1]
        sides = np.array([_settled(side, opposed) for side in (up, down)])
        return np.where(central == 0, sides.sum(axis=0) * (sides == 0).any(axis=0), central)

    def _responses(self, slopes: Array, levels: Array) -> Array:
        """How far the state, the unknowns and z move with z, to first order and if nothing cancelled."""
        conditions = slopes[self.conditions]
        distances = np.abs(self.at_rest[self.conditions]) / (np.abs(conditions) * levels).max(axis=1)
        count = len(conditions) - len(self.paired)
        active = conditions[:count].copy()
        for slack, row in enumerate(self.paired, count):
            active[row] = np.where(distances[slack] < distances[row], conditions[slack], conditions[row])
        ahead = np.einsum("rtb,tib->rib", active[:, self.expectations], slopes[self.terms, self.today])
        matrix = np.concatenate([slopes[:1, self.today], active[:, self.today] + CYCLE * ahead])
        matrix[0, 0] -= CYCLE
        moves = np.einsum("irb,rb->ib", np.abs(invert(matrix[:, :-1])), np.abs(matrix[:, -1]))
        return np.concatenate([moves, self.rest[self.shock]])
