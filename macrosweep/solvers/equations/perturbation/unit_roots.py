"""Separating the variables that have moments from those that follow a unit root."""

from __future__ import annotations

import numpy as np

from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.numerics.tensors import mapped, rows_of
from macrosweep.solvers.parameters import Array

# People write 0.999999 for a unit root, so the line is just below that, where rounding cannot decide.
UNIT_MODULUS = 1 - 1.001e-6


def stationary_part(first: FirstOrder, rule: Polynomial) -> tuple[Polynomial, Array]:
    """Project the directions with a unit root out of the states. No stationary variable notices.

    Returns
    -------
    states, drifts
        The rule of what is left of the states, and which variables have no moments, as (batch, variable).
    """
    positions = first.points.system.states
    states = rule.select(positions)
    drifts = np.zeros(first.units.shape, dtype=bool)
    for row in np.flatnonzero((np.abs(first.roots[:, : len(positions)]) > UNIT_MODULUS).any(axis=1)):
        point = slice(row, row + 1)
        units = first.units[row, positions]
        trends = _trends(first.slopes[row, positions, : len(positions)] * units / units[:, None])
        projection = (np.eye(len(units)) - units[:, None] * (trends @ trends.T) / units)[None]
        before = states.take(point)
        after = before.map(lambda each, keep=projection: mapped(each, keep, *[None] * (each.ndim - 2)))
        drifts[row] = _loads(rule.take(point), rule.take(point), first.units[row], units, trends)
        # Higher orders can carry a trend into the other states, and so into anything that depends on them.
        if _loads(after, before, units, units, trends).any():
            drifts[row] |= np.any(
                [rows_of(each[point, :, : len(units)]).any(axis=2)[0] for each in rule.powers], axis=0
            )
        for whole, part in zip(states.powers + states.risk, after.powers + after.risk, strict=True):
            whole[point] = part
    return states, drifts


def _trends(transition: Array) -> Array:
    """An orthonormal basis of the subspace that the unit roots act on."""
    from scipy.linalg import schur

    _, vectors, count = schur(
        transition, sort=lambda real, imaginary: np.hypot(real, imaginary) > UNIT_MODULUS
    )
    return vectors[:, :count]


def _loads(rule: Polynomial, scale: Polynomial, row_units: Array, units: Array, trends: Array) -> Array:
    """Which rows of one point's rule move with a trend, by more than rounding in `scale` explains."""
    found = np.zeros(len(row_units), dtype=bool)
    for terms in zip(rule.powers + rule.risk[1:], scale.powers + scale.risk[1:], strict=True):
        own, whole = (each[0, ..., : len(units)] * units for each in terms)
        loading = np.abs(own @ trends).max(axis=-1, initial=0).T / row_units
        size = np.abs(whole).max(axis=-1, initial=0).T / row_units
        noise = 1e-8 * size + 1e-12 * size.max(axis=-1, keepdims=True)
        found |= (loading > noise).reshape(-1, len(found)).any(axis=0)
    return found
