"""The decision rule of a perturbation, as a polynomial."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, permutations

import numpy as np

from macrosweep.solvers.numerics.tensors import rows_of
from macrosweep.solvers.parameters import Array


@dataclass(frozen=True)
class Polynomial:
    """Some variables, as deviations from the steady state, in v = (states yesterday, innovations today).

        y = powers[0](v) + powers[1](v, v) + powers[2](v, v, v) + risk[0] + risk[1](v)

    Attributes
    ----------
    powers
        One for each order, of shape (batch, variable, v, ...): symmetric, with factorials divided out.
    risk
        What future shocks add: from order 2 a constant, of shape (batch, variable), and at the
        third order slopes too, of shape (batch, variable, v).
    """

    powers: tuple[Array, ...]
    risk: tuple[Array, ...] = ()

    @property
    def order(self) -> int:
        return len(self.powers)

    def map(self, change: Callable[[Array], Array]) -> Polynomial:
        return Polynomial(tuple(map(change, self.powers)), tuple(map(change, self.risk)))

    def take(self, rows: Array | slice) -> Polynomial:
        """Keep some points of the batch."""
        return self.map(lambda each: each[rows])

    def select(self, variables: Array | slice) -> Polynomial:
        """Keep some variables."""
        return self.map(lambda each: np.ascontiguousarray(each[:, variables]))

    @cached_property
    def on_monomials(self) -> list[Array]:
        """By degree, the distinct monomials' coefficients in lexical order: (batch, variable, monomial)."""
        found = (_monomials(each.shape[2], each.ndim - 2) for each in self.powers)
        return [
            each[:, :, *entries] * repeats
            for each, (entries, repeats) in zip(self.powers, found, strict=True)
        ]

    def table(self, names: Sequence[str]) -> tuple[list[str], Array]:
        """Return the terms' labels, given the names of v, and coefficients as (batch, variable, term)."""
        degrees = range(1, self.order + 1)
        labels = [
            "*".join(each) for degree in degrees for each in combinations_with_replacement(names, degree)
        ]
        columns = list(self.on_monomials)
        for factors, coefficients in zip(([""], [f"*{name}" for name in names]), self.risk, strict=False):
            labels += [f"(risk){factor}" for factor in factors]
            columns.append(rows_of(coefficients))
        return labels, np.concatenate(columns, axis=2)


@cache
def _monomials(size: int, degree: int) -> tuple[Array, Array]:
    """Their entries, of shape (degree, monomial), and how often each appears in a symmetric array."""
    choices = list(combinations_with_replacement(range(size), degree))
    repeats = [len(set(permutations(each))) for each in choices]
    return np.array(choices, dtype=int).reshape(-1, degree).T, np.array(repeats)


def padded(states: Array, size: int) -> Array:
    """Extend (batch, state, ...) to (batch, v, ...) with zeros: tomorrow's innovations are not foreseen."""
    result = np.zeros((len(states), size, *states.shape[2:]))
    result[:, : states.shape[1]] = states
    return result


def shock_loading(factor: Array, states: int) -> Array:
    """Return how independent standard normals move v, of shape (batch, v, innovation)."""
    return np.concatenate([np.zeros((len(factor), states, factor.shape[2])), factor], axis=1)
