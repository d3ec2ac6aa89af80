"""One calibration of an economy of households, from its parameters to a solution or a reason."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Status
from macrosweep.solvers.households import statistics
from macrosweep.solvers.households.distribution import Distribution
from macrosweep.solvers.households.equilibrium import (
    DISTRIBUTION_TOLERANCE,
    FIRST_BINS,
    Equilibrium,
    riskless_equilibrium,
    solve_equilibrium,
)
from macrosweep.solvers.households.market import Economy
from macrosweep.solvers.households.saving import Unsolved
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.models.aiyagari import Aiyagari
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.shocks import markov_chain

MAX_ITERATIONS = 20_000
# Stands for an income of zero, as a share of the mean, so that marginal utility stays finite.
_LEAST_INCOME = 1e-12


@dataclass(frozen=True)
class HouseholdSolution:
    """`arrays` is this point's share of each result array, and `levels` are the levels of z."""

    status: Status
    reason: str = ""
    arrays: dict[str, Any] = field(default_factory=dict)
    levels: Array = field(default_factory=lambda: np.empty(0))
    equilibrium: Equilibrium | None = None

    def policy(self, states: Any) -> dict[str, Array]:
        """Each variable (shock, state) for a household that begins the period with these assets."""
        equilibrium, assets = self._solved(), np.ravel(np.asarray(states, dtype=float))
        low, high = equilibrium.saving.problem.grid[[0, -1]]
        outside = ~((assets >= low) & (assets <= high))
        if outside.any():
            raise InputError(
                f"assets must lie between the borrowing limit and the top of the grid, {low:.6g} to "
                f"{high:.6g}, not {assets[outside][0]:.6g}"
            )
        return dict(zip(equilibrium.economy.model.variables, equilibrium.variables(assets), strict=True))

    @property
    def distribution(self) -> Distribution:
        distribution = self._solved().distribution
        if distribution is None:
            raise MacrosweepError("without income risk, any distribution of wealth is stationary")
        return distribution

    def _solved(self) -> Equilibrium:
        if self.equilibrium is None:
            raise MacrosweepError(f"there is no solution ({self.status.label}): {self.reason}")
        return self.equilibrium


def solve(model: BaseModel, p: Values, settings: Settings) -> HouseholdSolution:
    """Solve a batch of one. Failures come back as a status and a reason."""
    assert isinstance(model, Aiyagari)
    solver = settings.solver
    tolerance = solver.tolerance or solver.kink_tolerance
    try:
        with np.errstate(all="ignore"):
            chain = markov_chain(p)
            levels = chain.levels[0]
            scalars = p.map(lambda value: value.reshape(())[()]).replace(labor=levels @ chain.stationary[0])
            earnings = np.maximum(levels, _LEAST_INCOME * scalars.labor)
            iterations = solver.max_iterations or MAX_ITERATIONS
            economy = Economy(model, scalars, earnings, chain.transition[0], iterations)
            _check_solvable(economy, levels)
            if levels[0] == levels[-1]:
                equilibrium = riskless_equilibrium(economy)
            else:
                equilibrium = solve_equilibrium(economy, tolerance, solver.nodes or FIRST_BINS)
    except Unsolved as failure:
        return HouseholdSolution(failure.status, str(failure))

    errors = {"euler_error": equilibrium.euler_error, "mean_euler_error": equilibrium.mean_euler_error}
    if reason := _inaccuracy(equilibrium, tolerance):
        return HouseholdSolution(Status.INACCURATE, reason, errors)
    nodes = {"nodes": len(equilibrium.saving.problem.grid)}
    return HouseholdSolution(
        Status.OK, "", errors | nodes | statistics.compute(equilibrium, settings), levels, equilibrium
    )


def _check_solvable(economy: Economy, levels: Array) -> None:
    if levels[0] < 0:
        raise Unsolved("shock_sd is so large that the lowest z is negative", Status.INVALID)
    if not np.isfinite(levels).all():
        raise Unsolved("shock_sd is so large that the highest z overflows", Status.INVALID)
    if np.isnan(economy.p.labor):
        reason = "the shock is too persistent for this chain to leave a state: use more shock_states"
        raise Unsolved(reason, Status.INVALID)
    if not 1e-100 < economy.representative_capital < 1e100:
        raise Unsolved("the capital stock is too large or too small to compute", Status.NO_STEADY_STATE)


def _inaccuracy(equilibrium: Equilibrium, tolerance: float) -> str | None:
    if not equilibrium.euler_error <= tolerance:
        return (
            f"the Euler error is {equilibrium.euler_error:.1e} on {len(equilibrium.saving.problem.grid):,} "
            f"nodes, above the tolerance of {tolerance:g}"
        )
    if not equilibrium.distribution_error <= DISTRIBUTION_TOLERANCE:
        return (
            f"the distribution of wealth still moves by {equilibrium.distribution_error:.1e} on the finest "
            f"grid, above the tolerance of {DISTRIBUTION_TOLERANCE:g}"
        )
    return None
