"""The linear algebra of one Newton step on the coefficients."""

from __future__ import annotations

import math

import numpy as np

from macrosweep.solvers.equations.projection.linearised import Linearised
from macrosweep.solvers.equations.projection.period.program import Response
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.parameters import Array

MAX_DOUBLINGS = 14


class Regression:
    """Weighted least squares on terms of shape (term, node), with a ridge penalty on each coefficient.

    It works in the coefficients of polynomials that are orthonormal under both.

    Attributes
    ----------
    projection, orthonormal, monomials
        Multiply from the right: values at the nodes into orthonormal coefficients, the terms' own
        coefficients into those, and back.
    """

    def __init__(self, terms: Array, weights: Array, penalties: Array) -> None:
        self.terms, self.weights = terms, weights / weights.sum()
        roots = np.sqrt(self.weights)
        q, r = np.linalg.qr(np.vstack([(terms * roots).T, np.diag(penalties)[penalties > 0]]))
        self.projection, self.orthonormal = q[: len(roots)] * roots[:, None], r.T
        self.monomials = solve_each(r, np.eye(len(r))).T

    def coefficients(self, values: Array) -> Array:
        """Fit (row, node), into (row, term)."""
        return values @ self.projection @ self.monomials

    def residual(self, values: Array) -> float:
        """Return the root mean square length of what a fit leaves of (row, node)."""
        return math.sqrt(((values - self.coefficients(values) @ self.terms) ** 2).sum(axis=0) @ self.weights)


class Jacobian:
    """How the gap falls as the orthonormal coefficients rise. Both are (expectation, term), over `sizes`.

    Parameters
    ----------
    tomorrow, terms
        The response, and the terms as (term, point), at each node and each node of its cubature.
    slopes, weights
        Of each curved expectation by its level, as (expectation, node); and the cubature's weights.
    """

    def __init__(
        self,
        linearised: Linearised,
        tomorrow: Response,
        slopes: Array,
        terms: Array,
        weights: Array,
        regression: Regression,
    ) -> None:
        self._sizes, (self._rows, self._columns) = linearised.sizes, linearised.period.programs.direct
        self._slopes, self._weights, self._regression = slopes / self._sizes, weights, regression
        self._terms = terms
        matrices = (np.moveaxis(each, (0, 1), (2, 3)) for each in (tomorrow.jacobian, tomorrow.by_fitted))
        following = np.moveaxis(-solve_each(*matrices), (2, 3), (0, 1))
        self._following, self._by_unknowns, self._direct = (
            np.where(np.isfinite(each), each, 0.0)
            for each in (
                np.ascontiguousarray(following),
                tomorrow.by_unknowns * weights,
                tomorrow.direct * weights,
            )
        )
        # Where a policy all but jumps, its slope holds only over a tiny range.
        limit = 20 * np.abs(self._following).mean(axis=(2, 3), keepdims=True)
        self._following = np.clip(self._following, -limit, limit)

    def __call__(self, change: Array) -> Array:
        fitted = (self._sizes * change @ self._regression.monomials @ self._terms).reshape(
            self._following.shape[1:]
        )
        unknowns = np.einsum("ujnq,jnq->unq", self._following, fitted)
        expected = np.einsum("iunq,unq->in", self._by_unknowns, unknowns)
        np.add.at(expected, self._rows, np.einsum("enq,enq->en", self._direct, fitted[self._columns]))
        return change - (self._slopes * expected) @ self._regression.projection

    def step(self, gap: Array, damping: float) -> Array:
        """Return the change in the terms' own coefficients that would close the gap, by GMRES.

        `damping` adds to the diagonal, and turns the step into a short one of time iteration as it grows.
        """
        from scipy.sparse.linalg import LinearOperator, gmres

        powers = self._average_powers(1 + damping)

        def preconditioned(flat: Array) -> Array:
            total = flat.reshape(gap.shape)
            for left, right in powers:
                total = total + left @ total @ right
            return total

        def damped(flat: Array) -> Array:
            change = preconditioned(flat)
            return self(change) + damping * change

        operator = LinearOperator((gap.size, gap.size), damped, dtype=float)
        change = preconditioned(gmres(operator, gap.ravel(), rtol=5e-3, restart=60, maxiter=1)[0])
        return self._sizes * change @ self._regression.monomials

    def _average_powers(self, diagonal: float) -> list[tuple[Array, Array]]:
        """With derivatives averaged over the nodes, these doublings give the step (a Sylvester equation)."""
        regression, powers = self._regression, list[tuple[Array, Array]]()
        shares = self._slopes * regression.weights
        left = np.tensordot(
            self._by_unknowns * shares[:, None, :, None], self._following, ([1, 2, 3], [0, 2, 3])
        )
        left[self._rows, self._columns] += np.einsum("enq,en->e", self._direct, shares[self._rows])
        left *= self._sizes.T / diagonal
        right = (
            regression.monomials
            @ (self._terms.reshape(len(self._terms), -1, len(self._weights)) @ self._weights)
            @ regression.projection
        )
        while len(powers) < MAX_DOUBLINGS:
            if np.linalg.norm(left) * np.linalg.norm(right) < 0.3:
                return powers
            powers.append((left, right))
            left, right = left @ left, right @ right
        # Polynomials can grow along the dynamics, at the domain's edge. Then only the first doublings help.
        return powers[:2]
