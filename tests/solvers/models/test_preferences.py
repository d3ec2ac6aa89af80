import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep.solvers.shocks import rouwenhorst
from tests.calibrations import EPSTEIN_ZIN, solved

STATES = {"rbc": [28.0, 28.6], "dmp": [0.05, 0.07], "dmp_lee": [0.06, 0.07]}


def policy(model, **given):
    return solved(model, **given).policy(STATES[model])[["c", "y", "risk_free_rate"]].to_array().values


@pytest.mark.parametrize("model", STATES)
@pytest.mark.parametrize("gamma", [0.5, 1, 4])
def test_epstein_zin_nests_crra(model, gamma):
    recursive = policy(model, risk_aversion=gamma, intertemporal_elasticity=1 / gamma)
    assert recursive == approx(policy(model, risk_aversion=gamma), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("unit", ["risk_aversion", "intertemporal_elasticity"])
def test_unit_limits_are_continuous(unit):
    assert policy("rbc", **EPSTEIN_ZIN | {unit: 1}) == approx(
        policy("rbc", **EPSTEIN_ZIN | {unit: 1 + 1e-9}), rel=1e-8
    )


def test_the_epstein_zin_discount_factor_against_a_value_found_by_plain_iteration():
    beta, gamma, rho = 0.95, 30, 0.5
    solution = solved(
        "rbc", discount_factor=beta, risk_aversion=gamma, intertemporal_elasticity=1 / rho, shock_sd=0.02
    )
    grid = solution.steady_state["k"] * np.linspace(0.8, 1.2, 801)
    rule, chances = solution.policy(grid), rouwenhorst(2, 0.8)[1]
    c, k_next = rule.c.values, rule.k_next.values

    def tomorrow(values):
        return np.array([[np.interp(k_next[z], grid, values[later]) for later in (0, 1)] for z in (0, 1)])

    value = c.copy()
    for _ in range(500):
        certain = np.einsum("zy,zyk->zk", chances, tomorrow(value) ** (1 - gamma)) ** (1 / (1 - gamma))
        value = ((1 - beta) * c ** (1 - rho) + beta * certain ** (1 - rho)) ** (1 / (1 - rho))
    textbook = (
        beta * (tomorrow(c) / c[:, None]) ** -rho * (certain[:, None] / tomorrow(value)) ** (gamma - rho)
    )
    assert solution.stochastic_discount_factor(grid).values[..., 400] == approx(textbook[..., 400], rel=1e-6)
    assert 1 + rule.risk_free_rate.values[:, 400] == approx(
        1 / (chances * textbook[..., 400]).sum(axis=1), rel=1e-6
    )
    assert (chances * textbook[..., 400] * (1 + tomorrow(rule.r.values)[..., 400])).sum(axis=1) == approx(
        1, abs=1e-6
    )


def test_the_early_resolution_premium_is_the_textbooks():
    beta, gamma, rho, c, x, y = 0.9, 5, 2, 1.0, 0.7, 1.4

    def lifetime(future):
        return ((1 - beta) * c ** (1 - rho) + beta * future ** (1 - rho)) ** (1 / (1 - rho))

    def certain(a, b):
        return ((a ** (1 - gamma) + b ** (1 - gamma)) / 2) ** (1 / (1 - gamma))

    premium = certain(lifetime(x), lifetime(y)) / lifetime(certain(x, y)) - 1
    assert macrosweep.early_resolution_premium(c, x, y, beta, gamma, rho) == approx(premium, rel=1e-10)


@pytest.mark.parametrize(("gamma", "sign"), [(1, -1), (2, 0), (6, 1)])
def test_the_premium_changes_sign_at_crra(gamma, sign):
    welfare = solved("rbc", "welfare", risk_aversion=gamma, intertemporal_elasticity=0.5).to_dataset().welfare
    assert np.sign(round(welfare.sel(measure="early_resolution_premium").item(), 14)) == sign


def test_generalised_cies_utility_satisfies_its_euler_equation():
    solution = solved("rbc", risk_aversion=3, cies_shift=1.5, cies_scale=2)
    today = solution.policy(28.2).isel(state=0)
    later = solution.policy(today.k_next.values)
    payoff = ((1.5 + 2 * later.c) ** -3 * (1 + later.r)).values.T
    assert (1.5 + 2 * today.c.values) ** -3 == approx(
        0.99 * (rouwenhorst(2, 0.8)[1] * payoff).sum(axis=1), rel=1e-8
    )
