"""Linear rational expectations systems, solved by the generalised Schur (QZ) decomposition.

The canonical form and the conditions for existence and uniqueness are those of Sims's gensys.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.solvers.numerics.pencils import STABLE_MODULUS, ZERO_PIVOT, balance, ordered_qz
from macrosweep.solvers.parameters import Array

Verdict = Literal["determinate", "indeterminate", "explosive"]

MAX_VARIABLES = 2000
MAX_SIMULATED_VALUES = 100_000_000
# Applies to the system after its rows and columns are scaled to order one.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class LinearSolution:
    """y_t = transition y_{t-1} + constant + impact eps_t + sunspot_impact zeta_t.

    `eigenvalues` are sorted by modulus, with `inf` for each root lost to a singular leading matrix.
    `sunspot_impact` has one column for each degree of indeterminacy; zeta is any unforecastable
    series, and `impact` is then the solution with the smallest forecast errors. The columns of
    `stable_basis` span the directions in which y moves. An explosive system has NaN coefficients.
    """

    verdict: Verdict
    eigenvalues: Array
    transition: Array
    impact: Array
    constant: Array
    sunspot_impact: Array
    stable_basis: Array

    def simulate(self, shocks: Any = None, sunspots: Any = None, *, initial: Any = None) -> Array:
        """The path (period, variable) under `shocks` (period, shock) and `sunspots` (period, sunspot).

        Either may be left out. `initial` is y in the period before the first, zero by default.
        """
        if self.verdict == "explosive":
            raise InputError("An explosive system has no bounded solution to simulate.")
        if sunspots is not None and self.verdict == "determinate":
            raise InputError("A determinate system leaves no room for sunspots.")
        inputs = (("shocks", shocks, self.impact), ("sunspots", sunspots, self.sunspot_impact))
        given = [
            (_matrix(name, series, columns=loading.shape[1]), loading)
            for name, series, loading in inputs
            if series is not None
        ]
        if len({len(series) for series, _ in given}) != 1:
            raise InputError("Give shocks, sunspots or both, with one row a period and equally many rows.")
        size = len(self.constant)
        if len(given[0][0]) * size > MAX_SIMULATED_VALUES:
            raise InputError(f"periods x variables is over the limit of {MAX_SIMULATED_VALUES:,}.")
        path = self.constant + sum(series @ loading.T for series, loading in given)
        previous = np.zeros(size) if initial is None else _matrix("initial", initial, size, 1)[:, 0]
        for now in path:
            now += self.transition @ previous
            previous = now
        return path


@dataclass(frozen=True)
class BlanchardKahnSolution(LinearSolution):
    """A solution in (x, y, s), with y_t = policy [x_t; s_t]; `policy` is NaN unless determinate."""

    policy: Array


def solve_linear(gamma0: Any, gamma1: Any, psi: Any, pi: Any, constant: Any = None) -> LinearSolution:
    """Solve gamma0 y_t = gamma1 y_{t-1} + constant + psi eps_t + pi eta_t for paths that do not explode.

    The shocks eps are serially uncorrelated and the forecast errors eta are part of the solution;
    `psi` or `pi` is None when there are none. A solution exists when eta can keep the unstable
    coordinates at rest, after any shock and from any starting point that the equations allow. It is
    unique when that leaves eta no further effect on y.
    """
    lead = _square("gamma0", gamma0)
    size = len(lead)
    lag = _matrix("gamma1", gamma1, size, size)
    shocks, errors = _loadings("psi", psi, size), _loadings("pi", pi, size)
    drift = np.zeros((size, 1)) if constant is None else _matrix("constant", constant, size, 1)

    rows, (units,) = balance(np.maximum(np.abs(lead), np.abs(lag)))
    lead, lag = rows * lead * units, rows * lag * units
    shocks, errors, drift = rows * shocks, rows * errors, rows * drift

    s, t, q, z, roots = _decomposed(lead, lag, STABLE_MODULUS)
    count = int(np.sum(np.abs(roots) <= STABLE_MODULUS))
    stable, unstable = slice(count), slice(count, size)
    q_stable, q_unstable = q[:, stable].T, q[:, unstable].T
    eigenvalues = roots[np.lexsort((roots.imag, np.abs(roots)))]
    basis = units[:, None] * z[:, stable]

    reach, offset, free = _forecast_errors(errors, q_unstable)
    disturbances = np.hstack(
        [q_unstable @ (shocks / _lengths(shocks)), _finite_part(s[unstable, unstable], t[unstable, unstable])]
    )
    if np.any(np.abs(disturbances - reach @ (reach.T @ disturbances)) > _NEGLIGIBLE):
        transition, impact, level = (np.full(shape, np.nan) for shape in (lag.shape, shocks.shape, size))
        return LinearSolution("explosive", eigenvalues, transition, impact, level, np.zeros((size, 0)), basis)

    at_rest = z[:, unstable] @ np.linalg.solve((s - t)[unstable, unstable], q_unstable @ drift)
    response = z[:, stable] @ np.linalg.solve(s[stable, stable], q_stable)
    net_response = response - response @ errors @ offset @ q_unstable
    sunspot_impact = units[:, None] * (response @ errors @ free)
    return LinearSolution(
        verdict="indeterminate" if free.shape[1] else "determinate",
        eigenvalues=eigenvalues,
        transition=units[:, None] * (net_response @ lag) / units,
        impact=units[:, None] * (net_response @ shocks),
        constant=units * (at_rest + net_response @ (drift - lead @ at_rest))[:, 0],
        sunspot_impact=sunspot_impact,
        stable_basis=basis,
    )


def solve_blanchard_kahn(
    m: Any, n: Any, predetermined: int, *, persistence: Any = None
) -> BlanchardKahnSolution:
    """Solve [x_{t+1}; E_t y_{t+1}] = m [x_t; y_t] + n s_t, where x is the first `predetermined` entries.

    The exogenous variables follow s_t = persistence s_{t-1} + eps_t (by default they are white noise;
    `n` is None when there are none). The solution's vector is (x, y, s), and its eigenvalues are those
    of `m` and of `persistence` together.
    """
    dynamics = _square("m", m)
    size = len(dynamics)
    forcing = _loadings("n", n, size)
    exogenous = forcing.shape[1]
    whole = isinstance(predetermined, Integral) and not isinstance(predetermined, bool)
    if not whole or not 0 <= predetermined <= size:
        raise InputError(f"predetermined must be a whole number from 0 to {size}, not {predetermined!r}.")
    if size + exogenous > MAX_VARIABLES:
        raise InputError(f"m and n together have over the limit of {MAX_VARIABLES:,} variables.")
    memory = np.zeros((exogenous, exogenous))
    if persistence is not None:
        memory = _matrix("persistence", persistence, exogenous, exogenous)
    if np.any(np.abs(np.linalg.eigvals(memory)) > STABLE_MODULUS):
        raise InputError("persistence has an eigenvalue outside the unit circle, so s is not bounded.")

    identity = np.eye(size + exogenous)
    lag = np.block([[dynamics, forcing], [np.zeros((exogenous, size)), memory]])
    solution = solve_linear(identity, lag, identity[:, size:], identity[:, predetermined:size])
    jumps = solution.stable_basis[predetermined:size]
    states = np.delete(solution.stable_basis, slice(predetermined, size), axis=0)
    policy = np.full((len(jumps), len(states)), np.nan)
    if solution.verdict == "determinate":
        policy = np.linalg.solve(states.T, jumps.T).T
    return BlanchardKahnSolution(**vars(solution), policy=policy)


def _decomposed(lead: Array, lag: Array, modulus: float) -> list[Array]:
    """s, t, q, z and the roots of one pencil, or an error."""
    *parts, is_ordered = (each[0] for each in ordered_qz(lead[None], lag[None], modulus))
    if np.isnan(parts[-1]).any():
        raise InputError(
            "The equations do not determine the variables: gamma1 - x gamma0 is singular for every x. "
            "Look for a redundant equation, or a variable that appears in none."
        )
    if not is_ordered:
        raise MacrosweepError("The system is too ill-conditioned to separate its stable roots.")
    return parts


def _finite_part(s: Array, t: Array) -> Array:
    """The directions in which a starting point can disturb the unstable equations.

    Infinite roots are left out: they stand for static relations, which yesterday's y already obeys.
    """
    if len(s) == 0:
        return s
    _, _, q, _, roots = _decomposed(s, t, 1 / ZERO_PIVOT)
    return q[:, : np.isfinite(roots).sum()]


def _forecast_errors(errors: Array, q_unstable: Array) -> tuple[Array, Array, Array]:
    """Split the forecast errors into those that the unstable equations pin down and the rest.

    Returns a basis of the disturbances that they can offset, the map from a disturbance to the
    smallest errors that equal it, and an orthonormal basis of the free errors that move y.
    """
    lengths = _lengths(errors)
    scaled = errors / lengths
    left, singular, right = np.linalg.svd(q_unstable @ scaled)
    rank = int(np.sum(singular > _NEGLIGIBLE))
    offset = (right[:rank].T / singular[:rank]) @ left[:, :rank].T / lengths[:, None]
    unpinned = np.linalg.qr(right[rank:].T / lengths[:, None])[0]
    offset -= unpinned @ (unpinned.T @ offset)

    # Redundant columns of pi are free too, but move nothing.
    degrees = int(np.sum(np.linalg.svd(scaled @ right[rank:].T, compute_uv=False) > _NEGLIGIBLE))
    free = unpinned
    if degrees < unpinned.shape[1]:
        free = unpinned @ np.linalg.svd(errors @ unpinned)[2][:degrees].T
    signs = [np.sign(column[np.abs(column).argmax()]) for column in free.T]
    return left[:, :rank], offset, free * signs


def _lengths(matrix: Array) -> Array:
    lengths = np.abs(matrix).max(axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _square(name: str, value: Any) -> Array:
    matrix = _matrix(name, value)
    rows, columns = matrix.shape
    if rows != columns or rows == 0:
        raise InputError(f"{name} must be square and not empty; it is {rows} x {columns}.")
    return matrix


def _loadings(name: str, value: Any, rows: int) -> Array:
    return np.zeros((rows, 0)) if value is None else _matrix(name, value, rows)


def _matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Array:
    """A checked float matrix. A number is 1 x 1, and a vector is a column unless one row is wanted."""
    try:
        matrix = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a matrix, but its rows differ in length.") from None
    if matrix.dtype.kind not in "biuf" or matrix.ndim > 2:
        raise InputError(f"{name} must be a matrix of real numbers.")
    if matrix.ndim < 2:
        matrix = matrix.reshape((1, matrix.size) if rows == 1 else (matrix.size, 1))
    height, width = matrix.shape
    if width > MAX_VARIABLES:
        raise InputError(f"{name} has {width:,} columns, over the limit of {MAX_VARIABLES:,}.")
    for wanted, found, what in ((rows, height, "row"), (columns, width, "column")):
        if wanted is not None and wanted != found:
            plural = "" if wanted == 1 else "s"
            raise InputError(f"{name} must have {wanted} {what}{plural}; it is {height} x {width}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}[{row}, {column}] is {matrix[row, column]}; every entry must be finite.")
    return matrix.astype(float)
