"""Each method against the others."""

import numpy as np
import pytest
from pytest import approx

import macrosweep
from tests.calibrations import EPSTEIN_ZIN, IRREVERSIBLE, ergodic, solved

PLANNER = {"allocation": "planner", "benefit_is_resource": True}


def state_moments(model, **given):
    return ergodic(model, **given).isel(variable=0).sel(moment=["mean", "std"]).values


@pytest.mark.parametrize(
    ("method", "model", "given"),
    [
        *(("policy_iteration", model, {}) for model in ("rbc", "dmp", "dmp_lee")),
        ("policy_iteration", "dmp", EPSTEIN_ZIN),
        ("policy_iteration", "rbc", IRREVERSIBLE | {"investment_floor": 0.95}),
        ("value_iteration", "rbc", {}),
        ("value_iteration", "rbc", {"risk_aversion": 3, "cies_shift": 1, "cies_scale": 2}),
        ("value_iteration", "rbc", IRREVERSIBLE),
        ("value_iteration", "dmp", PLANNER),
        ("value_iteration", "dmp", PLANNER | {"benefit": 0.985, "bargaining_weight": 0.3}),
        (
            "value_iteration",
            "dmp",
            PLANNER | {"benefit": 0.2, "market_goods_weight": 0.7, "home_substitution": 0.85},
        ),
        ("value_iteration", "dmp_lee", {"allocation": "planner"}),
    ],
)
def test_ergodic_moments_agree_with_newton(method, model, given):
    assert state_moments(model, method=method, **given) == approx(state_moments(model, **given), rel=1e-3)


@pytest.mark.parametrize(("model", "state"), [("rbc", "k"), ("dmp", "u"), ("dmp_lee", "u")])
def test_repeated_transition_follows_newton_along_its_path(model, state):
    solution = solved(model, "ergodic", method="repeated_transition")
    path = solution.path()
    same_shocks = solved(model).simulate(path.shock.values)
    for variable in (state, "c"):
        assert abs(path[variable] / same_shocks[variable] - 1).mean() < 1e-5
    moments = solution.to_dataset().ergodic.sel(variable=state, moment=["mean", "std"])
    assert moments.values == approx(state_moments(model), rel=1e-3)


def test_repeated_transition_detects_a_rare_shock():
    solution = macrosweep.solve("dmp", "repeated_transition", shock_states=15)
    assert solution.status == "not_converged"
    assert "path_periods" in solution.reason


def test_the_value_iteration_bound_is_small_and_on_record():
    assert 0 < solved("rbc", method="value_iteration").to_dataset().value_error_bound < 1e-8


def test_brts_own_grid_is_close_and_says_how_close():
    coarse = solved("dmp", "ergodic", method="policy_iteration", solver={"grid": "brt"})
    assert 1e-4 < coarse.euler_error < 1e-2
    assert coarse.arrays["ergodic"][0, 0, :2] == approx(state_moments("dmp"), rel=5e-3)
    outside = macrosweep.solve("dmp", "policy_iteration", solver={"grid": "brt"}, **PLANNER)
    assert outside.status == "inaccurate"
    assert "outside BRT's grid" in outside.reason


def test_linear_gives_the_rbcs_roots():
    alpha, beta, delta, gamma = 0.33, 0.99, 0.025, 2
    solution = solved("rbc", method="linear", risk_aversion=gamma)
    k, c = solution.steady_state["k"], solution.steady_state["c"]
    curvature = beta * c / gamma * alpha * (1 - alpha) * k ** (alpha - 2)
    exact = np.sort(np.roots([1, -(1 + 1 / beta + curvature), 1 / beta]))
    assert solution.to_dataset().eigenvalues.sel(part="real").values[:2] == approx(exact, rel=1e-8)
    assert c == approx(k**alpha - delta * k)
    full = solved("rbc", method="linear", depreciation=1).to_dataset()
    assert full.eigenvalues.sel(part="modulus").values[:2] == approx([alpha, 1 / (alpha * beta)], rel=1e-8)


def test_linear_reports_indeterminacy_with_its_roots():
    solution = macrosweep.solve("dmp", "linear", bargaining_weight=0.5, matching_elasticity=0.02)
    assert solution.status == "indeterminate"
    assert (solution.to_dataset().eigenvalues.sel(part="modulus").values[:2] < 1).all()


@pytest.mark.parametrize(
    ("model", "given"), [("rbc", {}), ("dmp", {}), ("dmp_lee", {}), ("dmp", EPSTEIN_ZIN)]
)
def test_the_global_solution_approaches_the_linear_one_quadratically(model, given):
    gaps, errors = [], []
    for sd in (2e-3, 2e-4):
        exact, linear = (
            solved(model, method=method, shock_sd=sd, **given) for method in ("newton", "linear")
        )
        state = next(iter(exact.steady_state.values())) * (1 + sd * np.array([-1, 1]))
        gaps.append(abs(exact.policy(state).c - linear.policy(state).c).max().item())
        errors.append(linear.euler_error)
    assert gaps[0] / gaps[1] == approx(100, rel=0.15)
    assert errors[0] / errors[1] == approx(100, rel=0.15)


def test_a_linear_economy_is_symmetric_and_a_tolerance_applies_to_it():
    moments = ergodic("dmp", method="linear").sel(variable="u")
    assert moments.sel(moment=["mean", "skewness"]).values == approx([0.0578, 0], abs=1e-9)
    assert macrosweep.solve("dmp", "linear", solver={"tolerance": 1e-6}).status == "inaccurate"
