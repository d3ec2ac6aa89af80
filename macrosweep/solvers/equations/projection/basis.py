"""Polynomials in uncorrelated coordinates, with the highest powers along the most curved of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from macrosweep.solvers.equations.projection.period.inputs import PATHS_AT_ONCE, Fitted, TermSpace
from macrosweep.solvers.parameters import Array

# The coordinates that multiply to give it, in rising order.
Term = tuple[int, ...]


@dataclass(frozen=True)
class Basis:
    """Monomials in the coordinates rotation · arguments − centre, continued linearly beyond [low, high].

    Attributes
    ----------
    degree, costs
        A term's factors may cost up to the degree in all. Every quadratic term is there, whatever it costs.
    """

    centre: Array
    rotation: Array
    low: Array
    high: Array
    costs: tuple[float, ...]
    degree: int

    @classmethod
    def constant(cls, arguments: int) -> Basis:
        return cls(np.zeros(0), np.zeros((0, arguments)), np.zeros(0), np.zeros(0), (), 0)

    def __len__(self) -> int:
        return len(_tables(self.costs, self.degree)[0])

    def coordinates(self, arguments: Array) -> Array:
        """Turn (argument, point) into (coordinate, point), in standard deviations."""
        return self.rotation @ arguments - self.centre[:, None]

    def terms(self, arguments: Array) -> Array:
        """Evaluate at (argument, point), into (term, point)."""
        from macrosweep.solvers.equations.projection.period.kernel import monomials

        empty = self.fitted(np.zeros((0, len(arguments))), np.zeros((0, len(self))))
        terms, active = np.empty((len(self), arguments.shape[1])), np.ones(PATHS_AT_ONCE, dtype=bool)
        monomials(empty, TermSpace.of(empty), active, np.ascontiguousarray(arguments), terms)
        return terms

    def reaches(self) -> Array:
        """Return how large each term above the quadratic ones gets within the range, and 0 for the others."""
        parents, factors, _, _ = _tables(self.costs, self.degree)
        corner, reaches = np.maximum(-self.low, self.high), np.ones(len(parents))
        for term in range(1, len(parents)):
            reaches[term] = reaches[parents[term]] * corner[factors[term]]
        return np.where(parents > len(corner), reaches, 0.0)

    def fitted(self, linear: Array, coefficients: Array) -> Fitted:
        """Give the kernel these coefficients, of shape (expectation, term), and a linear part."""
        parents, factors, raised, powers = _tables(self.costs, self.degree)
        gradient = (coefficients[:, raised] * powers).reshape(len(linear) * len(raised), raised.shape[1])
        arrays = (linear, self.centre, self.rotation, self.low, self.high, parents, factors)
        return Fitted(*map(np.ascontiguousarray, (*arrays, coefficients, gradient)))


def terms_of(costs: tuple[float, ...], degree: int) -> Iterator[Term]:
    """Yield a basis's terms, by their number of factors."""
    level: list[tuple[Term, float]] = [((), 0.0)]
    for order in range(1, degree + 2):
        yield from (term for term, _ in level)
        level = [
            ((*term, axis), spent + costs[axis])
            for term, spent in level
            for axis in range(max(term, default=0), len(costs))
            if order <= 2 or spent + costs[axis] <= degree
        ]


@lru_cache(maxsize=64)
def _tables(costs: tuple[float, ...], degree: int) -> tuple[Array, Array, Array, Array]:
    """Each term's parent and last factor; and each lower term times each coordinate, with its power there.

    The lower terms, which are those that divide another, come first.
    """
    terms = list(terms_of(costs, degree))
    divisors = {(*term[:at], *term[at + 1 :]) for term in terms for at in range(len(term))}
    terms.sort(key=lambda term: term not in divisors)
    position = {term: index for index, term in enumerate(terms)}
    raised, powers = np.zeros((2, len(costs), len(divisors)), dtype=int)
    for term, index in position.items():
        for at, axis in enumerate(term):
            lower = position[(*term[:at], *term[at + 1 :])]
            raised[axis, lower], powers[axis, lower] = index, term.count(axis)
    parents, factors = zip(*((position[term[:-1]], max(term, default=0)) for term in terms), strict=True)
    return np.array(parents), np.array(factors), raised, powers
