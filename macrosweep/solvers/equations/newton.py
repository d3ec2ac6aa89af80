"""Newton's method on the static equations, for a batch in which each point goes its own way.

Steps are judged by Deuflhard's natural monotonicity test, and residuals against the size of their
equation's terms, so nothing depends on the units of the equations or of the variables.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from macrosweep.solvers.equations.system import System
from macrosweep.solvers.numerics.pencils import balance
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.parameters import Array

EXACT = 1e-14
# What is accepted once rounding stops all progress.
TOLERANCE = 1e-10
SINGULAR = 1e12


@dataclass(frozen=True)
class StaticProblem:
    """The static equations at `constants` of shape (batch,). Levels have shape (batch, variable)."""

    system: System
    constants: Mapping[str, Array]

    def take(self, rows: Array) -> StaticProblem:
        return replace(self, constants={name: values[rows] for name, values in self.constants.items()})

    def terms(self, levels: Array) -> list[Array]:
        """Return each equation's residual and size."""
        return np.split(self.system.static_sizes(self._reader(levels), (len(levels),))[0], 2, axis=1)

    def residuals(self, levels: Array) -> tuple[Array, Array]:
        """Return each equation's residual, and its misfit: that over its size, or infinity if undefined."""
        residuals, sizes = self.terms(levels)
        misfits = np.where(residuals == 0, 0, np.abs(residuals) / sizes)
        return residuals, np.where(np.isfinite(misfits), misfits, np.inf)

    def jacobian(self, levels: Array) -> Array:
        derivatives = self.system.static_derivatives
        return derivatives.jacobian(derivatives(self._reader(levels), (len(levels),))[1])

    def tidied(self, levels: Array, tolerance: float, noise: Array) -> tuple[Array, Array]:
        """Return the levels and their misfits, with levels below `noise` zeroed if that solves the system.

        An equation whose terms all vanish has no size, so only exact zeros satisfy it.
        """
        misfits = self.residuals(levels)[1]
        appears = self.system.static_derivatives.jacobian(np.ones(1))
        trial, trial_misfits = levels, misfits
        while (
            stray := ((trial_misfits > tolerance) @ appears > 0) & (np.abs(trial) < noise) & (trial != 0)
        ).any():
            trial = np.where(stray, 0.0, trial)
            trial_misfits = self.residuals(trial)[1]
        solves = (trial_misfits <= tolerance).all(axis=1, keepdims=True)
        return np.where(solves, trial, levels), np.where(solves, trial_misfits, misfits)

    def _reader(self, levels: Array) -> Callable[[str, int], Array]:
        position = self.system.position
        return lambda name, lead: levels[:, position[name]] if name in position else self.constants[name]


def newton(problem: StaticProblem, start: Array, *, damped: bool) -> Array:
    """Return the root for each row of `start`, or NaN.

    Without damping each full step must halve the next, so only the root beside the start is ever found.
    """
    roots, rows, levels = np.full_like(start, np.nan), np.arange(len(start)), start
    largest = np.abs(start).max(axis=1, keepdims=True)
    for _ in range(100 if damped else 20):
        noise = 1e-9 * np.maximum(largest[rows], np.abs(levels).max(axis=1, keepdims=True))
        levels, misfits = problem.tidied(levels, TOLERANCE, noise)
        worst = misfits.max(axis=1)
        roots[rows[worst <= TOLERANCE]] = levels[worst <= TOLERANCE]
        going = (worst > EXACT) & np.isfinite(worst)
        if not going.any():
            break
        rows, problem = rows[going], problem.take(going)
        levels = _step(problem, levels[going], damped & (worst[going] > TOLERANCE))
    return roots


def _step(problem: StaticProblem, levels: Array, damped: Array) -> Array:
    """Return the next levels, or NaN where no step makes progress."""
    inverse, units = _balanced_inverse(problem.jacobian(levels))

    def correction(rows: Array, at: Array) -> Array:
        return -(inverse[rows] @ problem.take(rows).residuals(at)[0][..., None])[..., 0]

    following, rows = np.full_like(levels, np.nan), np.arange(len(levels))
    step = correction(rows, levels)
    length = np.linalg.norm(step, axis=1)
    for share in 0.5 ** np.arange(24):
        trial = levels[rows] + share * units[rows] * step[rows]
        allowed = np.where(damped[rows], 1 - share / 4, 0.5) * length[rows]
        better = np.linalg.norm(correction(rows, trial), axis=1) < allowed
        following[rows[better]] = trial[better]
        rows = rows[~better & damped[rows] & (length[rows] > 0)]
        if not len(rows):
            break
    return following


