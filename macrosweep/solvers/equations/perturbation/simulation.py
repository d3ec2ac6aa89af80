"""Pruned simulation, and the Euler errors along it.

The states are a sum of layers, one for each order. Each layer is linear in its own past and is driven by
the layers below, so a stable first order keeps them all bounded (Kim, Kim, Schaumburg and Sims, 2008;
Andreasen, Fernández-Villaverde and Rubio-Ramírez, 2018).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from macrosweep.solvers.equations.accuracy import Sample, euler_errors
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.equations.steady_state import Points
from macrosweep.solvers.numerics.cubature import normal_rule
from macrosweep.solvers.numerics.tensors import rows_of
from macrosweep.solvers.parameters import Array

# The errors are taken in every tenth period of one path, after a burn-in.
CHECKED_PERIODS = slice(100, 500, 10)
TERMS_AT_ONCE = 200_000


def simulate(
    states: Polynomial, observed: Polynomial, innovations: Array, start: Sequence[Array] = ()
) -> tuple[Array, list[Array]]:
    """Simulate deviations from the steady state.

    Parameters
    ----------
    states, observed
        The rules of the states, and of the variables to return.
    innovations
        Shape (batch, innovation, time, sample).
    start
        Each layer of the states before the first period, shape (batch, state, sample). By default, zero.

    Returns
    -------
    paths, layers
        Shapes (batch, variable, time, sample) and, with the start first, (batch, state, 1 + time, sample).
    """
    batch, _, periods, samples = innovations.shape
    count = states.powers[0].shape[1]
    transition = states.powers[0][:, :, :count]
    shocks = rows_of(innovations)
    layers: list[Array] = []
    lagged: list[Array] = []
    paths = np.zeros((batch, observed.powers[0].shape[1], periods * samples))
    for order in range(states.order):
        terms = _driving_terms(order, shocks, lagged)
        layer = np.empty((batch, count, periods + 1, samples))
        layer[:, :, 0] = start[order] if start else 0.0
        layer[:, :, 1:] = (_coefficients(states, order, count) @ terms).reshape(
            batch, count, periods, samples
        )
        _accumulate(transition, layer)
        paths += _coefficients(observed, order, count) @ terms
        layers.append(layer)
        lagged.append(rows_of(layer[:, :, :-1]))
    paths += observed.powers[0][:, :, :count] @ sum(lagged[1:], lagged[0])
    return paths.reshape(*paths.shape[:2], periods, samples), layers


def long_simulation(states: Polynomial, observed: Polynomial, innovations: Array, burn_in: int = 0) -> Array:
    """Return the paths of `simulate` after a burn-in, working in pieces that stay in the cache."""
    batch, _, periods, samples = innovations.shape
    terms = math.comb(states.powers[0].shape[2] + states.order, states.order)
    step = max(8, TERMS_AT_ONCE // (batch * samples * terms))
    paths = np.empty((batch, observed.powers[0].shape[1], periods - burn_in, samples))
    start: list[Array] = []
    for first, last in pairwise([*range(0, burn_in, step), *range(burn_in, periods, step), periods]):
        wanted = observed if first >= burn_in else observed.select(slice(0))
        piece, layers = simulate(states, wanted, innovations[:, :, first:last], start)
        start = [each[:, :, -1] for each in layers]
        if first >= burn_in:
            paths[:, :, first - burn_in : last - burn_in] = piece
    return paths


def _driving_terms(order: int, shocks: Array, lagged: list[Array]) -> Array:
    """The terms that drive a layer, of shape (batch, term, observation), in the order of `_coefficients`."""
    if order == 0:
        return shocks
    v = np.concatenate([lagged[0], shocks], axis=1)
    batch, size, length = v.shape
    # In lexical order, the monomials that start at one entry are it times the last ones of the degree below.
    pairs = [v[:, first, None] * v[:, first:] for first in range(size)]
    if order == 1:
        return np.concatenate([np.ones((batch, 1, length)), *pairs], axis=1)
    triples = [v[:, first, None] * pair for first in range(size) for pair in pairs[first:]]
    crossed = [v[:, first, None] * lagged[1] for first in range(size)]
    return np.concatenate([v, *crossed, *triples], axis=1)


def _coefficients(rule: Polynomial, order: int, states: int) -> Array:
    if order == 0:
        return rule.powers[0][:, :, states:]
    distinct = rule.on_monomials[order]
    if order == 1:
        return np.concatenate([rule.risk[0][..., None], distinct], axis=2)
    return np.concatenate([rule.risk[1], 2 * rows_of(rule.powers[1][..., :states]), distinct], axis=2)


def _accumulate(transition: Array, layer: Array) -> None:
    """Add transition · yesterday to each period in turn, in place.

    Every second period follows the same recursion with the transition squared, so there is no loop over time.
    """

    def advanced(periods: Array) -> Array:
        return (transition @ rows_of(periods)).reshape(periods.shape)

    if layer.shape[2] > 1:
        odd = layer[:, :, 1::2] + advanced(layer[:, :, :-1:2])
        _accumulate(transition @ transition, odd)
        layer[:, :, 1::2] = odd
        layer[:, :, 2::2] += advanced(odd[:, :, : (layer.shape[2] - 1) // 2])


def simulated_errors(points: Points, rule: Polynomial) -> Array:
    """Return the Euler errors of the pruned solution along its own simulation, of shape (batch, state)."""
    system, batch = points.system, len(points)
    if not len(system.nonlinear):
        return np.zeros((batch, 1))
    states = rule.select(system.states)
    draws = np.random.default_rng(0).standard_normal((len(system.innovations), CHECKED_PERIODS.stop))
    shocks = (points.factor @ draws)[..., None]
    layers = simulate(states, rule.select(slice(0)), shocks)[1]
    behind = [each[:, :, CHECKED_PERIODS, 0] for each in layers]
    innovations = shocks[:, :, CHECKED_PERIODS]
    today, layers = simulate(states, rule, innovations.mT, behind)

    nodes, weights = normal_rule(len(draws), 3 if rule.order == 3 and len(draws) <= 4 else 2)
    count = innovations.shape[2]
    start = [np.repeat(each[:, :, 1], len(weights), axis=2) for each in layers]
    following = np.tile(points.factor @ nodes, count)[:, :, None]
    ahead = simulate(states, rule.select(system.forward), following, start)[0]
    ahead = ahead.reshape(batch, len(system.forward), count, len(weights))
    return euler_errors(
        points, Sample(ahead, today.mT, np.sum(behind, axis=0)[..., None], innovations), weights
    )
