"""Separating the variables that have moments from those that follow a unit root."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.numerics.tensors import rows_of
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
        whole, before, units = rule.take(point), states.take(point), first.units[row, positions]
        memory = first.slopes[row, positions, :count]
        trends = _trends(memory * units / units[:, None])
        drifts[row] = _loads(whole, whole, first.units[row], units, trends)
        changes = Polynomial((first.slopes[point, :, :count] @ (memory - np.eye(count)),))
        changes_drift[row] = _loads(changes, whole, first.units[row], units, trends, 3 * (1 - UNIT_MODULUS))
        after = _projected(before, np.eye(count) - units[:, None] * (trends @ trends.T) / units)
        # Higher orders can carry a trend into the other states, and so into anything that depends on them.
        if _loads(after, before, units, units, trends).any():
            drifts[row] |= np.any(
                [rows_of(each[:, :, :count]).any(axis=2)[0] for each in whole.powers], axis=0
            )
        for old, new in zip(before.powers + before.risk, after.powers + after.risk, strict=True):
            old[:] = new
    return Stationary(states, drifts[:, variables], changes_drift[:, variables])


def _projected(states: Polynomial, projection: Array) -> Polynomial:
    return states.map(lambda each: (projection @ rows_of(each)).reshape(each.shape))


def _trends(transition: Array) -> Array:
    """An orthonormal basis of the subspace that the unit roots act on."""
    from scipy.linalg import schur

    _, vectors, count = schur(
        transition, sort=lambda real, imaginary: np.hypot(real, imaginary) > UNIT_MODULUS
    )
    return vectors[:, :count]


def _loads(
    rule: Polynomial,
    scale: Polynomial,
    row_units: Array,
    units: Array,
    trends: Array,
    tolerance: float = 1e-8,
) -> Array:
    """Which rows of one point's rule move with a trend, by more than rounding in `scale` explains."""
    found = np.zeros(len(row_units), dtype=bool)
    for terms in zip(rule.powers + rule.risk[1:], scale.powers + scale.risk[1:], strict=False):
        own, whole = (each[0, ..., : len(units)] * units for each in terms)
        loading = np.abs(own @ trends).max(axis=-1, initial=0).T / row_units
        size = np.abs(whole).max(axis=-1, initial=0).T / row_units
        noise = tolerance * size + 1e-12 * size.max(axis=-1, keepdims=True)
        found |= (loading > noise).reshape(-1, len(found)).any(axis=0)
    return found
