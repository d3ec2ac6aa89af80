"""Matrix pencils, lag − x·lead: their balancing, and their generalised Schur (QZ) decomposition."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.solvers.parameters import Array

# Unit roots count as stable. Rounding moves a repeated one by about the square root of precision.
STABLE_MODULUS = 1 + 1e-6
# Applies to a balanced pencil.
ZERO_PIVOT = 1e-12


class Schur(NamedTuple):
    """lead = q s z' and lag = q t z', with the roots in the order of the diagonal."""

    s: Array
    t: Array
    q: Array
    z: Array
    roots: Array


def ordered_qz(lead: Array, lag: Array, modulus: float = STABLE_MODULUS) -> Schur:
    """Decompose one balanced pencil, with the roots up to `modulus` first.

    Raises
    ------
    InputError
        If the pencil is singular for every x.
    MacrosweepError
        If the roots cannot be separated.
    """
    # On a small pencil, the checks in `scipy.linalg.ordqz` cost several times as much as LAPACK does.
    from scipy.linalg.lapack import dgges, dtgsen

    t, s, _, real, imaginary, below, q, z, _, failed = dgges(lambda *root: None, lag, lead)
    if not failed:
        first = np.abs(_roots(real + 1j * imaginary, below)) <= modulus
        t, s, real, imaginary, below, q, z, *_, failed = dtgsen(first, t, s, q, z, ijob=0)
    if failed:
        raise MacrosweepError("The system is too ill-conditioned to separate its stable roots.")
    return Schur(s, t, q, z, _roots(real + 1j * imaginary, below))


def _roots(above: Array, below: Array) -> Array:
    height, depth = np.abs(above), np.abs(below)
    if np.maximum(height, depth).min() < ZERO_PIVOT:
        raise InputError(
            "The equations do not determine the variables: gamma1 - x gamma0 is singular for every x. "
            "Look for a redundant equation, or a variable that appears in none."
        )
    return np.divide(above, below, out=np.full_like(above, np.inf), where=depth > ZERO_PIVOT * height)


def balance(sizes: Array) -> tuple[Array, Array]:
    """Return powers of two for the rows and columns, so that no verdict depends on units of measurement.

    They bring the logarithms of the entries closest to zero, as in Ward's balancing of a pencil.

    Parameters
    ----------
    sizes
        Finite absolute values, shape (..., row, column).

    Returns
    -------
    rows, units
        Shapes (..., row, 1) and (..., 1, column). They bring each row's largest entry near 1.
    """
    # An entry that is rounding noise beside both its row and its column must not steer the scaling.
    used = sizes > 1e-13 * np.minimum(sizes.max(axis=-1, keepdims=True), sizes.max(axis=-2, keepdims=True))
    logs = np.log2(sizes, out=np.zeros_like(sizes), where=used)
    # The normal equations, with the rows' factors eliminated.
    shares = (used / np.maximum(used.sum(axis=-1, keepdims=True), 1)).swapaxes(-1, -2)
    normal = np.eye(sizes.shape[-1]) * (used.sum(axis=-2, keepdims=True) + 1e-9) - shares @ (1.0 * used)
    totals = shares @ logs.sum(axis=-1, keepdims=True) - logs.sum(axis=-2)[..., None]
    units = 2.0 ** np.round(np.linalg.solve(normal, totals)).swapaxes(-1, -2)
    return 2.0 ** -np.frexp((sizes * units).max(axis=-1, keepdims=True))[1], units
