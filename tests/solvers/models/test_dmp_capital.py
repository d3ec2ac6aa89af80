import numpy as np
import pytest

import macrosweep

pytestmark = pytest.mark.filterwarnings("ignore:Perturbation ignores")
ONLY_ERGODIC = {"include": ["ergodic"]}


def solve(method=None, **given):
    return macrosweep.solve("dmp_capital", method, **{"output": ONLY_ERGODIC, **given})


def moment(solution, variable, name):
    return float(solution.to_dataset().ergodic.sel(variable=variable, moment=name))


def test_the_reference_values():
    solution = solve(cap_filling_rate=False)
    steady = [solution.steady_state[name] for name in ("u", "theta", "k")]
    assert [*steady, solution.parameters["matching_efficiency"]] == pytest.approx(
        [0.05710491, 1.2641566, 402.01989, 0.3711868], rel=2e-7
    )
    found = solution.policy({"z": np.exp(np.array([-0.03, 0, 0.03]) / 0.9239)})
    assert found.theta.values == pytest.approx([0.8255, 1.2555, 1.7663], abs=3e-4)
    assert found.c.values == pytest.approx([6.5478, 6.6399, 6.7299], abs=2e-4)
    assert found.i.values == pytest.approx([2.9778, 3.1781, 3.3839], abs=2e-4)


def test_its_third_order_has_the_moments_that_dynare_gives():
    solution = solve("third_order")
    assert [moment(solution, "u", name) for name in ("mean", "std")] == pytest.approx(
        [0.06007, 0.01511], abs=1e-5
    )


@pytest.mark.parametrize("given", [{"ces_sigma": 0.5}, {"ces_sigma": 3, "bargaining_weight": "hosios"}])
def test_each_pair_can_be_given_either_way(given):
    first = solve("linear", steady_unemployment=0.06, **given)
    implied = {
        name: first.parameters[name]
        for name in ("vacancy_cost", "matching_efficiency", "unemployment_weight")
    }
    assert first.steady_state["u"] == pytest.approx(0.06, rel=1e-10)
    assert solve("linear", **implied, **given).steady_state == pytest.approx(first.steady_state, rel=1e-8)


def test_sigma_near_one_loses_no_digits():
    near, at = (solve("third_order", ces_sigma=each).arrays["ergodic"][0, :, :2] for each in (1 + 1e-12, 1))
    assert near == pytest.approx(at, rel=1e-9)


def test_linear_home_production_is_a_higher_benefit():
    """At e = 1 the flow value of unemployment is b + a (1 − ω)/ω, as in BRT's appendix C."""
    usual = solve("second_order", risk_aversion=0)
    product = 0.6112 * usual.steady_state["y"] / usual.steady_state["n"]
    home = solve(
        "second_order",
        risk_aversion=0,
        benefit=0.4,
        market_goods_weight=0.5,
        home_productivity=0.538 * product,
    )
    assert moment(home, "u", "std") == pytest.approx(moment(usual, "u", "std"), rel=1e-7)


def test_everything_at_once_respects_the_caps_and_the_equations():
    given = {"matching_elasticity": 0.65, "ces_sigma": 4, "steady_unemployment": 0.057, "separation_sd": 0.02}
    home = {"benefit": 0.6, "market_goods_weight": 0.5, "home_substitution": 0.9, "home_productivity": 1.5}
    solution = solve(separation_persistence=0.8, **given, **home)
    assert moment(solution, "s", "std") == pytest.approx(0.0328 * 0.02 / 0.6, rel=0.01)
    path = solution.simulate({"e_z": [-0.03] * 3 + [-0.02] + [0] * 8 + [0.04] * 3})
    assert path.v.min() == 0 and path.q.max() == 1 and path.f.max() <= 1
    assert (path.job_value.values[path.v == 0] < solution.parameters["vacancy_cost"]).all()


def test_welfare_has_the_second_orders_cost_of_cycles_for_small_shocks():
    small = {"shock_sd": 0.002, "risk_aversion": 2}
    stored = solve(
        output={"include": ["welfare"], "variables": ["u"]}, simulation={"samples": 400}, **small
    ).to_dataset()
    local = solve("second_order", **small)
    utility, steady = moment(local, "utility", "mean"), local.steady_state["utility"]
    value, cost = stored.welfare.values
    assert value == pytest.approx(utility / (1 - 0.9983), rel=1e-5)
    assert (
        abs(cost - ((1 - utility) / (1 - steady) - 1)) < 4 * stored.welfare_error.values[1] + 1e-5 < abs(cost)
    )


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"steady_unemployment": 0.001}, "job finding rate of 1 or more"),
        ({"market_goods_weight": 0.1}, "no vacancy covers its cost"),
    ],
)
def test_calibrations_without_a_steady_state_say_why(given, reason):
    assert reason in solve(**given).reason
