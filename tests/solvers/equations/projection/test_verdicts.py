from dataclasses import replace

import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.solvers.equations.projection.judgement import judge
from tests.solvers.equations.projection.files import GROWTH, solve, written
from tests.solvers.equations.written import growth, sweep


def verdict_with(solution, **changes):
    accepted = solution._solved.accepted
    with np.errstate(all="ignore"):
        return judge(replace(accepted.rule, **changes), accepted.paths, solution.settings)


def test_the_degree_rises_until_the_errors_are_met(tmp_path):
    usual, tight = (
        solve(tmp_path, GROWTH, stderr_e=0.05, solver={"tolerance": each}) for each in (1e-3, 2e-6)
    )
    assert tight.arrays["degree"] > usual.arrays["degree"]
    assert tight.euler_error <= 2e-6 and tight.arrays["mean_euler_error"] <= 2e-8
    low = solve(tmp_path, GROWTH, stderr_e=0.05, solver={"degree": 2})
    assert low.status == "inaccurate" and "at degree 2" in low.reason


def test_the_error_is_that_of_the_stated_equation(tmp_path):
    solution = solve(tmp_path, GROWTH, stderr_e=0.05, solver={"degree": 2, "tolerance": 1.0})
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    c, k, z = solution._solved.accepted.paths.points[:, ::7, None]
    ahead = solution.policy({"k": np.repeat(k, 9), "z": (z + 0.05 * nodes / 0.9).ravel()})
    returns = 0.92 + 0.35 * np.exp(ahead.z.values.reshape(-1, 9)) * k**-0.65
    right = 0.97 * (ahead.c.values.reshape(-1, 9) ** -3 * returns) @ (weights / weights.sum())
    error = np.abs(right - c[:, 0] ** -3).mean() / right.mean()
    assert solution.arrays["mean_euler_error"].item() == pytest.approx(error, rel=0.15)


def test_a_rule_that_is_slightly_wrong_is_not_ok(tmp_path):
    solution = solve(tmp_path, GROWTH)
    rule = solution._solved.accepted.rule
    shift = 1e-3 * rule.linearised.sizes * (np.arange(len(rule.basis)) == 0)
    assert verdict_with(solution).status == Status.OK
    assert verdict_with(solution, coefficients=rule.coefficients + shift).status == Status.INACCURATE


def test_a_solution_on_the_unstable_root_is_not_ok_though_it_has_no_error(tmp_path):
    text = "var x; varexo e; model; x(+1) = 1.502*x - 0.501*x(-1) + e; end; shocks; var e; stderr 0.01; end;"
    solution = solve(tmp_path, text)
    rule = solution._solved.accepted.rule
    coefficients = np.zeros_like(rule.coefficients)
    slope = (1.002 - 0.5) / rule.basis.rotation.item()
    coefficients[0, :2] = slope * rule.basis.centre.item(), slope
    assert verdict_with(solution, coefficients=coefficients).status == Status.EXPLOSIVE


def test_a_simulation_that_explodes_is_not_ok(tmp_path):
    text = """var x y; varexo e; model; x = 0.9*x(-1) + x(-1)^2 + e; y = x(+1); end;
    shocks; var e; stderr 0.02; end;"""
    assert solve(tmp_path, text).status in ("explosive", "not_converged")
    assert solve(tmp_path, text, stderr_e=0.002).ok


def test_a_variable_that_becomes_undefined_is_named(tmp_path):
    text = """var x y; varexo e; model; x = 1 + 0.5*(x(-1) - 1) + e; y = log(x - 0.95); end;
    initval; x = 1; y = -3; end; shocks; var e; stderr 0.02; end;"""
    assert "y is undefined" in solve(tmp_path, text).reason


def test_shocks_in_percent_are_blamed(tmp_path):
    solution = solve(tmp_path, GROWTH, stderr_e=1)
    assert not solution.ok and "The s.d. of e (1) is large" in solution.reason


def test_a_unit_root_is_invalid(tmp_path):
    solution = solve(tmp_path, GROWTH, rho=0.99999)
    assert solution.status == "invalid" and "unit root" in solution.reason


def test_too_many_states_are_refused_with_the_estimate(tmp_path):
    text = "var x y; varexo e; model; x = 0.5*x(-30) + e; y = exp(x(+1)); end; initval; y = 1; end;"
    with pytest.raises(InputError, match=r"30 states.*5,456 terms.* GB"):
        macrosweep.solve(written(tmp_path, text), "newton")


@pytest.mark.parametrize(
    "text",
    [
        GROWTH.replace("stderr 0.02", "stderr 0"),
        "var c k; model; 1/c = 0.3*k^-0.7/c(+1); c + k = k(-1)^0.3; end; initval; k = 0.2; c = 0.4; end;",
        "var x; varexo e; model; x = 1 + e; end; shocks; var e; stderr 0.1; end;",
        "var x; varexo e; model; x = 0.5*x(+1) + 1 + e; end; shocks; var e; stderr 0.1; end;",
        "var x; varexo e; model; x = 0.5*x(-1) + 1 + e; end; shocks; var e; stderr 0.1; end;",
    ],
)
def test_models_without_shocks_states_or_leads(tmp_path, text):
    include = ["ergodic", "cycle", "policy", *["irf"] * ("varexo" in text)]
    exact, linear = solve(tmp_path, text, include=include), solve(tmp_path, text, "linear")
    assert exact.arrays["ergodic"][..., :2] == pytest.approx(linear.arrays["ergodic"][..., :2], abs=1e-9)


def test_a_point_does_not_depend_on_its_batch():
    both, alone = (sweep(growth(), "newton", rho=values) for values in ([0.5, 0.8], [0.8]))
    assert np.array_equal(both["ergodic"][1], alone["ergodic"][0])
