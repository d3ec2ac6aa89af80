"""The first-order solution, with its verdict and roots. Every method starts from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.equations.steady_state import Points
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.numerics.pencils import STABLE_MODULUS, ZERO_PIVOT, balance, ordered_qz
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.parameters import Array

_UNDETERMINED = (
    Status.INDETERMINATE,
    "the linearised equations do not determine the variables: look for a redundant equation",
)
_RANK_FAILURE = (Status.EXPLOSIVE, "the stable roots do not belong to the states (the rank condition fails)")
_INACCURATE = (Status.NOT_CONVERGED, "the linearised equations are too ill-conditioned to solve")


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
        """Solve matrix · x = right in balanced units, for a matrix shaped like `today`."""
        units = self.units[:, :, None]
        balanced = solve_each(self.rows * matrix * units.mT, self.rows * right)
        return self.without_noise(units * balanced)

    def without_noise(self, coefficients: Array) -> Array:
        """Zero what is rounding error beside other variables' coefficients, to keep constants constant."""
        sizes = np.abs(coefficients) / np.expand_dims(self.units, tuple(range(2, coefficients.ndim)))
        return np.where(sizes < 1e-14 * sizes.max(axis=1, keepdims=True), 0.0, coefficients)


def first_order(points: Points) -> tuple[FirstOrder, list[Rejection]]:
    """Linearise and solve. Return all the points, and those without a unique stable solution."""
    system = points.system
    states, forward, count = system.states, system.forward, len(system.variables)
    derivatives = system.derivatives(1)
    jacobian = derivatives.jacobian(derivatives(points.at_rest, (len(points),))[1])
    rejections = not_differentiable(system, ~np.isfinite(jacobian).all(axis=2))
    jacobian[~np.isfinite(jacobian)] = 0.0
    ahead, today, given = np.split(jacobian, [len(forward), len(forward) + count], axis=2)
    behind = given[:, :, : len(states)]

    sizes = np.abs(today)
    for columns, block in ((forward, ahead), (states, behind)):
        sizes[:, :, columns] = np.maximum(sizes[:, :, columns], np.abs(block))
    rows, units = balance(sizes)
    lead, lag, verdicts = _pencil(
        system, rows * ahead * units[..., forward], rows * today * units, rows * behind * units[..., states]
    )
    roots, policy = _stable_subspace(lead, lag, len(states), verdicts)
    policy = units[:, 0, forward, None] * policy / units[..., states]

    today = today.copy()
    today[:, :, states] += ahead @ policy
    solution = FirstOrder(points, np.empty_like(given), ahead, today, rows, units[:, 0], roots)
    solution.slopes[:] = solution.divide(today, -given)
    for row in np.flatnonzero(~_is_consistent(solution, policy)):
        verdicts[row] = verdicts[row] or _INACCURATE
    for verdict in dict.fromkeys(filter(None, verdicts)):
        rejections.append(Rejection(np.array([each == verdict for each in verdicts]), verdict[1], verdict[0]))
    return solution, rejections


def not_differentiable(system: System, undefined: Array) -> list[Rejection]:
    """Reject the points where an equation has no derivative, given a mask of shape (batch, equation)."""
    reason = "{} has no finite derivative at the steady state"
    return [
        Rejection(undefined[:, index], reason.format(system.equations[index].name), Status.NOT_CONVERGED)
        for index in np.flatnonzero(undefined.any(axis=0))
    ]


Verdicts = list[tuple[Status, str] | None]


def _pencil(system: System, ahead: Array, today: Array, behind: Array) -> tuple[Array, Array, Verdicts]:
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
    return lead, lag, [_UNDETERMINED if each else None for each in is_singular]


def _stable_subspace(lead: Array, lag: Array, states: int, verdicts: Verdicts) -> tuple[Array, Array]:
    """Return the sorted roots, and the forward variables as a function of the states. Fill in `verdicts`."""
    roots, bases = (
        np.full(lead.shape[:2], complex(np.nan, np.nan)),
        np.ones_like(lead) * np.eye(lead.shape[1]),
    )
    for row in range(len(lead) if lead.size else 0):
        try:
            if verdicts[row] is None:
                *_, bases[row], roots[row] = ordered_qz(lead[row], lag[row])
        except MacrosweepError as error:
            verdicts[row] = _UNDETERMINED if isinstance(error, InputError) else _INACCURATE
    inverse = solve_each(bases[:, :states, :states], np.ones((len(lead), 1, 1)) * np.eye(states))
    has_rank = np.abs(inverse).max(axis=(1, 2), initial=0) < 1 / ZERO_PIVOT
    needed = lead.shape[1] - states
    for row, unstable in enumerate((np.abs(roots) > STABLE_MODULUS).sum(axis=1)):
        if verdicts[row] is None and unstable != needed:
            status = Status.INDETERMINATE if unstable < needed else Status.EXPLOSIVE
            outcome = "many stable solutions" if unstable < needed else "no stable solution"
            verdicts[row] = (
                status,
                f"{outcome}: {unstable} unstable roots for {needed} forward-looking variables",
            )
        elif verdicts[row] is None and not has_rank[row]:
            verdicts[row] = _RANK_FAILURE
    order = np.lexsort((roots.imag, np.abs(roots)))
    return np.take_along_axis(roots, order, axis=1), bases[:, states:, :states] @ inverse


def _is_consistent(solution: FirstOrder, policy: Array) -> Array:
    """Whether the slopes reproduce the expectations that they were solved with."""
    system, units = solution.points.system, solution.units
    scale = units[:, None, system.states] / units[:, system.forward, None]
    gap = np.abs(solution.slopes[:, system.forward, : len(system.states)] - policy) * scale
    largest = (np.abs(policy) * scale).max(axis=(1, 2), initial=1)
    return (gap.max(axis=(1, 2), initial=0) <= 1e-7 * largest) & np.isfinite(solution.slopes).all(axis=(1, 2))
