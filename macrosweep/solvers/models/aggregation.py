"""Complete markets in the RBC: each household's consumption, from its wealth and the economy's prices.

Each of H households has the consumption index X = φ/H + χ c, so that the indices add up to the
representative household's. With p the state prices, its Euler equations and its budget are

    X_t = X_0 g_t,   g_t = (p_t / β^t)^(−1/γ)        E Σ p_t c_t = wealth.

Wealth is the value of capital plus the present value of wages. Nothing imposes that consumption adds
up to the aggregate: it does so as closely as the solved policy satisfies its own Euler equation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.models.rbc import Rbc
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array, Values

MAX_PERIODS = 100_000
MAX_VALUES = 50_000_000


@dataclass(frozen=True)
class HouseholdPaths:
    """`consumption` is (period, household); `wealth` is each household's at the start, in goods."""

    consumption: Array
    wealth: Array
    aggregate_consumption: Array
    capital: Array


def household_consumption(
    rule: Rule, wealth: Any, shocks: Any, *, state: float | None = None
) -> HouseholdPaths:
    """Each household's consumption along `shocks`, positions in the chain with the lowest at 0.

    `wealth` gives the households' lifetime wealth in any unit: only their shares matter. `rule` holds
    one calibration, and `state` is the first period's capital, by default the steady state's.
    """
    economy = rule.economy
    if not isinstance(economy.model, Rbc):
        raise InputError("household consumption under complete markets needs the rbc model")
    p = economy.alone.p
    if p.intertemporal_elasticity is not None:
        raise InputError("household consumption needs time-additive utility: remove intertemporal_elasticity")
    shares, path = _shares(wealth), shock_indices(shocks, economy.z.shape[1])
    if len(shares) * len(path) > MAX_VALUES:
        raise InputError(f"households x periods is over the limit of {MAX_VALUES:,}")
    start = economy.steady_state.item() if state is None else state
    low, high = (end.item() for end in rule.bounds)
    if not low <= start <= high:
        raise InputError(f"state must lie where the model was solved, {low:.6g} to {high:.6g}, not {start!r}")

    capital, aggregate = _aggregate_path(rule, start, path)
    now = rule.at(np.full((1, 1, 1), start))
    annuity, wages, forced_losses, index_value = (each[0, path[0], 0] for each in _present_values(rule, now))
    # At an investment floor capital's price q is below 1, and its owners lose 1 − q on each good invested.
    capital_value = (now.r + p.depreciation + (1 - p.depreciation) * now.q)[0, path[0], 0] * start
    total = capital_value - forced_losses + wages

    index = p.cies_shift + p.cies_scale * aggregate
    growth = index / index[0]
    shift = p.cies_shift / len(shares)
    first_index = (p.cies_scale * shares * total + shift * annuity) * index[0] / index_value
    consumption = (np.outer(growth, first_index) - shift) / p.cies_scale
    return HouseholdPaths(consumption, shares * total, aggregate, capital)


def _present_values(rule: Rule, now: Values) -> list[Array]:
    """The worth at `now` of one good a period, wages, losses on investment and the consumption index."""
    quadrature, p = rule.quadrature, rule.economy.p
    later = quadrature.now
    tomorrow = quadrature.stencil_at(now.next_state)

    def flows(at: Values) -> list[Any]:
        return [1.0, at.w, (1 - at.q) * at.i, p.cies_shift + p.cies_scale * at.c]

    values = []
    for flow_today, flow in zip(flows(now), flows(later), strict=True):
        in_utils = quadrature.present_value(later.marginal_utility * flow, p.discount_factor)
        future = p.discount_factor * quadrature.expect(in_utils[None], tomorrow)[0]
        values.append(flow_today + future / now.marginal_utility)
    return values


def _aggregate_path(rule: Rule, start: float, path: Array) -> tuple[Array, Array]:
    capital, consumption = np.full(len(path) + 1, float(start)), np.empty(len(path))
    for period, shock in enumerate(path):
        now = rule.period(capital[period].reshape(1, 1, 1))
        capital[period + 1], consumption[period] = now.next_state[0, shock, 0], now.c[0, shock, 0]
    return capital[:-1], consumption


def _shares(wealth: Any) -> Array:
    values = _vector("wealth", wealth).astype(float)
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError("wealth must be finite and at least 0 for each household, and above 0 for some")
    values /= values.max()
    return values / values.sum()


def shock_indices(shocks: Any, states: int) -> Array:
    path = _vector("shocks", shocks)
    if len(path) > MAX_PERIODS:
        raise InputError(f"shocks has {len(path):,} periods, over the limit of {MAX_PERIODS:,}")
    wrong = ~np.isin(path, np.arange(states))
    if wrong.any():
        place = wrong.argmax()
        raise InputError(f"shocks[{place}] is {path[place]}; give positions in the chain, 0 to {states - 1}")
    return path.astype(int)


def _vector(name: str, value: Any) -> Array:
    try:
        vector = np.asarray(value)
    except ValueError:
        vector = np.empty(0)
    if vector.ndim != 1 or len(vector) == 0 or vector.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a list of one or more numbers")
    return vector
