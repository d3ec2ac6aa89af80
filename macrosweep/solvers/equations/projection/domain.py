"""Where the polynomials live: coordinates and nodes, both taken from a simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from macrosweep.solvers.equations.projection.period.inputs import Fitted
from macrosweep.solvers.equations.projection.period.kernel import monomials
from macrosweep.solvers.parameters import Array

# In standard deviations: a direction this narrow is an identity among the arguments, and gets no terms.
IDENTITY = 1e-5
# Nodes are scattered to this width in narrower directions, or the fit across them would be noise.
LEAST_WIDTH = 0.1
# Beyond the simulated range, widened by this, only the first-order part of an expectation moves.
MARGIN = 1.25


@dataclass(frozen=True)
class Basis:
    """Complete polynomials of a degree, in uncorrelated coordinates: rotation · (arguments − centre)."""

    centre: Array
    rotation: Array
    low: Array
    high: Array
    degree: int

    @classmethod
    def constant(cls, arguments: int) -> Basis:
        return cls(np.zeros(arguments), np.zeros((0, arguments)), np.zeros(0), np.zeros(0), 1)

    def __len__(self) -> int:
        return len(_tables(len(self.rotation), self.degree)[0])

    def coordinates(self, arguments: Array) -> Array:
        """Turn (argument, point) into (coordinate, point), in standard deviations."""
        return self.rotation @ (arguments - self.centre[:, None])

    def terms(self, arguments: Array) -> Array:
        """Evaluate at (argument, point), into (term, point)."""
        empty = self.fitted(np.zeros((0, len(arguments))), np.zeros((0, len(self))))
        return monomials(empty, np.ascontiguousarray(arguments))

    def fitted(self, linear: Array, coefficients: Array) -> Fitted:
        """Give the kernel these coefficients, of shape (expectation, term), and a linear part."""
        parents, factors, raised, powers = _tables(len(self.rotation), self.degree)
        gradient = (coefficients[:, raised] * powers).reshape(
            len(coefficients) * len(raised), raised.shape[1]
        )
        arrays = (
            linear,
            self.centre,
            self.rotation,
            self.low,
            self.high,
            parents,
            factors,
            coefficients,
            gradient,
        )
        return Fitted(*map(np.ascontiguousarray, arrays))


@cache
def _tables(size: int, degree: int) -> tuple[Array, Array, Array, Array]:
    """Each term's parent and last factor; and each lower term times each coordinate, with its power there."""
    terms = [
        each for order in range(degree + 1) for each in combinations_with_replacement(range(size), order)
    ]
    position = {term: index for index, term in enumerate(terms)}
    lower = [term for term in terms if len(term) < degree]
    raised = [[position[tuple(sorted((*term, axis)))] for term in lower] for axis in range(size)]
    powers = [[term.count(axis) + 1 for term in lower] for axis in range(size)]
    return (
        np.array([position[term[:-1]] for term in terms]),
        np.array([term[-1] if term else 0 for term in terms]),
        np.array(raised, dtype=int).reshape(size, len(lower)),
        np.array(powers, dtype=float).reshape(size, len(lower)),
    )


def curvatures(sample: Array, rest: Array) -> Array:
    """Return 1/rest for each row of (variable, point) whose log is less skewed than its level, else 0."""

    def skewness(values: Array) -> Array:
        gaps = values - values.mean(axis=1, keepdims=True)
        return np.abs((gaps * gaps * gaps).mean(axis=1)) / gaps.std(axis=1) ** 3

    ratios = sample / rest[:, None]
    return np.where(skewness(np.log(ratios)) < skewness(ratios), 1 / rest, 0.0)


def enclose(sample: Array, noise: Array, degree: int) -> tuple[Basis, Array]:
    """Return a basis around (argument, point), and the points as scattered across their narrow directions.

    An argument whose standard deviation is below its `noise` is constant.
    """
    centre, spread = sample.mean(axis=1), sample.std(axis=1)
    spread = np.where(spread > noise, spread, 0.0)
    inverse = np.where(spread > 0, 1 / spread, 0.0)
    standard = (sample - centre[:, None]) * inverse[:, None]
    variances, directions = np.linalg.eigh(standard @ standard.T / sample.shape[1])
    variances, directions = variances[variances > IDENTITY**2], directions[:, variances > IDENTITY**2]
    widths = np.sqrt(np.maximum(variances, LEAST_WIDTH**2))
    scatter = spread[:, None] * (directions * np.sqrt(np.abs(widths**2 - variances))) @ directions.T
    scattered = sample + scatter @ np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, sample.shape[::-1]).T
    rotation = directions.T / widths[:, None] * inverse
    reach = MARGIN * rotation @ (scattered - centre[:, None])
    return Basis(centre, rotation, reach.min(axis=1), reach.max(axis=1), degree), scattered


def favouring_tails(coordinates: Array, count: int) -> tuple[Array, Array]:
    """Draw about `count` of (coordinate, point), with the extremes. Return their positions and weights.

    The weights undo the favour, so weighted means are those of all the points. The same uniform draws serve
    every calibration, so the choice seldom changes between near ones.
    """
    favour = (0.5 + (coordinates**2).sum(axis=0) / max(len(coordinates), 1)) ** 2
    chance = np.minimum(count * favour / favour.sum(), 1.0)
    chance[[*coordinates.argmin(axis=1), *coordinates.argmax(axis=1), favour.argmax()]] = 1.0
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    return chosen, 1 / chance[chosen]
