import numpy as np
from pytest import approx

from tests.calibrations import DEEP_RECESSIONS, solved

REAL = {"benefit_is_resource": True}


def welfare(model, **given):
    return solved(model, "welfare", **given).to_dataset().welfare.to_series()


def test_value_and_cost_of_cycles_under_full_depreciation():
    """log c is linear in log z, whose mean over the two states is known."""
    alpha, beta, sd = 0.33, 0.99, 0.03
    mean_log_z = np.log(1 - (sd / 0.6) ** 2) / 2
    steady = np.log(1 - alpha * beta) + alpha / (1 - alpha) * np.log(alpha * beta)
    found = welfare("rbc", depreciation=1, shock_sd=sd)
    assert found.value == approx((steady + mean_log_z / (1 - alpha)) / (1 - beta), rel=1e-8)
    assert found.cost_of_cycles == approx(np.expm1(-mean_log_z / (1 - alpha)), rel=1e-6)


def test_without_shocks_cycles_cost_nothing():
    solution = solved("dmp_lee", "welfare", shock_sd=0, risk_aversion=3)
    found = solution.to_dataset().welfare.to_series()
    assert found.cost_of_cycles == approx(0, abs=1e-9)
    assert found.value == approx((solution.steady_state["c"] ** -2 - 1) / -2 / (1 - 0.99 ** (1 / 3)))


def test_epstein_zin_welfare_nests_crra():
    exact = {"risk_aversion": 2, "solver": {"tolerance": 1e-12}, **REAL}
    recursive = welfare("dmp", intertemporal_elasticity=0.5, **exact)
    assert recursive.values == approx(welfare("dmp", **exact).values, rel=1e-8, abs=1e-9)


def test_the_gap_to_the_planner_is_zero_at_hosios_and_positive_elsewhere():
    technology = {"vacancy_cost": 0.1, "matching_efficiency": 0.38, "benefit": 0.9, **REAL}
    gaps = [
        welfare("dmp", bargaining_weight=eta, **technology).gap_to_planner for eta in (0.2, 0.25, 0.3, 0.4)
    ]
    assert gaps[2] == approx(0, abs=1e-9)
    assert gaps[0] > gaps[1] > 1e-6 < gaps[3]
    assert np.isnan(welfare("dmp").gap_to_planner)


def test_the_gap_counts_the_transition():
    """Without shocks the planner's value is the discounted sum along one path."""
    given = {"shock_sd": 0, "discount_factor": 0.98, **REAL}
    market = solved("dmp", "welfare", **given)
    path = solved("dmp", allocation="planner", **given).simulate(np.zeros(1500), market.steady_state["u"])
    gain = 0.02 * 0.98 ** np.arange(1500) @ np.log(path.c.values / market.steady_state["c"])
    assert market.to_dataset().welfare.sel(measure="gap_to_planner") == approx(np.expm1(gain), rel=1e-5)


def test_workers_get_their_nash_share():
    solution = solved("dmp", "welfare", "ergodic", risk_aversion=2)
    ds, p = solution.to_dataset(), solution.parameters
    found, eta = ds.welfare.to_series(), p["bargaining_weight"]
    quadrature = solution._solved.rule.quadrature
    job_value = quadrature.mean(p["vacancy_cost"] / quadrature.now.q).item()
    assert found.employed_value - found.unemployed_value == approx(eta / (1 - eta) * job_value, rel=1e-7)


def test_workers_values_without_shocks():
    solution = solved("dmp", "welfare", shock_sd=0)
    found, steady, beta, s, b = (
        solution.to_dataset().welfare.to_series(),
        solution.steady_state,
        0.9983,
        0.0326,
        0.9302,
    )
    moves = np.array([[1 - s, s], [steady["f"], 1 - steady["f"]]])
    values = np.linalg.solve(np.eye(2) - beta * moves, [steady["w"], b])
    assert [found.employed_value, found.unemployed_value] == approx(values)
    assert found.employed_value_after_tax == approx(values[0] - b * steady["u"] / (1 - beta))


def test_welfare_at_a_kink_agrees_across_methods():
    newton, iterated = (
        welfare("dmp", method=method, **DEEP_RECESSIONS, **REAL) for method in ("newton", "policy_iteration")
    )
    assert newton.gap_to_planner > 0
    assert newton.values == approx(iterated.values, rel=1e-3, abs=1e-9)
