"""The first-order solution, by QZ. Its Euler error is the nonlinear model's: the cost of linearising."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Standard, Status
from macrosweep.solvers.numerics.basis import Bounds, Chebyshev
from macrosweep.solvers.numerics.rational_expectations import solve_linear
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.first_order import UNIT_ROOT_BAND, Derivatives, LinearRule
from macrosweep.solvers.one_state.methods.outcome import ROOTS, Outcome
from macrosweep.solvers.one_state.methods.root_count import (
    NOT_LINEARISABLE,
    UNIT_ROOT,
    VERDICT_REASONS,
    binds_at_rest,
)
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings

CHECKED_STATES = 9
AT_A_KINK = "the steady state is at a kink, so it has no one linear solution: use newton"
WHILE_BINDING = "a constraint binds at the steady state, and no root is stable while it does: use newton"


def solve(economy: Economy, solver: SolverSettings, cover: Bounds | None = None) -> Iterator[Outcome]:
    derivatives = Derivatives.at_steady_state(economy)
    ahead, today = derivatives.pencil()
    size = ahead.shape[1]
    slopes, roots = np.full((len(economy), size - 1, 1), np.nan), np.full((len(economy), ROOTS, 3), np.nan)
    binds = binds_at_rest(economy)
    yield Outcome(np.flatnonzero(derivatives.is_kinked), Status.NOT_CONVERGED, AT_A_KINK)
    for row in np.flatnonzero(~derivatives.is_kinked):
        rows = np.array([row])
        try:
            # The state is predetermined, and each unknown has a forecast error.
            system = solve_linear(ahead[row], today[row], np.zeros((size, 1)), _forecast_errors(ahead[row]))
        except InputError:
            yield Outcome(rows, Status.NOT_CONVERGED, NOT_LINEARISABLE)
            continue
        smallest = system.eigenvalues[:ROOTS]
        roots[row, : len(smallest)] = np.stack([smallest.real, smallest.imag, np.abs(smallest)], axis=-1)
        if failure := _failure(system.verdict, np.abs(smallest[0]), binds[row]):
            yield Outcome(rows, *failure, solved_by="linear", arrays={"eigenvalues": roots[rows]})
        else:
            slopes[row] = system.stable_basis[1:] / system.stable_basis[0]
    rows = np.flatnonzero(np.isfinite(slopes).all(axis=(1, 2)))
    if len(rows):
        rule = LinearRule.from_slope(economy.take(rows), derivatives.take(rows), slopes[rows])
        yield from (each.within(rows) for each in _judge(rule, roots[rows], solver))


def _failure(verdict: str, smallest_root: float, binds: bool) -> tuple[Status, str] | None:
    if verdict == "determinate":
        return (Status.EXPLOSIVE, UNIT_ROOT) if smallest_root >= 1 - UNIT_ROOT_BAND else None
    if verdict == "explosive" and binds:
        return Status.NOT_CONVERGED, WHILE_BINDING
    status = Status[verdict.upper()]
    return status, VERDICT_REASONS[status]


def _forecast_errors(ahead: Array) -> Array:
    """A basis for how surprises in the unknowns enter the equations. A static unknown has none."""
    left, strength, _ = np.linalg.svd(np.nan_to_num(ahead[:, 1:]), full_matrices=False)
    return left[:, strength > 1e-9 * strength.max()]


def _judge(rule: LinearRule, roots: Array, solver: SolverSettings) -> Iterator[Outcome]:
    economy = rule.economy
    largest, mean = rule.largest_and_mean_error(rule.bounds.at(np.linspace(0, 1, CHECKED_STATES)))
    # A linear economy knows no limits on its state, and its moments are exact only on bounds that hold it.
    ends = rule.basis.between_nodes
    whole = bounds.around(
        economy, *bounds.conditional_steady_states(ends, rule.period(ends).next_state), limited=False
    )
    rule = replace(rule, basis=Chebyshev(whole, 2, in_logs=False))
    ok = largest <= (solver.tolerance or np.finfo(float).max)
    if ok.any():
        yield Outcome(
            np.flatnonzero(ok),
            Status.OK,
            "",
            rule.take(ok),
            "linear",
            largest[ok],
            mean[ok],
            {"eigenvalues": roots[ok]},
            Standard.LARGEST_ERROR if solver.tolerance else Standard.NONE,
        )
    for row in np.flatnonzero(~ok):
        reason = "the linear solution leaves the model's domain"
        if np.isfinite(largest[row]):
            reason = f"the Euler error is {largest[row]:.1e}, above the tolerance of {solver.tolerance:g}"
        rows = np.array([row])
        yield Outcome(
            rows,
            Status.INACCURATE,
            reason,
            None,
            "linear",
            largest[row],
            mean[row],
            {"eigenvalues": roots[rows]},
        )
