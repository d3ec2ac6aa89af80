"""The stationary equilibrium, on grids that are widened and refined until it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.households.distribution import Distribution
from macrosweep.solvers.households.market import Economy, Market, clear_market
from macrosweep.solvers.households.saving import Saving, Unsolved, solve_saving
from macrosweep.solvers.parameters import Array

FIRST_BINS = 200
# How far halving the distribution's bins may move the Gini, the share at the limit, and 10 log K.
DISTRIBUTION_TOLERANCE = 2e-3
MAX_CELLS = 170_000  # income states x bins
MAX_NODES = 40_000
_FIRST_SPAN = 128  # times the capital stock
_MAX_WIDENINGS = 8
_MAX_REFINEMENTS = 12
_MAX_SPLIT = 8


@dataclass(frozen=True)
class Equilibrium:
    """Without income risk there is no `distribution`: households keep whatever they start with."""

    economy: Economy
    capital: float
    saving: Saving
    distribution: Distribution | None
    euler_error: float
    mean_euler_error: float
    distribution_error: float

    def variables(self, assets: Array) -> Array:
        """Each variable (variable, shock, point) of households with assets (point,) or (shock, point)."""
        model, saved = self.economy.model, self.saving.saved(assets)
        values = model.household(self.economy.p, self.capital, self.economy.levels[:, None], assets, saved)
        return np.stack([np.broadcast_to(values[name], saved.shape) for name in model.variables])


def riskless_equilibrium(economy: Economy) -> Equilibrium:
    """With beta (1 + r) = 1, each household consumes its earnings and interest."""
    capital = economy.representative_capital
    if economy.least_capital() > capital:
        raise economy.beyond_natural_limit()
    problem = economy.problem(capital, asset_grid(economy, _FIRST_SPAN * capital, FIRST_BINS))
    saving = Saving(problem, problem.income[:, None] + problem.rate * problem.grid)
    errors = saving.euler_errors()
    return Equilibrium(economy, capital, saving, None, float(errors.max()), float(errors.mean()), 0.0)


def solve_equilibrium(economy: Economy, tolerance: float, bins: int) -> Equilibrium:
    """Solve on `bins` nodes, then refine the policy to `tolerance` and the distribution until it settles.

    The errors that come back may still be too large, when a grid has reached its limit.
    """
    # The first grid leaves room to halve its bins.
    market = _clear_on_wide_grid(economy, min(bins, MAX_CELLS // (2 * len(economy.levels))))
    change = np.inf
    for _ in range(_MAX_REFINEMENTS):
        grid = market.distribution.grid
        halve = change > DISTRIBUTION_TOLERANCE
        if halve:
            grid = asset_grid(economy, grid[-1], 2 * len(grid) - 1)
            if len(grid) * len(economy.levels) > MAX_CELLS:
                break
        # The margin leaves room for the kinks to move with the interest rate.
        nodes = _refined_nodes(economy, market.saving, tolerance / 2)
        coarse, market = market, clear_market(economy, nodes, grid, start=market)
        if halve:
            change = float(np.abs(_summary(market) - _summary(coarse)).max())
        accurate = market.saving.euler_errors().max() <= tolerance
        if change <= DISTRIBUTION_TOLERANCE and (accurate or len(nodes) == len(coarse.saving.problem.grid)):
            break
    if not np.isfinite(market.saving.steady_states()).all():
        raise _piling_up(market)
    errors = market.saving.euler_errors()
    largest, mean = float(errors.max()), _mean_error(market, errors)
    return Equilibrium(economy, market.capital, market.saving, market.distribution, largest, mean, change)


def asset_grid(economy: Economy, top: float, count: int) -> Array:
    """Nodes from the borrowing limit to `top`, evenly spaced in logs beyond a fifth of the capital stock."""
    pivot, bottom = economy.representative_capital / 5, 0.0 - economy.p.borrowing_limit
    return bottom + pivot * np.expm1(np.linspace(0, np.log1p((top - bottom) / pivot), count))


def _clear_on_wide_grid(economy: Economy, count: int) -> Market:
    """Widen the grid until it holds every conditional steady state, so that no household can leave it."""
    limit = economy.p.borrowing_limit
    span = _FIRST_SPAN * (economy.representative_capital + limit)
    market = None
    for _ in range(_MAX_WIDENINGS):
        grid = asset_grid(economy, span - limit, count)
        market = clear_market(economy, grid, grid, start=market)
        # The policy near the top rests on extrapolation, so keep well clear of it.
        if market.saving.steady_states().max() + limit <= span / 2:
            return market
        span *= 8
    assert market is not None
    raise _piling_up(market)


def _piling_up(market: Market) -> Unsolved:
    top = market.distribution.grid[-1]
    return Unsolved(f"the richest still save at the top of the asset grid ({top:.3g})", Status.INACCURATE)


def _refined_nodes(economy: Economy, saving: Saving, target: float) -> Array:
    """Split the intervals whose Euler error is over `target`, at fixed prices, until none is."""
    for _ in range(_MAX_REFINEMENTS):
        nodes = saving.problem.grid
        # A smooth interval's error falls with the square of its width. One with a kink comes back.
        pieces = np.clip(np.ceil(np.sqrt(saving.euler_errors().max(axis=0) / target)), 1, _MAX_SPLIT)
        if not len(nodes) <= pieces.sum() < MAX_NODES:
            break
        finer = np.interp(np.arange(pieces.sum() + 1), np.concatenate([[0], np.cumsum(pieces)]), nodes)
        problem = replace(saving.problem, grid=finer)
        saving = solve_saving(problem, saving.on_grid(finer), economy.max_iterations, tolerance=target / 100)
    return saving.problem.grid


def _summary(market: Market) -> Array:
    distribution = market.distribution
    return np.array(
        [10 * np.log(market.capital), distribution.gini(), distribution.share_at_limit(market.saving)]
    )


def _mean_error(market: Market, errors: Array) -> float:
    """Each household counts with the error of the interval it saves in; those at the limit have none."""
    distribution = market.distribution
    interval = np.searchsorted(market.saving.problem.grid, market.saving.saved(distribution.grid))
    padded = np.pad(errors, ((0, 0), (1, 0)))
    return float((distribution.mass * np.take_along_axis(padded, interval, axis=1)).sum())
