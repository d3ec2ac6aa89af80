"""Rules to integrate over independent standard normals: nodes of shape (normal, node), and weights."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from macrosweep.solvers.parameters import Array

Cubature = tuple[Array, Array]

# Product rules have positive weights, so they are preferred up to this size.
MAX_PRODUCT_NODES = 125


@cache
def normal_rule(count: int, level: int) -> Cubature:
    """Return a rule for `count` normals that is exact for polynomials up to degree 2 level − 1."""
    if level == 2 and count:
        return np.sqrt(count) * np.hstack([np.eye(count), -np.eye(count)]), np.full(2 * count, 0.5 / count)
    if level**count <= MAX_PRODUCT_NODES or count <= 2:
        return _product([_gauss_hermite(level)] * count)
    return _smolyak(count, level)


@cache
def ridge_rule(count: int, level: int, points: int) -> Cubature:
    """Return a rule with evenly spaced `points` along the first normal, and that `level` for the others.

    Across a kink the error goes with the square of the spacing, and Gauss's nodes are far apart.
    """
    nodes = np.linspace(-1, 1, points) * min(2.5 + points / 12, 4.5)
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()
    return _product([(nodes[None] / np.sqrt(weights @ nodes**2), weights), normal_rule(count - 1, level)])


def _gauss_hermite(points: int) -> Cubature:
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes[None], weights / weights.sum()


def _product(rules: Sequence[Cubature]) -> Cubature:
    nodes, weights = np.zeros((0, 1)), np.ones(1)
    for more, their_weights in rules:
        nodes = np.vstack([np.repeat(nodes, len(their_weights), axis=1), np.tile(more, len(weights))])
        weights = np.outer(weights, their_weights).ravel()
    return nodes, weights


def _smolyak(count: int, level: int) -> Cubature:
    """The sparse combination of small product rules (Heiss and Winschel, 2008)."""
    weight_at: dict[tuple[float, ...], float] = defaultdict(float)
    for spare in range(min(level, count)):
        factor = (-1) ** spare * math.comb(count - 1, spare)
        for raised in combinations_with_replacement(range(count), level - 1 - spare):
            nodes, weights = _product([_gauss_hermite(1 + raised.count(axis)) for axis in range(count)])
            for node, weight in zip(nodes.T.tolist(), weights, strict=True):
                weight_at[tuple(node)] += factor * weight
    return np.array(list(weight_at)).T, np.array(list(weight_at.values()))
