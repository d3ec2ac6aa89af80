from pathlib import Path

import numpy as np
import pytest

import macrosweep
from tests.solvers.equations.projection.files import (
    ASSET,
    GROWTH,
    SEARCH,
    TWO_CAPITALS,
    TWO_SECTORS,
    moment,
    solve,
)

COUNTRIES = str(Path(__file__).parents[4] / "examples" / "countries.mod")


def shocks(periods=300, **deviations):
    generator = np.random.default_rng(7)
    return {name: sd * generator.standard_normal(periods) for name, sd in deviations.items()}


def test_two_capitals_under_two_large_shocks(tmp_path):
    given = shocks(e_z=0.1, e_l=0.1)
    solution = solve(tmp_path, TWO_CAPITALS)
    path, steady = solution.simulate(given), solution.steady_state
    shares = np.sqrt(0.95 * np.array([0.1, 0.05]) * np.exp(0.1**2 / 2))
    k, h, labour = (steady["total"] + steady["gap"]) / 2, (steady["total"] - steady["gap"]) / 2, 0.0
    for period, (e_z, e_l) in enumerate(zip(*given.values(), strict=True)):
        labour = 0.7 * labour + e_l
        y = np.exp(e_z) / (0.1 / k + 0.05 / h + 0.5 * np.exp(-labour))
        k, h = shares * y
        found = [path[name].values[period] for name in ("c", "total", "gap")]
        assert found == pytest.approx([y - k - h, k + h, k - h], rel=1e-4)


def test_two_sectors_under_correlated_shocks_and_stochastic_volatility(tmp_path):
    given = shocks(e1=0.1, e2=0.15, e_s=0.1)
    solution = solve(tmp_path, TWO_SECTORS)
    path = solution.simulate(given)
    values = np.linalg.solve([[1, -0.96 * 0.6], [-0.96 * 0.4, 1]], [1, 1])
    x12, x21 = solution.steady_state["x12"], solution.steady_state["x21"]
    z1 = z2 = s = 0.0
    for period, (e1, e2, e_s) in enumerate(zip(*given.values(), strict=True)):
        z1, z2, s = 0.9 * z1 + np.exp(s) * e1, 0.5 * z2 + 0.2 * z1 + e2, 0.8 * s + e_s
        y1, y2 = np.exp(z1) * x12**0.4, np.exp(z2) * x21**0.6
        x12, x21 = (1 - 1 / values[1]) * y2, (1 - 1 / values[0]) * y1
        assert [path.c1.values[period], path.c2.values[period]] == pytest.approx(
            [y1 - x21, y2 - x12], rel=1e-4
        )


def test_an_asset_price_and_its_mean(tmp_path):
    solution = solve(tmp_path, ASSET)
    theta, rho, variance, horizon = -1.5, 0.5, 0.04**2, np.arange(1, 1500)
    slope = theta * rho * (1 - rho**horizon) / (1 - rho)
    risk = np.cumsum((theta * (1 - rho**horizon) / (1 - rho)) ** 2) * variance / 2
    weights = 0.95**horizon * np.exp(theta * 0.02 * horizon + risk)
    path = solution.simulate(shocks(e=0.04))
    assert path.p.values == pytest.approx(np.exp(np.outer(path.x - 0.02, slope)) @ weights, rel=1e-5)
    mean = weights @ np.exp(slope**2 * variance / (1 - rho**2) / 2)
    error = moment(solution, "p", "mean", "ergodic_error")
    assert abs(moment(solution, "p", "mean") - mean) < 4 * error + 1e-5 * mean
    assert error < 1e-5 * mean


def test_the_file_of_dmp_agrees_with_the_model_on_a_fine_chain(tmp_path):
    printed = {"vacancy_cost": 0.3493, "matching_efficiency": 0.3811, "unemployment_weight": 0.3}
    chain = macrosweep.solve("dmp", shock_states=41, output={"include": ["ergodic"]}, **printed)
    solution = solve(tmp_path, SEARCH)
    for name in ("u", "theta", "c"):
        assert moment(solution, name, "mean") == pytest.approx(moment(chain, name, "mean"), rel=0.002)
        assert moment(solution, name, "std") == pytest.approx(moment(chain, name, "std"), rel=0.01)


def test_as_shocks_shrink_the_third_order_is_approached_at_the_fourth_power(tmp_path):
    gaps = []
    for sd in (0.04, 0.02, 0.01):
        exact = solve(tmp_path, GROWTH, stderr_e=sd, solver={"tolerance": 1e-6})
        local = solve(tmp_path, GROWTH, "third_order", stderr_e=sd)
        given = shocks(100, e=sd)
        gaps.append(float(abs(exact.simulate(given).c / local.simulate(given).c - 1).max()))
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx(16, rel=0.25)
    assert gaps[-1] < 1e-5


@pytest.mark.parametrize("count", [2, 4, pytest.param(10, marks=pytest.mark.slow)])
def test_countries_are_alike(count):
    solution = macrosweep.solve(COUNTRIES, "newton", macros={"countries": count}, output={"include": []})
    assert solution.ok
    first, second = (solution.simulate({name: [0.02, 0, 0]}) for name in ("e_1", "e_2"))
    assert first.k_1.values == pytest.approx(second.k_2.values, rel=3e-4)
    assert first.c.values == pytest.approx(second.c.values, rel=3e-4)


def test_units_do_not_matter(tmp_path):
    scaled = GROWTH.replace("0.35*exp(z(+1))*k^-0.65", "0.35*exp(z(+1))*(k/1e6)^-0.65")
    scaled = scaled.replace("exp(z)*k(-1)^0.35", "1e6*exp(z)*(k(-1)/1e6)^0.35").replace(
        "6; c = 1.4", "6e6; c = 1.4e6"
    )
    given = shocks(50, e=0.02)
    usual, large = (solve(tmp_path, text).simulate(given).c.values for text in (GROWTH, scaled))
    assert large / 1e6 == pytest.approx(usual, rel=1e-6)


@pytest.mark.parametrize(
    "addition",
    [
        "w = 2*k + 1; v = w(-1)*c(+1)/(2*k(-1) + 1)/c(+1);",
        "w = log(k); v = exp(w(-1) - log(k(-1)))*(c(+1) + w(-1))^0;",
        "w = c(-2); v = sqrt(c(+2)^2 + e^2 + c^2)^0;",
    ],
)
def test_collinear_states_and_terms_that_cannot_be_separated_change_nothing(tmp_path, addition):
    text = GROWTH.replace("var c k z;", "var c k z w v;").replace("z = rho", f"{addition} z = rho")
    given = shocks(50, e=0.02)
    path = solve(tmp_path, text.replace("k = 6;", "k = 6; v = 1; w = 2;")).simulate(given)
    assert path.c.values == pytest.approx(solve(tmp_path, GROWTH).simulate(given).c.values, rel=2e-4)
    assert path.v.values == pytest.approx(1, abs=1e-4)


def test_an_expectation_that_holds_today_a_lag_and_an_innovation(tmp_path):
    text = """var x y; varexo e; model; x = 0.5*x(-1) + e; y = cos(x(+1) + x(-1) + 2*e); end;
    initval; y = 1; end; shocks; var e; stderr 0.1; end;"""
    given = shocks(50, e=0.1)
    path = solve(tmp_path, text).simulate(given)
    known = 0.5 * path.x.values + np.append(0, path.x.values[:-1]) + 2 * given["e"]
    assert path.y.values == pytest.approx(np.cos(known) * np.exp(-(0.1**2) / 2), abs=1e-4)
