import numpy as np
import pytest

from macrosweep.schema import Status
from macrosweep.solvers.equations.model import Equation
from macrosweep.solvers.symbolic.expressions import SteadyState
from tests.solvers.equations.written import Written, a, e, growth, p, q, rho, sweep, x, y, z


def capital(alpha, beta=0.96):
    return (alpha * beta) ** (1 / (1 - alpha))


def test_far_points_solve_from_a_fixed_guess():
    shares = np.array([0.02, 0.36, 0.7, 0.9, 0.98])
    found = sweep(growth(), alpha=shares)
    assert found["steady_state"][:, 0] == pytest.approx(capital(shares), rel=1e-10, abs=0)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_search_assumes_no_units(unit):
    found = sweep(growth(levels=lambda p: {"k": 0.2, "c": 0.4}), unit=unit)
    assert found["steady_state"][0, 0] == pytest.approx(unit * capital(0.36), rel=1e-10, abs=0)


def test_a_variable_without_a_guess_is_found():
    assert sweep(growth(levels=lambda p: {}))["steady_state"][0, 0] == pytest.approx(capital(0.36))


def test_continuation_keeps_to_the_branch_of_the_models_own_calibration():
    model = Written("x", [((x - a) ** 2, 1 + e)], levels=lambda p: {"x": 1.2}, a=0.0)
    assert sweep(model, a=[0, 1.5, -7])["steady_state"][:, 0] == pytest.approx([1, 2.5, -6])


def test_a_point_without_a_steady_state_names_an_equation():
    found = sweep(Written("x", [(x * x, a + e)], levels=lambda p: {"x": 1.0}, a=1.0), a=[4, -1])
    assert found["status"].tolist() == [Status.OK, Status.NO_STEADY_STATE]
    assert "equation 1" in found["reason"][1]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_stated_steady_state_is_checked_and_a_rounded_one_refined(unit):
    def levels(p):
        stock = capital(p.alpha) * np.array([1, 1 + 1e-6, 1.01, np.nan])
        return {"k": p.unit * stock, "c": p.unit * (stock**p.alpha - stock)}

    found = sweep(growth(levels=levels, stated=True), unit=[unit] * 4)
    assert found["steady_state"][:2, 0] == pytest.approx(unit * capital(0.36), rel=1e-11, abs=0)
    assert found["reason"][2:].tolist() == [
        "the stated steady state does not satisfy equation 1",
        "the stated steady state has no real value for k",
    ]


def test_rounding_noise_in_a_zero_is_no_failure():
    equations = [(y, 1 + e), (x, np.log(y)), (z, 2 * x)]
    model = Written("y x z", equations, levels=lambda p: {"y": 1.0, "x": 2e-16}, stated=True)
    assert sweep(model)["steady_state"].tolist() == [[1, 0, 0]]


def test_a_unit_root_keeps_its_guess():
    equations = [(p, p(-1) * q), (np.log(q), rho * np.log(q(-1)) + e)]
    model = Written("p q", equations, levels=lambda p: {"p": 5.0, "q": 1.1}, rho=0.5)
    found = sweep(model)["steady_state"][0]
    assert found[1] == pytest.approx(1) and 4 < found[0] < 6


@pytest.mark.parametrize("law", [x(-1) + e, (1 - rho) * SteadyState(x) + rho * x(-1) + e])
def test_a_level_that_its_equation_leaves_free_is_the_guess(law):
    model = Written(
        "x y", [(x, law), (y**3, 8 * x**3)], levels=lambda p: {"x": p.a.ravel(), "y": 1.0}, a=1.0, rho=0.3
    )
    found = sweep(model, a=[1, 1.1, 40])["steady_state"]
    assert found.ravel() == pytest.approx([1, 2, 1.1, 2.2, 40, 80], rel=1e-10)


def test_a_static_equation_pins_a_unit_root_and_must_agree_with_the_dynamic_one():
    model = Written("x", [Equation(x, rho * x(-1) + e, "the walk", static=x - 3)], rho=1.0)
    found = sweep(model, rho=[1, 0.5])
    assert found["steady_state"][0, 0] == 3
    assert "dynamic form of the walk" in found["reason"][1]


def test_impossible_correlations_are_invalid_and_perfect_ones_are_not():
    found = sweep(Written("x", [(x, e + z)], {"e": 1.0, "z": 2.0}), corr=[1, -1, 1.01])
    assert found["status"].tolist() == [Status.OK, Status.OK, Status.INVALID]
    assert found["ergodic"][:2, 0, 1] == pytest.approx([3, 1])


def test_an_unchecked_steady_state_is_used_with_a_warning_where_it_is_wrong():
    model = Written("x", [(x * x, a + e)], levels=lambda p: {"x": 2.0}, stated=True, a=4.0)
    model.checks_steady_state = False
    found = sweep(model, a=[4, 5])
    assert found["steady_state"][:, 0].tolist() == [2, 2]
    assert found["warning"][0] == "" and "does not satisfy equation 1" in found["warning"][1]


def test_a_difference_of_logs_of_negative_numbers_is_real():
    model = Written("x y", [(x, e - 2), (y, np.log(x) - np.log(a))], levels=lambda p: {"x": -1.0}, a=-1.0)
    assert sweep(model)["steady_state"][0] == pytest.approx([-2, np.log(2)])


def test_a_root_that_rounding_decides_is_no_steady_state():
    model = Written("x y", [(y, a + 0.2 - 0.3 + e), (np.exp(x), y)], levels=lambda p: {"y": 1.0}, a=1.0)
    found = sweep(model, a=[0.1, 0.1 + 1e-9])
    assert found["status"].tolist() == [Status.NO_STEADY_STATE, Status.OK]
    assert found["reason"][0].startswith("x has no steady state")


@pytest.mark.parametrize("bound", [1e12, np.inf])
def test_a_distant_bound_neither_hides_an_error_nor_makes_one(bound):
    model = Written(
        "x", [(x * x, np.minimum(a + e, bound))], levels=lambda p: {"x": 2**0.5}, stated=True, a=2.0
    )
    assert sweep(model, a=[2, 3])["status"].tolist() == [Status.OK, Status.NO_STEADY_STATE]
