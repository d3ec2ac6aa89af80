"""From the parameters of an economy of households to its solution, or a reason."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from macrosweep.schema import ArraySpec, Layout, Status
from macrosweep.solvers.family import Outcome, Request, Solved, Statistic
from macrosweep.solvers.households.equilibrium import (
    DISTRIBUTION_TOLERANCE,
    FIRST_BINS,
    Equilibrium,
    riskless_equilibrium,
    solve_equilibrium,
)
from macrosweep.solvers.households.market import Economy
from macrosweep.solvers.households.saving import Unsolved
from macrosweep.solvers.households.solution import SolvedHouseholds
from macrosweep.solvers.households.statistics import Policy, Saddles
from macrosweep.solvers.markov.family import MarkovFamily
from macrosweep.solvers.models.aiyagari import Aiyagari
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import Settings, SolverSettings
from macrosweep.solvers.shocks import markov_chain
from macrosweep.solvers.statistics import cycle, ergodic

MAX_ITERATIONS = 20_000
# Stands for an income of zero, as a share of the mean, so that marginal utility stays finite.
_LEAST_INCOME = 1e-12
_LARGEST_GAP_IN_SHARES = 1e-6
_ARRAYS = {
    "wealth_gini": ArraySpec("Gini coefficient of wealth", units="1"),
    "mass_at_limit": ArraySpec("share of households at the borrowing limit", units="1"),
    "capital_gap": ArraySpec("capital over the representative household's, less 1", units="1"),
    "distribution_error": ArraySpec("change in the distribution when its bins were last halved", units="1"),
}


class Households(MarkovFamily[Aiyagari]):
    # The default method of every model; here it finds the interest rate, around endogenous grid points.
    methods = ("newton",)

    def statistics(self, model: Aiyagari) -> Mapping[str, Statistic[SolvedHouseholds]]:
        return {"ergodic": ergodic, "cycle": cycle, "policy": Policy(), "saddles": Saddles()}

    def layout(self, model: Aiyagari, request: Request) -> Layout:
        return super().layout(model, request) | Layout(_ARRAYS)

    def solve_on_chain(
        self, model: Aiyagari, p: Values, count: int, settings: Settings
    ) -> Iterator[Outcome[Solved]]:
        for rows in np.arange(count)[:, None]:
            try:
                yield _solve(model, p.take(rows), settings.solver).within(rows)
            except Unsolved as failure:
                yield Outcome(rows, failure.status, str(failure))

    def relative_cost(self, model: Aiyagari, method: str) -> float:
        return 50.0


def _solve(model: Aiyagari, p: Values, solver: SolverSettings) -> Outcome[Solved]:
    tolerance = solver.tolerance or solver.kink_tolerance
    chain = markov_chain(p)
    levels = chain.levels[0]
    scalars = p.map(lambda value: value.reshape(())[()]).replace(labor=levels @ chain.stationary[0])
    earnings = np.maximum(levels, _LEAST_INCOME * scalars.labor)
    economy = Economy(model, scalars, earnings, chain.transition[0], solver.max_iterations or MAX_ITERATIONS)
    _check_solvable(economy, levels)
    if levels[0] == levels[-1]:
        equilibrium = riskless_equilibrium(economy)
    else:
        equilibrium = solve_equilibrium(economy, tolerance, solver.nodes or FIRST_BINS)
    judged: Outcome[Solved] = Outcome(
        np.zeros(1, dtype=int),
        Status.OK,
        euler_error=equilibrium.euler_error,
        mean_euler_error=equilibrium.mean_euler_error,
    )
    if reason := _inaccuracy(equilibrium, chain.stationary[0], tolerance):
        return replace(judged, status=Status.INACCURATE, reason=reason)
    solved = SolvedHouseholds(equilibrium, levels)
    return replace(judged, solution=solved, solved_by="endogenous_grid", arrays=_own_arrays(solved))


def _own_arrays(solved: SolvedHouseholds) -> dict[str, Array]:
    equilibrium = solved.equilibrium
    found = {
        "nodes": len(equilibrium.saving.problem.grid),
        "shock_level": solved.levels,
        "capital_gap": equilibrium.capital / equilibrium.economy.representative_capital - 1,
    }
    if distribution := equilibrium.distribution:
        found["wealth_gini"] = distribution.gini()
        found["mass_at_limit"] = distribution.share_at_limit(equilibrium.saving)
        found["distribution_error"] = equilibrium.distribution_error
    return {name: np.asarray(value)[None] for name, value in found.items()}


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


def _inaccuracy(equilibrium: Equilibrium, chances: Array, tolerance: float) -> str | None:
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
    found = equilibrium.distribution
    if found and not np.abs(found.mass.sum(axis=1) - chances).max() < _LARGEST_GAP_IN_SHARES:
        return "the chain moves so rarely that the shares of incomes are not its own: use more shock_states"
    return None


FAMILY = Households()
