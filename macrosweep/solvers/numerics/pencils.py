"""Matrix pencils, lag − x·lead: their balancing, and their generalised Schur (QZ) decomposition."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array

# Unit roots count as stable. Rounding moves a repeated one by about the square root of precision.
STABLE_MODULUS = 1 + 1e-6
# Applies to a balanced pencil.
ZERO_PIVOT = 1e-12


class Schur(NamedTuple):
    """lead = q s z' and lag = q t z', for a batch of pencils.

    Attributes
    ----------
    roots
        In the order of the diagonal, of shape (batch, root). Where a pencil is singular for every x, NaN.
    is_ordered
        False where a pencil is too ill-conditioned for its roots to be separated.
    """

    s: Array
    t: Array
    q: Array
    z: Array
    roots: Array
    is_ordered: Array


def ordered_qz(lead: Array, lag: Array, modulus: float = STABLE_MODULUS) -> Schur:
    """Decompose balanced pencils of shape (batch, n, n), with the roots up to `modulus` first."""
    # On a small pencil, the checks in `scipy.linalg.ordqz` cost several times as much as LAPACK does.
    from scipy.linalg.lapack import dgges, dtgsen

    s, t, q, z = np.empty((4, *lead.shape))
    real, imaginary, below = np.ones((3, *lead.shape[:2]))
    failed = np.zeros(len(lead), dtype=bool)
    for i in range(len(lead) if lead.size else 0):
        upper, lower, _, x, y, beta, left, right, _, stuck = dgges(lambda *root: None, lag[i], lead[i])
        first = np.hypot(x, y) <= modulus * np.abs(beta)
        t[i], s[i], real[i], imaginary[i], below[i], q[i], z[i], *_, refused = dtgsen(
            first, upper, lower, left, right, ijob=0
        )
        failed[i] = stuck or refused
    above = real + 1j * imaginary
    height, depth = np.abs(above), np.abs(below)
    roots = np.divide(above, below, out=np.full_like(above, np.inf), where=depth > ZERO_PIVOT * height)
    roots[(np.maximum(height, depth) < ZERO_PIVOT).any(axis=1)] = complex(np.nan, np.nan)
    return Schur(s, t, q, z, roots, ~failed)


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
