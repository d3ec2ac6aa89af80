"""Statistics of a saver at a borrowing limit, where the state has a mass point and the policy a kink."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

from macrosweep import Model, Parameter, Variable, shock_parameters
from macrosweep.solvers.shocks import rouwenhorst
from tests.calibrations import solved

BETA, RATE = 0.94, 1.04


class Saver(Model):
    state = Variable("assets")
    state_limits = (-np.inf, np.inf)
    constraints = ("limit",)
    parameters = (
        Parameter("units", "mean income", 1.0),
        *shock_parameters(shock_persistence=0.6, shock_sd=0.1, shock_states=3),
    )
    variables = {name: Variable(name) for name in ("a", "c", "broke", "rich")}

    def steady_state(self, p):
        return {"state": 0 * p.units, "desired": p.units / np.sqrt(BETA * RATE)}

    def period(self, p, now):
        cash = p.units * now.z + RATE * now.state
        c = np.minimum(now.desired, cash)
        return {"a": now.state, "c": c, "next_state": cash - c}

    def inside_expectations(self, p, now):
        return {"marginal_utility": now.c**-2}

    def residuals(self, p, now, expected):
        return [now.desired * np.sqrt(BETA * RATE * expected.marginal_utility) - 1]

    def binding(self, p, now):
        return {"limit": now.c < now.desired}

    def report(self, p, now, expected):
        return {"broke": now.a < 1e-9 * p.units, "rich": now.a > 0.5 * p.units}


@cache
def by_endogenous_grid():
    """Assets, consumption (shock, assets) and the stationary mass."""
    grid, transition = rouwenhorst(3, 0.6)
    assets = np.concatenate([[0], np.linspace(1e-9, 2, 20_000)])
    c = cash = np.exp(grid * 0.1 / 0.8)[:, None] + RATE * assets
    for _ in range(200):
        desired = (BETA * RATE * transition @ c**-2) ** -0.5
        saved = np.array(
            [np.interp(have, assets + row, assets) for have, row in zip(cash, desired, strict=True)]
        )
        c = cash - saved
    place, mass = np.interp(saved, assets, np.arange(len(assets))), np.where(assets == 0, 1 / 3, 0 * c)
    cell = np.minimum(place.astype(int), len(assets) - 2)
    up, cell = (place - cell).ravel(), (cell + len(assets) * np.arange(3)[:, None]).ravel()
    for _ in range(300):
        moved = np.bincount(cell, mass.ravel() * (1 - up), c.size) + np.bincount(
            cell + 1, mass.ravel() * up, c.size
        )
        mass = transition.T @ moved.reshape(3, -1)
    return assets, c, mass


@pytest.mark.parametrize("units", [1, 1e-9, 1e9])
def test_the_mass_at_the_limit_and_in_the_tail(units):
    assets, _, mass = by_endogenous_grid()
    ds = solved(Saver, "ergodic", units=units).to_dataset()
    broke, rich = mass[:, 0].sum(), mass[:, assets > 0.5].sum()
    assert ds.ergodic.sel(variable=["broke", "rich"], moment="mean").values == approx([broke, rich], rel=0.01)
    assert ds.binding_share.item() == approx(broke, rel=0.01)


@pytest.mark.parametrize("units", [1, 1e-9, 1e9])
def test_saddles_take_slopes_from_inside_the_ergodic_set(units):
    assets, c, _ = by_endogenous_grid()
    ds = solved(Saver, "saddles", units=units).to_dataset()
    resting = ds.conditional_steady_state.sel(variable="a").values / units
    assert resting[0] == approx(0, abs=1e-9)
    top = np.searchsorted(assets, resting[2])
    slope = (c[2, top] - c[2, top - 10]) / (assets[top] - assets[top - 10])
    assert ds.saddle_slope_ratio.sel(variable="c") == approx(RATE / slope, rel=0.01)
    inside = ds.isel(node=slice(1, None))
    income = inside.shock_level + (RATE - 1) * inside.policy_state / units
    assert inside.nullcline.sel(variable="c").values / units == approx(income.values)
