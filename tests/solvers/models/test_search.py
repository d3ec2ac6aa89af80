"""Matching functions, parameter pairs, and the equations as the papers print them."""

import itertools

import numpy as np
import pytest
from pytest import approx

from tests.calibrations import ergodic, solved

PAIRS = (
    ("vacancy_cost", "steady_unemployment"),
    ("matching_efficiency", "steady_filling_rate"),
    ("unemployment_weight", "matching_elasticity"),
)


def test_ces_is_continuous_through_cobb_douglas():
    at_one = ergodic("dmp").sel(variable="u", moment=["mean", "std", "skewness"]).values
    slopes = []
    for step in (1e-4, 1e-6, -1e-6):
        near = ergodic("dmp", ces_sigma=1 + step).sel(variable="u", moment=["mean", "std", "skewness"]).values
        slopes.append((near - at_one) / step)
    assert slopes[1] == approx(slopes[0], rel=1e-2)
    assert slopes[2] == approx(slopes[0], rel=1e-2)
    nearest = ergodic("dmp", ces_sigma=1 + 1e-14).sel(variable="u", moment=["mean", "std", "skewness"])
    assert nearest.values == approx(at_one, rel=1e-9)


@pytest.mark.parametrize("sigma", [0.3, 1, 4])
def test_matches_follow_the_printed_function(sigma):
    solution = solved("dmp", ces_sigma=sigma, matching_elasticity=0.5)
    policy, p = solution.policy([0.05, 0.07]), solution.parameters
    u, v, weight = policy.state.values, policy.v.values, p["unemployment_weight"]
    r = 1 - 1 / sigma
    mean = u**weight * v ** (1 - weight) if sigma == 1 else (weight * u**r + (1 - weight) * v**r) ** (1 / r)
    assert policy.f.values * u == approx(p["matching_efficiency"] * mean, rel=1e-12)
    assert 1 - policy.elasticity.values == approx(
        (1 - weight) * (p["matching_efficiency"] / policy.q.values) ** r
    )


def test_den_haan_ramey_watson():
    policy = solved("dmp", matching="drw", drw_iota=1.3).policy([0.05, 0.07])
    u, v = policy.state.values, policy.v.values
    assert policy.f.values * u == approx(u * v / (u**1.3 + v**1.3) ** (1 / 1.3), rel=1e-12)
    assert 1 - policy.elasticity.values == approx(policy.q.values**1.3)


@pytest.mark.parametrize("model", ["dmp", "dmp_lee"])
def test_either_half_of_each_pair_gives_the_same_economy(model):
    base = solved(model, ces_sigma=0.7).parameters
    for chosen in itertools.product(*PAIRS):
        again = solved(model, ces_sigma=0.7, **{name: base[name] for name in chosen})
        assert again.parameters == approx(base, rel=1e-8, nan_ok=True), chosen


def test_targets_fix_the_steady_state():
    rng = np.random.default_rng(1)
    for elasticity, weight, sigma in rng.uniform([0.3, 0.05, 0.5], [0.7, 0.7, 5], (5, 3)):
        steady = solved(
            "dmp", matching_elasticity=elasticity, bargaining_weight=weight, ces_sigma=sigma
        ).steady_state
        assert [steady["u"], steady["q"], steady["elasticity"]] == approx(
            [0.0578, 0.3306, elasticity], rel=1e-10
        )


@pytest.mark.parametrize(
    "given", [{"matching_elasticity": 0.45}, {"unemployment_weight": 0.4, "ces_sigma": 2}]
)
def test_hosios_ties_the_weight_to_the_elasticity(given):
    solution = solved("dmp", bargaining_weight="hosios", **given)
    assert solution.parameters["bargaining_weight"] == approx(solution.steady_state["elasticity"], rel=1e-12)


@pytest.mark.parametrize("placement", ["bracket", "job_value"])
def test_lees_free_entry_in_both_forms(placement):
    solution = solved("dmp_lee", survival_applies_to=placement)
    p, steady = solution.parameters, solution.steady_state
    survival, cost, profit = 1 - p["separation_rate"], p["vacancy_cost"] / steady["q"], 1 - steady["w"]
    payoff = survival * (profit + cost) if placement == "bracket" else profit + survival * cost
    assert cost == approx(p["discount_factor"] * payoff, rel=1e-10)


def test_home_production_with_perfect_substitutes_is_a_flow_value():
    omega, benefit = 0.66, 0.4
    home = {"market_goods_weight": omega, "benefit": benefit}
    baseline = {"benefit": benefit + (1 - omega) / omega}

    def labour_market(**given):
        return ergodic("dmp", **given).sel(variable=["u", "theta", "w"], moment=["mean", "std"]).values

    assert labour_market(risk_aversion=0, **home) == approx(
        labour_market(risk_aversion=0, **baseline), rel=1e-9
    )
    # With risk aversion, home goods also cushion marginal utility, which moves volatility a little.
    assert labour_market(**home)[:, 0] == approx(labour_market(**baseline)[:, 0], rel=5e-3)
    assert labour_market(**home)[:, 1] == approx(labour_market(**baseline)[:, 1], rel=5e-2)
    # With no transfer, home goods are the same resource as a real benefit, at any risk aversion.
    real = labour_market(benefit=(1 - 0.52) / 0.52, benefit_is_resource=True)
    assert labour_market(market_goods_weight=0.52, benefit=0) == approx(real, rel=1e-8)


@pytest.mark.parametrize("e", [0.85, 1e-9, 0, -0.2])
def test_home_production_prices_as_in_appendix_c(e):
    omega = 0.7 if e > 0.5 else 0.98
    solution = solved(
        "dmp", market_goods_weight=omega, home_substitution=e, benefit=0.2, bargaining_weight=0.3
    )
    steady, p = solution.steady_state, solution.parameters
    flow = 0.2 + (1 - omega) / omega * (steady["c"] / steady["u"]) ** (1 - e)
    assert steady["w"] == approx(
        0.3 * (1 + p["vacancy_cost"] * p["discount_factor"] * steady["theta"]) + 0.7 * flow
    )

    today = solution.policy(0.06).isel(shock=3, state=0)
    tomorrow = solution.policy(today.u.item()).isel(state=0)

    def powered(each):
        return omega * each.c.values**e + (1 - omega) * each.u.values**e

    kernel = (
        p["discount_factor"]
        * (today.c.values / tomorrow.c.values) ** (1 - e)
        * powered(today)
        / powered(tomorrow)
    )
    assert solution.stochastic_discount_factor(0.06).values[3, :, 0] == approx(kernel, rel=1e-8)