def _balanced_inverse(jacobian: Array) -> tuple[Array, Array]:
    """Return the map from residuals to a step, and the step's units.

    A unit root leaves a line of steady states. The pseudo-inverse then takes the shortest step to it.
    """
    jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)
    rows, units = balance(np.abs(jacobian))
    balanced = rows * jacobian * units
    inverse = solve_each(balanced, np.broadcast_to(np.eye(balanced.shape[1]), balanced.shape))
    # Unlike the inverse's norm, these products depend on no scaling, so poor balancing cannot inflate them.
    singular = ~(np.abs(inverse * balanced.mT).max(axis=(1, 2)) < SINGULAR)
    if singular.any():
        inverse[singular] = np.linalg.pinv(balanced[singular], rcond=1 / SINGULAR)
    return inverse * rows.swapaxes(1, 2), units[:, 0]


def ill_determined(problem: StaticProblem, levels: Array) -> Array:
    """Return where rounding alone moves a variable far enough to bend the equations, as (batch, variable).

    Then the root is an accident: exp(x) = 1 − 1 is met only because the right side is not quite zero.
    """
    jacobian = problem.jacobian(levels)
    inverse, units = _balanced_inverse(jacobian)
    inverse *= units[..., None]
    noise = np.abs(inverse) @ problem.terms(levels)[1][..., None] * np.finfo(float).eps
    change = problem.jacobian(levels + noise[..., 0]) - jacobian
    return np.abs((inverse * change.mT).sum(axis=2)) > 0.01


def from_afar(problem: StaticProblem, guess: Array) -> Array:
    """Return a root for each row of a poor guess, or NaN. It is slow: the last resort goes point by point."""
    levels = np.full_like(guess, np.nan)
    # A variable without a guess starts at zero, where logs and powers are undefined.
    for filler in (0.0, 1.0, 0.5, 0.1):
        start = np.where(guess == 0, filler, guess)
        rows = np.flatnonzero(np.isnan(levels).any(axis=1) & ((guess == 0).any(axis=1) | (filler == 0)))
        levels[rows] = newton(problem.take(rows), start[rows], damped=True)
        for row in rows[np.isnan(levels[rows]).any(axis=1), None]:
            point = problem.take(row)
            # A root that Newton's method cannot regain after a nudge is an accident of rounding.
            levels[row] = newton(point, _least_squares(point, start[row]) * (1 + 1e-7), damped=False)
    return levels


def _least_squares(point: StaticProblem, start: Array) -> Array:
    """Levenberg-Marquardt, which gets past the singular Jacobians that stop Newton's method."""
    from scipy.optimize import root

    if not np.isfinite(point.residuals(start)[0]).all():
        return start
    found = root(
        lambda levels: point.residuals(levels[None])[0][0],
        start[0],
        jac=lambda levels: np.nan_to_num(point.jacobian(levels[None])[0], posinf=0, neginf=0),
        method="lm",
        options={"maxiter": 300},
    )
    return found.x[None]


def continued(origin: Mapping[str, Array], root: Array, problem: StaticProblem, count: int) -> Array:
    """Follow the root at the constants `origin` along a straight line to each of `count` points."""
    levels = np.repeat(root, count, axis=0)
    reached, stride, rows = np.zeros(count), np.ones(count), np.arange(count)
    for _ in range(200):
        share = np.minimum(reached[rows] + stride[rows], 1)
        between = {
            name: np.where(share == 1, end[rows], origin[name] + share * (end[rows] - origin[name]))
            for name, end in problem.constants.items()
        }
        found = newton(replace(problem, constants=between), levels[rows], damped=False)
        moved = np.isfinite(found).all(axis=1)
        levels[rows[moved]], reached[rows[moved]] = found[moved], share[moved]
        stride[rows] = (share - reached[rows]) / 2 + np.where(moved, 1.5 * stride[rows], 0)
        rows = rows[(reached[rows] < 1) & (stride[rows] > 1e-5 * np.maximum(reached[rows], 1e-6))]
        if not len(rows):
            break
    return np.where(reached[:, None] == 1, levels, np.nan)
