"""The capital market: the interest rate at which households hold what firms rent."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.households.distribution import Distribution, stationary_distribution
from macrosweep.solvers.households.saving import Problem, Saving, Unsolved, solve_saving
from macrosweep.solvers.models.aiyagari import Aiyagari
from macrosweep.solvers.parameters import Array, Values

# Of the excess supply, as a share of the capital stock plus the borrowing limit.
MARKET_TOLERANCE = 1e-6
# The search is over log(K / least K - 1), because supply is unbounded as beta (1 + r) nears 1.
_FIRST_GUESS, _LOWEST, _HIGHEST = -3.0, -20.0, 20.0
_MAX_TRIALS = 80


@dataclass(frozen=True)
class Economy:
    """One calibration. `p` holds plain numbers and `labor`, the mean of the efficiency `levels`."""

    model: Aiyagari
    p: Values
    levels: Array
    transition: Array
    max_iterations: int

    @property
    def representative_capital(self) -> float:
        return self.model.capital_demand(self.p, 1 / self.p.discount_factor - 1)

    def problem(self, capital: float, grid: Array) -> Problem:
        firm = self.model.aggregates(self.p, capital)
        preferences = self.p.discount_factor, self.p.risk_aversion
        return Problem(grid, firm["w"] * self.levels, self.transition, firm["r"], *preferences)

    def least_capital(self) -> float:
        """With less, assets grow without bound, or the poorest cannot pay the interest on the limit."""
        from scipy.optimize import brentq

        def left_to_consume(capital: float) -> float:
            firm = self.model.aggregates(self.p, capital)
            return firm["w"] * self.levels.min() - firm["r"] * self.p.borrowing_limit

        least = enough = self.representative_capital
        while left_to_consume(enough) <= 0:
            enough *= 2
        if not np.isfinite(left_to_consume(enough)):
            raise self.beyond_natural_limit()
        return least if enough == least else brentq(left_to_consume, least, enough, rtol=1e-14, maxiter=2000)

    def beyond_natural_limit(self) -> Unsolved:
        return Unsolved(
            f"borrowing_limit = {self.p.borrowing_limit:.6g} is beyond the natural limit: the capital market "
            "clears only at a rate at which the lowest income cannot pay the interest on that debt",
            Status.NO_STEADY_STATE,
        )


@dataclass(frozen=True)
class Market:
    """Households' choices at the prices of one capital stock. `slope` is that of `excess` in `position`."""

    position: float
    capital: float
    saving: Saving
    distribution: Distribution
    excess: float
    slope: float


def clear_market(economy: Economy, nodes: Array, bins: Array, start: Market | None = None) -> Market:
    """Find the equilibrium with the policy on `nodes` and the distribution on `bins`.

    Secant steps, kept within the bracket found so far, need few trials from a coarser grid's answer.
    """
    least, limit = economy.least_capital(), economy.p.borrowing_limit
    position, slope = (start.position, start.slope) if start else (_FIRST_GUESS, -0.5)
    guess = start.saving.on_grid(nodes) if start else None
    oversupplied, undersupplied = -math.inf, math.inf
    last: Market | None = None
    for _ in range(_MAX_TRIALS):
        capital = least * (1 + math.exp(position))
        saving = solve_saving(economy.problem(capital, nodes), guess, economy.max_iterations)
        distribution = stationary_distribution(saving, bins)
        excess = 2 * (distribution.assets - capital) / (distribution.assets + capital + 2 * limit)
        if last:
            slope = (excess - last.excess) / (position - last.position)
        last, guess = Market(position, capital, saving, distribution, excess, slope), saving.consumption
        if abs(excess) <= MARKET_TOLERANCE:
            return last
        if excess > 0:
            oversupplied = position
        else:
            undersupplied = position
        step = -excess / slope if slope < 0 else math.copysign(math.inf, excess)
        position = float(np.clip(position + np.clip(step, -2, 2), _LOWEST, _HIGHEST))
        if not oversupplied < position < undersupplied:
            position = (oversupplied + undersupplied) / 2
        if not oversupplied < position < undersupplied:
            break
    if undersupplied == _LOWEST and least > economy.representative_capital:
        raise economy.beyond_natural_limit()
    raise Unsolved(
        f"the capital market did not clear: at r = {saving.problem.rate:.8g} households hold "
        f"{distribution.assets:.8g} and firms rent {capital:.8g}"
    )
