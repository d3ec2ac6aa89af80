"""Where the polynomials live: coordinates and nodes, both taken from a simulation."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.projection.basis import Basis
from macrosweep.solvers.equations.projection.rule import Paths, Rule
from macrosweep.solvers.parameters import Array

# In standard deviations: a direction this narrow is an identity among the arguments, and gets no terms.
IDENTITY = 1e-5
# Points are scattered to this width in narrower directions, or the fit across them would be noise.
LEAST_WIDTH = 0.1
# How much less each further power of the most curved coordinate matters; and the share of the simulated
# range beyond which the polynomials go on as straight lines, after each retreat. A kink has long tails.
SMOOTH, KINKED = (10.0, (1.3, 0.9, 0.7)), (4.0, (0.9, 0.7, 0.55))
MAX_RETREATS = 2
MAX_COST = 3.0


class Domain(NamedTuple):
    """A rule without terms that holds the coordinates, and the sample as (variable or argument, point)."""

    rule: Rule
    variables: Array
    arguments: Array


def domain_of(start: Rule, paths: Paths, retreats: int = 0) -> Domain:
    """Place coordinates around a simulation, with the most curved under `start` first.

    Each retreat, up to `MAX_RETREATS`, makes more of the tails straight.
    """
    linearised, period, sample = start.linearised, start.linearised.period, paths.points
    decay, margins = KINKED if paths.is_kinked else SMOOTH
    curvature, judged = start.curvature.copy(), np.union1d(period.lagged, period.unknowns)
    curvature[judged] = _curvatures(sample[judged], linearised.rest[judged])
    curvature[[position for position, _, _ in period.bounds.values()]] = 0.0
    # What a constraint holds still in the steady state has no first-order scale.
    scales = np.maximum(linearised.scales[period.unknowns], sample[period.unknowns].std(axis=1))
    rule = replace(start, curvature=curvature, scales=scales)
    arguments = rule.curved(sample[period.arguments], period.arguments)
    centre = arguments.mean(axis=1)
    rotation, axes, scatter = _whitened(arguments - centre[:, None], linearised.noise[period.arguments])
    arguments += scatter

    turn, costs = np.eye(len(rotation)), (1.0,) * len(rotation)
    if start.basis.degree > 1 and len(rotation):
        turn, costs = _by_curvature(start, rule, arguments[:, :: 1 + sample.shape[1] // 300], axes, decay)
    reach = margins[retreats] * turn @ rotation @ (arguments - centre[:, None])
    basis = Basis(turn @ rotation @ centre, turn @ rotation, reach.min(axis=1), reach.max(axis=1), costs, 0)
    return Domain(replace(rule, basis=basis), sample, arguments)


def _curvatures(sample: Array, rest: Array) -> Array:
    """1/rest for each row of (variable, point) whose log is less skewed than its level, and otherwise 0."""

    def skewness(values: Array) -> Array:
        gaps = values - values.mean(axis=1, keepdims=True)
        return np.abs((gaps * gaps * gaps).mean(axis=1)) / gaps.std(axis=1) ** 3

    ratios = sample / rest[:, None]
    return np.where(skewness(np.log(ratios)) < skewness(ratios), 1 / rest, 0.0)


def _whitened(gaps: Array, noise: Array) -> tuple[Array, Array, Array]:
    """The map to uncorrelated coordinates and the map back, and the scatter to add to (argument, point)."""
    spread = np.where(gaps.std(axis=1) > noise, gaps.std(axis=1), 0.0)
    inverse = np.where(spread > 0, 1 / spread, 0.0)
    variances, directions = np.linalg.eigh(inverse[:, None] * (gaps @ gaps.T) * inverse / gaps.shape[1])
    variances, directions = variances[variances > IDENTITY**2], directions[:, variances > IDENTITY**2]
    widths = np.sqrt(np.maximum(variances, LEAST_WIDTH**2))
    blur = np.sqrt(np.abs(widths**2 - variances))
    draws = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, gaps.shape[::-1]).T
    scatter = spread[:, None] * (directions * blur) @ directions.T @ draws
    return directions.T / widths[:, None] * inverse, spread[:, None] * directions * widths, scatter


def _by_curvature(
    start: Rule, rule: Rule, points: Array, axes: Array, decay: float
) -> tuple[Array, tuple[float, ...]]:
    """The turn that sorts coordinates by how much the slopes of `start` vary, and what their powers cost."""
    linearised = start.linearised
    moved = np.hstack([points + 1e-3 * axis[:, None] for axis in (np.zeros(len(axes)), *axes.T)])
    values = start.expectations(rule.levels(moved, linearised.period.arguments)) / linearised.sizes
    values = values.reshape(len(values), -1, points.shape[1]).swapaxes(0, 1)
    slopes = values[1:] - values[0]
    changes = np.nan_to_num(slopes - slopes.mean(axis=2, keepdims=True)).reshape(len(slopes), -1)
    variances, directions = np.linalg.eigh(changes @ changes.T)
    relative = np.sqrt((np.abs(variances[::-1]) + 1e-300) / (variances[-1] + 1e-300))
    costs = np.clip(1 - np.log(relative) / np.log(decay), 1, MAX_COST)
    return directions.T[::-1], tuple((np.floor(2 * costs) / 2).tolist())


def favouring_tails(coordinates: Array, count: int) -> tuple[Array, Array]:
    """Draw about `count` of (coordinate, point), with the extremes. Return their positions and weights.

    The weights undo the favour, so weighted means are those of all the points. The same uniform draws serve
    every calibration, so the choice seldom changes between near ones.
    """
    favour = (0.5 + (coordinates**2).sum(axis=0) / max(len(coordinates), 1)) ** 2
    chance = favour
    for _ in range(4):
        chance = np.minimum(chance * count / chance.sum(), 1.0)
    chance[[*coordinates.argmin(axis=1), *coordinates.argmax(axis=1), favour.argmax()]] = 1.0
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    return chosen, 1 / chance[chosen]
