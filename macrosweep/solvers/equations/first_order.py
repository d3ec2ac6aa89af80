"""The first-order solution, with its verdict and roots. Every method starts from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.equations.steady_state import Points
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.numerics.pencils import STABLE_MODULUS, ZERO_PIVOT, Schur, balance, ordered_qz
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.parameters import Array

_UNDETERMINED = "the linearised equations do not determine the variables: look for a redundant equation"
_RANK_FAILURE = "the stable roots do not belong to the states (the rank condition fails)"
_ILL_CONDITIONED = "the linearised equations are too ill-conditioned to solve"


@dataclass(frozen=True)
class FirstOrder:
    """y = slopes · (x₋, ε) in deviations from the steady state, where x are the system's states.

    Attributes
    ----------
    slopes
        Shape (batch, variable, state + innovation).
    ahead
        ∂f/∂y′, shape (batch, equation, forward variable).
    today
        ∂f/∂y, with y′ following the solution, shape (batch, equation, variable).
    rows, units
        Factors that balance equations and variables, shapes (batch, equation, 1) and (batch, variable).
    roots
        Complex, by rising modulus, shape (batch, state + forward variable).
    """

    points: Points
    slopes: Array
    ahead: Array
    today: Array
    rows: Array
    units: Array
    roots: Array

    def take(self, rows: Array | slice) -> FirstOrder:
        arrays = (self.slopes, self.ahead, self.today, self.rows, self.units, self.roots)
        return FirstOrder(self.points.take(rows), *(each[rows] for each in arrays))

    def divide(self, matrix: Array, right: Array) -> Array:
        """Solve matrix · x = right, for a matrix shaped like `today`.

        An entry below its own rounding error is zero, so that a constant variable has no variance at all.
        """
        inverse = self.inverse(matrix)
        x = inverse @ right
        x += inverse @ (right - matrix @ x)
        noise = 4e-15 * np.abs(inverse) @ (np.abs(matrix) @ np.abs(x))
        return np.where(np.abs(x) < noise, 0.0, x)

    def inverse(self, matrix: Array) -> Array:
        """Invert a matrix shaped like `today`, in balanced units."""
        balanced = self.rows * matrix * self.units[:, None]
        return self.units[..., None] * solve_each(balanced, self.rows * np.eye(matrix.shape[1]))


def first_order(points: Points) -> tuple[FirstOrder, list[Rejection]]:
    """Linearise and solve. Return all the points, and those without a unique stable solution."""
    system = points.system
    states, forward, count = system.states, system.forward, len(system.variables)
    derivatives = system.derivatives(1)
    jacobian = derivatives.jacobian(derivatives(points.at_rest, (len(points),))[1])
    rejections = not_differentiable(system, ~np.all(np.isfinite(jacobian), axis=2))
    jacobian[~np.isfinite(jacobian)] = 0.0
    ahead, today, given = np.split(jacobian, [len(forward), len(forward) + count], axis=2)
    behind = given[:, :, : len(states)]

    sizes = np.abs(today)
    for columns, block in ((forward, ahead), (states, behind)):
        sizes[:, :, columns] = np.maximum(sizes[:, :, columns], np.abs(block))
    rows, units = balance(sizes)
    lead, lag, is_singular = _pencil(
        system, rows * ahead * units[..., forward], rows * today * units, rows * behind * units[..., states]
    )
    schur = ordered_qz(lead, lag)
    schur.roots[is_singular] = complex(np.nan, np.nan)
    policy, verdicts = _stable_subspace(schur, len(states), is_singular)
    roots = np.take_along_axis(schur.roots, np.lexsort((schur.roots.imag, np.abs(schur.roots))), axis=1)
    policy = units[:, 0, forward, None] * policy / units[..., states]

    today = today.copy()
    today[:, :, states] += ahead @ policy
    solution = FirstOrder(points, np.empty_like(given), ahead, today, rows, units[:, 0], roots)
    solution.slopes[:] = solution.divide(today, -given)
    inconsistent = Rejection(~_is_consistent(solution, policy), _ILL_CONDITIONED, Status.NOT_CONVERGED)
    return solution, [*rejections, *verdicts, inconsistent]


def not_differentiable(system: System, undefined: Array) -> list[Rejection]:
    """Reject the points where an equation has no derivative, given a mask of shape (batch, equation)."""
    reason = "{} has no finite derivative at the steady state"
    return [
        Rejection(undefined[:, index], reason.format(system.equations[index].name), Status.NOT_CONVERGED)
        for index in np.flatnonzero(undefined.any(axis=0))
    ]


def _pencil(system: System, ahead: Array, today: Array, behind: Array) -> tuple[Array, Array, Array]:
    """Eliminate static variables: lead · (x, j′) = lag · (x₋, j), for states x and forward variables j."""
    states, forward = system.states, system.forward
    static = np.setdiff1d(np.arange(today.shape[2]), np.union1d(states, forward))
    q, r = np.linalg.qr(today[:, :, static], mode="complete")
    lengths = np.linalg.norm(today[:, :, static], axis=1)
    is_singular = (np.abs(np.diagonal(r, axis1=1, axis2=2)) <= ZERO_PIVOT * lengths).any(axis=1)
    dynamic = q[:, :, len(static) :].swapaxes(1, 2)
    is_state = np.isin(forward, states)
    lead = dynamic @ np.concatenate([today[:, :, states], ahead], axis=2)
    lag = -dynamic @ np.concatenate([behind, today[:, :, forward] * ~is_state], axis=2)
    # A variable that is both appears twice, and an identity ties its two places together.
    identity = np.eye(len(states) + len(forward))
    ties = identity[np.searchsorted(states, forward[is_state])], identity[len(states) :][is_state]
    lead, lag = (
        np.concatenate([block, np.broadcast_to(tie, (len(block), *tie.shape))], axis=1)
        for block, tie in zip((lead, lag), ties, strict=True)
    )
    return lead, lag, is_singular


def _stable_subspace(schur: Schur, states: int, is_singular: Array) -> tuple[Array, list[Rejection]]:
    """Return the forward variables as a function of the states, and Blanchard and Kahn's verdicts."""
    verdicts = [
        Rejection(is_singular | np.isnan(schur.roots).any(axis=1), _UNDETERMINED, Status.INDETERMINATE),
        Rejection(~schur.is_ordered, _ILL_CONDITIONED, Status.NOT_CONVERGED),
    ]
    unstable, needed = (np.abs(schur.roots) > STABLE_MODULUS).sum(axis=1), schur.roots.shape[1] - states
    for count in np.unique(unstable[unstable != needed]):
        status = Status.INDETERMINATE if count < needed else Status.EXPLOSIVE
        outcome = "many stable solutions" if count < needed else "no stable solution"
        reason = f"{outcome} (unstable roots: {count}; forward-looking variables: {needed})"
        verdicts.append(Rejection(unstable == count, reason, status))
    on_states = schur.z[:, :states, :states]
    inverse = solve_each(on_states, np.broadcast_to(np.eye(states), on_states.shape))
    has_rank = np.abs(inverse).max(axis=(1, 2), initial=0) < 1 / ZERO_PIVOT
    verdicts.append(Rejection(~has_rank, _RANK_FAILURE, Status.EXPLOSIVE))
    policy = schur.z[:, states:, :states] @ inverse
    # The decomposition mixes all variables, so it leaves rounding errors where there are exact zeros.
    noise = 1e-14 * np.abs(policy).max(axis=1, keepdims=True, initial=1)
    return np.where(np.abs(policy) < noise, 0.0, policy), verdicts


def _is_consistent(solution: FirstOrder, policy: Array) -> Array:
    """Whether the slopes reproduce the expectations that they were solved with."""
    system, units = solution.points.system, solution.units
    scale = units[:, None, system.states] / units[:, system.forward, None]
    gap = np.abs(solution.slopes[:, system.forward, : len(system.states)] - policy) * scale
    largest = (np.abs(policy) * scale).max(axis=(1, 2), initial=1)
    return (gap.max(axis=(1, 2), initial=0) <= 1e-7 * largest) & np.isfinite(solution.slopes).all(axis=(1, 2))
