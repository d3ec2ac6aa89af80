"""BRT's propositions and corollaries, on solved models at seeded random calibrations."""

import numpy as np
import pytest
from pytest import approx

from macrosweep.solvers.shocks import rouwenhorst
from tests.calibrations import RISK_NEUTRAL_FIRMS, solved

U = 0.0578
SEEDS = range(8)


def draw(seed, **fixed):
    rng = np.random.default_rng(seed)
    drawn = {
        "ces_sigma": float(np.exp(rng.uniform(np.log(0.3), np.log(5)))),
        "matching_elasticity": rng.uniform(0.3, 0.7),
        "benefit": rng.uniform(0.6, 0.92),
    }
    return drawn | fixed


def along_z(**given):
    solution = solved("dmp", **given)
    return solution.policy(U).isel(state=0), solution.parameters


@pytest.mark.parametrize("seed", SEEDS)
def test_1_sigma_has_no_first_order_effect(seed):
    def responses(**changes):
        irf = solved("dmp", method="linear", **draw(seed, **changes)).irf(periods=6)
        return irf[["u", "v", "f", "w", "c"]].to_array().values

    assert responses() == approx(responses(ces_sigma=1), rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_2_and_corollary_1_the_elasticity_moves_with_the_sign_of_sigma_less_one(seed):
    policy, p = along_z(**draw(seed))
    assert (np.diff(policy.theta) > 0).all()
    assert (np.sign(np.diff(1 - policy.elasticity)) == np.sign(p["ces_sigma"] - 1)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_3_the_value_of_a_job_is_linear_in_productivity(seed):
    policy, p = along_z(**draw(seed, **RISK_NEUTRAL_FIRMS))
    survival = p["discount_factor"] * (1 - p["separation_rate"])
    exact = (1 - p["benefit"]) / (1 - survival) + (policy.z - 1) / (1 - survival * p["shock_persistence"])
    assert (p["vacancy_cost"] / policy.q).values == approx(exact.values, rel=1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_4_and_5_curvature(seed):
    solution = solved("dmp", "shape", shock_sd=0.001, **draw(seed, **RISK_NEUTRAL_FIRMS))
    curvature, p = solution.to_dataset().curvature, solution.parameters
    signs = np.sign([p["ces_sigma"] - 0.5, p["ces_sigma"] * (1 - p["matching_elasticity"]) - 0.5])
    assert (np.sign(curvature.sel(source="solved").values) == signs).all()
    assert curvature.sel(source="solved").values == approx(curvature.sel(source="predicted").values, rel=2e-3)


def test_4_tightness_is_linear_at_sigma_one_half():
    policy, _ = along_z(**draw(0, ces_sigma=0.5, **RISK_NEUTRAL_FIRMS))
    assert np.diff(policy.theta, 2) == approx(0, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_corollary_2(seed):
    convex = seed % 2
    ends = ([4, 0.1, 0.45], [6, 0.3, 0.55]) if convex else ([0.3, 0.3, 0.7], [0.4, 0.4, 0.74])
    sigma, weight, phi = np.random.default_rng(seed).uniform(*ends)
    threshold = 1 / (2 * (1 - weight) * phi ** (1 - 1 / sigma))
    assert sigma > threshold if convex else sigma < threshold
    given = {"ces_sigma": sigma, "unemployment_weight": weight, "matching_efficiency": phi, "benefit": 0.6}
    policy, _ = along_z(shock_sd=0.002, **given, **RISK_NEUTRAL_FIRMS)
    assert (policy.q < 1).all() and (policy.f < 1).all()
    assert (np.sign(np.diff(policy.f, 2)) == (1 if convex else -1)).all()


def test_corollary_2_job_finding_is_linear_for_symmetric_cobb_douglas():
    policy, _ = along_z(matching_elasticity=0.5, **RISK_NEUTRAL_FIRMS)
    assert np.diff(policy.f, 2) == approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_corollary_3(seed):
    iota, benefit = np.random.default_rng(seed).uniform([1.01, 0.4], [2, 0.8])
    policy, _ = along_z(matching="drw", drw_iota=iota, benefit=benefit, **RISK_NEUTRAL_FIRMS)
    assert (np.diff(policy.f, 2) < 0).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_6_the_wedges_make_the_planners_allocation_privately_optimal(seed):
    """The firm's condition, as the proposition prints it, on the planner's solution."""
    given = draw(seed, cap_filling_rate=False)
    planner = solved(
        "dmp",
        allocation="planner",
        bargaining_weight=given["matching_elasticity"] * (0.6 + 0.07 * seed),
        **given,
    )
    p = planner.parameters
    eta, kappa, today = p["bargaining_weight"], p["vacancy_cost"], planner.policy(U).isel(state=0)
    assert (today.f < 1).all()
    assert today.vacancy_wedge.values == approx(((1 - eta) / (1 - today.elasticity) - 1).values)
    assert today.employment_wedge.values == approx((kappa * today.theta * today.vacancy_wedge).values)
    assert (np.sign(np.diff(today.vacancy_wedge)) == np.sign(1 - p["ces_sigma"])).all()
    margin = (1 - eta) / eta * today.elasticity.values / (1 - today.elasticity.values) - p["ces_sigma"]
    same_side = np.sign(margin[1:]) == np.sign(margin[:-1])
    assert (np.sign(np.diff(today.employment_wedge)) == np.sign(margin[1:]))[same_side].all()

    later = planner.policy(today.u.values)
    kept = (1 - p["separation_rate"]) * (1 + later.vacancy_wedge) * kappa / later.q
    payoff = (kept - kappa * eta * later.theta - later.employment_wedge) / later.c
    expected = (rouwenhorst(7, p["shock_persistence"])[1] * payoff.values.T).sum(axis=1)
    value = (1 - eta) * (today.z - p["benefit"]) + p["discount_factor"] * today.c * expected
    assert ((1 + today.vacancy_wedge) * kappa / today.q).values == approx(value.values, rel=1e-7)


def allocation(name, **given):
    return solved("dmp", allocation=name, **given).policy([0.05, 0.07])[["u", "v", "c"]].to_array().values


@pytest.mark.parametrize("seed", SEEDS)
def test_the_hosios_market_is_efficient_only_with_cobb_douglas(seed):
    given = draw(seed, bargaining_weight="hosios", ces_sigma=1)
    assert allocation("market", **given) == approx(allocation("planner", **given), rel=1e-7)
    given["ces_sigma"] = 0.5
    assert allocation("market", **given) != approx(allocation("planner", **given), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_market_with_wedges_is_efficient_for_any_ces(seed):
    given = draw(seed, bargaining_weight=0.1 + 0.07 * seed)
    assert allocation("wedges", **given) == approx(allocation("planner", **given), rel=1e-7)
