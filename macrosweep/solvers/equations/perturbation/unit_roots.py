"""Separating the variables that have moments from those that follow a unit root."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.perturbation.rule import Polynomial, padded, shock_loading
from macrosweep.solvers.numerics.tensors import rows_of, solve_stein
from macrosweep.solvers.parameters import Array

# People write 0.999999 for a unit root, so the line is just below that, where rounding cannot decide.
UNIT_MODULUS = 1 - 1.001e-6


class Stationary(NamedTuple):
    """A rule with the directions of its unit roots projected out, which no stationary variable notices.

    Attributes
    ----------
    states
        The rule of what is left of the states.
    drifts
        Which variables have no moments, of shape (batch, variable).
    changes_drift
        Which have none at first order even when differenced.
    """

    states: Polynomial
    drifts: Array
    changes_drift: Array


def stationary_part(first: FirstOrder, rule: Polynomial, variables: Array) -> Stationary:
    """Split the rule of all the system's variables, and report on those at the positions `variables`."""
    positions = first.points.system.states
    states, count = rule.select(positions), len(positions)
    drifts, changes_drift = np.zeros((2, *first.units.shape), dtype=bool)
    for row in np.flatnonzero((np.abs(first.roots[:, :count]) > UNIT_MODULUS).any(axis=1)):
        point = slice(row, row + 1)
        whole, before, trends = rule.take(point), states.take(point), _Trends(first.take(point))
        size = trends.size(whole)
        drifts[row] = trends.loading(whole) > 1e-9 * size
        changes = Polynomial((whole.powers[0][..., :count] @ (trends.memory - np.eye(count)),))
        changes_drift[row] = trends.loading(changes) > 3 * (1 - UNIT_MODULUS) * size
        after = before.map(trends.removed)
        # Higher orders can carry a trend into the other states, and so into anything that depends on them.
        if (trends.loading(after) > 1e-9 * size[positions]).any():
            for terms in whole.powers:
                drifts[row] |= np.any(rows_of(terms[:, :, :count])[0], axis=1)
        for old, new in zip(before.powers + before.risk, after.powers + after.risk, strict=True):
            old[:] = new
    return Stationary(states, drifts[:, variables], changes_drift[:, variables])


class _Trends:
    """The subspace of one point's states that its unit roots act on."""

    def __init__(self, first: FirstOrder) -> None:
        from scipy.linalg import schur

        positions = first.points.system.states
        self.row_units, self.units = first.units[0], first.units[0, positions]
        self.memory = first.slopes[0, positions, : len(positions)]
        balanced = self.memory * self.units / self.units[:, None]
        _, vectors, count = schur(balanced, sort=lambda x, y: np.hypot(x, y) > UNIT_MODULUS)
        self.basis = vectors[:, :count]
        # How far v moves within a few periods, which makes the terms of different orders comparable.
        damped = 0.9 * padded(first.slopes[:, positions], first.slopes.shape[2])
        impact = shock_loading(first.points.factor, len(positions))
        self.spread = np.sqrt(np.abs(solve_stein(impact @ impact.mT, damped, damped)[0].diagonal()))

    def removed(self, coefficients: Array) -> Array:
        """Project the states' coefficients off the subspace."""
        along = self.units[:, None] * (self.basis @ self.basis.T) / self.units
        return coefficients - (along @ rows_of(coefficients)).reshape(coefficients.shape)

    def loading(self, rule: Polynomial) -> Array:
        """How much each row moves with a trend."""
        return self._moves(rule, self.units[:, None] * self.basis)

    def size(self, rule: Polynomial) -> Array:
        """How much each variable moves with any state. A floor covers rows that are nothing but rounding."""
        own = self._moves(rule, np.diag(self.units))
        return own + 1e-3 * (own / self.row_units).max() * self.row_units

    def _moves(self, rule: Polynomial, directions: Array) -> Array:
        total = np.zeros(rule.powers[0].shape[1])
        for terms in rule.powers + rule.risk[1:]:
            moved = np.abs(terms[0, ..., : len(self.units)] @ directions).max(axis=-1, initial=0)
            while moved.ndim > 1:
                moved = moved @ self.spread
            total += moved
        return total
