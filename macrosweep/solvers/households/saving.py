"""One household's saving problem at given prices, by the method of endogenous grid points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.kernels.compiling import kernel
from macrosweep.solvers.parameters import Array

# Assets respond to the policy like 1 / (1 - beta (1 + r)), so it must be far tighter than the market.
POLICY_TOLERANCE = 1e-12
# Where each interval is checked. A kink at any place in it shows at least 80% of its error.
OFF_NODES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class Unsolved(Exception):
    """A point that cannot be solved, with its reason and status."""

    def __init__(self, reason: str, status: Status = Status.NOT_CONVERGED) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Problem:
    """c + a' = (1 + rate) a + income[z] with a' >= grid[0], under CRRA utility."""

    grid: Array
    income: Array
    transition: Array
    rate: float
    discount_factor: float
    risk_aversion: float

    def implied_consumption(self, consumption: Array, saved: Array) -> Array:
        """What the Euler equation asks of those who save `saved` (sorted), given tomorrow's policy."""
        return _euler(consumption, saved, *self.arguments)

    @property
    def arguments(self) -> tuple[Array, Array, Array, float, float, float]:
        return self.grid, self.income, self.transition, self.rate, self.discount_factor, self.risk_aversion


@dataclass(frozen=True)
class Saving:
    """`consumption[z, j]` is that of the household which freely chooses to save `grid[j]`.

    The policy is linear between these points, so the kink where the limit starts to bind is exact.
    """

    problem: Problem
    consumption: Array

    @cached_property
    def holdings(self) -> Array:
        """The endogenous grid: the assets with which that household began the period."""
        problem = self.problem
        return (self.consumption + problem.grid - problem.income[:, None]) / (1 + problem.rate)

    def saved(self, assets: Array) -> Array:
        """Next period's assets (shock, point), capped at the top of the grid."""
        rows = np.broadcast_to(assets, (len(self.holdings), np.shape(assets)[-1]))
        return np.array(
            [np.interp(x, xp, self.problem.grid) for x, xp in zip(rows, self.holdings, strict=True)]
        )

    def on_grid(self, grid: Array) -> Array:
        """`consumption` on another grid, as a starting point."""
        return self.problem.implied_consumption(self.consumption, grid)

    def euler_errors(self) -> Array:
        """The largest error (shock, interval) between the nodes, as a share of consumption.

        Where the limit binds the Euler equation is an inequality, which holds by construction.
        """
        grid, consumption = self.problem.grid, self.consumption
        saved = grid[:-1, None] + np.diff(grid)[:, None] * OFF_NODES
        chosen = consumption[:, :-1, None] + np.diff(consumption)[:, :, None] * OFF_NODES
        implied = self.problem.implied_consumption(consumption, saved.ravel())
        return np.abs(implied.reshape(chosen.shape) / chosen - 1).max(axis=2)

    def steady_states(self) -> Array:
        """Where assets settle while each income lasts; infinite when that is beyond the grid."""
        grid = self.problem.grid
        settled = np.full(len(self.holdings), np.inf)
        for shock, growth in enumerate(grid - self.holdings):
            falling = np.flatnonzero(growth <= 0)
            if len(falling):
                around = [falling[0], max(falling[0] - 1, 0)]
                settled[shock] = np.interp(0.0, growth[around], grid[around])
        return settled


def solve_saving(
    problem: Problem, guess: Array | None, max_iterations: int, tolerance: float = POLICY_TOLERANCE
) -> Saving:
    if guess is None:
        spare = problem.income[:, None] + problem.rate * problem.grid[0]
        guess = spare + (1 - problem.discount_factor) * (problem.grid - problem.grid[0])
    consumption, change = _iterate(guess, max_iterations, tolerance, *problem.arguments)
    if not change <= tolerance:
        raise Unsolved(
            f"the households' policy at r = {problem.rate:.6g} did not settle "
            f"within {max_iterations:,} iterations"
        )
    return Saving(problem, consumption)


@kernel(error_model="numpy")
def _euler(
    consumption: Array,
    saved: Array,
    grid: Array,
    income: Array,
    transition: Array,
    rate: float,
    beta: float,
    gamma: float,
) -> Array:
    shocks, nodes = consumption.shape
    marginal = np.empty((shocks, len(saved)))
    for z in range(shocks):
        c = consumption[z]
        j = 0
        for i in range(len(saved)):
            cash = (1 + rate) * saved[i] + income[z]
            while j < nodes - 2 and c[j + 1] + grid[j + 1] < cash:
                j += 1
            beyond = cash - c[j] - grid[j]
            if beyond <= 0 and j == 0:
                marginal[z, i] = cash - grid[0]
            else:
                rise = c[j + 1] - c[j]
                marginal[z, i] = c[j] + beyond * rise / (rise + grid[j + 1] - grid[j])
    if gamma == 1:
        return 1 / (beta * (1 + rate) * (transition @ (1 / marginal)))
    # Relative to one income's consumption, so that high risk aversion does not overflow.
    unit = marginal[shocks // 2]
    return unit * (beta * (1 + rate) * (transition @ (marginal / unit) ** -gamma)) ** (-1 / gamma)


@kernel(error_model="numpy")
def _iterate(
    consumption: Array,
    max_iterations: int,
    tolerance: float,
    grid: Array,
    income: Array,
    transition: Array,
    rate: float,
    beta: float,
    gamma: float,
) -> tuple[Array, float]:
    change = np.inf
    for step in range(max_iterations):
        previous = consumption
        consumption = _euler(previous, grid, grid, income, transition, rate, beta, gamma)
        if step % 8 == 7 or step == max_iterations - 1:
            change = np.abs(consumption / previous - 1).max()
            if not change > tolerance:
                break
    return consumption, change
