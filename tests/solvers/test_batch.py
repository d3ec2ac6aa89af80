"""Statuses, and the independence of points."""

import warnings

import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep.schema import Status
from tests.calibrations import solve_many, solved

STATISTICS = ("steady_state", "ergodic", "cycle", "correlation", "binding_share")


def test_a_result_does_not_depend_on_its_batch():
    rng = np.random.default_rng(3)
    columns = {
        "benefit": np.linspace(0.96, 0.99, 10),
        "ces_sigma": rng.uniform(0.5, 3, 10),
        "shock_persistence": rng.uniform(0.8, 0.9, 10),
    }
    together = solve_many("dmp", columns, ("ergodic", "cycle"), cap_filling_rate=False)
    assert len(set(together["solved_by"])) == 2
    for row in range(10):
        alone = macrosweep.solve(
            "dmp", cap_filling_rate=False, **{name: values[row] for name, values in columns.items()}
        )
        for name in STATISTICS:
            assert together[name][row] == approx(alone.arrays[name][0], rel=1e-9, abs=1e-9, nan_ok=True), name


def test_failed_points_get_reasons_and_leave_their_neighbours_alone():
    columns = {
        "benefit": np.array([0.93, 1.2, -1, 0.93, 0.93]),
        "matching_elasticity": np.array([0.3, 0.3, 0.3, 0.02, 0.3]),
    }
    with warnings.catch_warnings(action="error"):
        found = solve_many("dmp", columns, ("ergodic", "cycle"), bargaining_weight=0.5)
    assert [Status(each).label for each in found["status"]] == [
        "ok",
        "no_steady_state",
        "invalid",
        "indeterminate",
        "ok",
    ]
    assert "no job is worth filling" in found["reason"][1]
    assert found["reason"][2] == "benefit must lie in [0, inf), not -1"
    for name in STATISTICS:
        assert np.isnan(found[name][1:4]).all()
        assert found[name][4] == approx(found[name][0], nan_ok=True)


def test_words_numbers_and_chains_of_different_lengths_share_a_batch():
    columns = {
        "bargaining_weight": [0.3, "hosios", 0.3],
        "shock_states": [3, 3, 5],
        "method": ["newton", "newton", "linear"],
    }
    found = solve_many("dmp", columns, ("ergodic", "policy"))
    assert (found["status"] == Status.OK).all()
    assert found["ergodic"][0] == approx(found["ergodic"][1], nan_ok=True)
    assert np.isfinite(found["shock_level"]).sum(axis=1).tolist() == [3, 3, 5]


@pytest.mark.parametrize(
    ("model", "given", "status", "words"),
    [
        ("dmp", {"steady_unemployment": 0.01}, "no_steady_state", "job finding rate of 1"),
        ("dmp", {"shock_sd": 0.5}, "invalid", "negative"),
        ("dmp_lee", {"shock_states": 2, "shock_persistence": 0.9999}, "invalid", "too persistent"),
        ("dmp_lee", {"ces_sigma": 0.3, "vacancy_cost": 50}, "no_steady_state", "covers its cost"),
        ("rbc", {"risk_aversion": 0}, "invalid", "risk_aversion above 0"),
        ("rbc", {"solver": {"tolerance": 1e-19}}, "inaccurate", "above the tolerance"),
        ("rbc", {"method": "policy_iteration", "solver": {"max_iterations": 3}}, "not_converged", "after 3"),
    ],
)
def test_a_point_that_is_not_ok_holds_no_numbers(model, given, status, words):
    solution = macrosweep.solve(model, **given)
    assert solution.status == status
    assert words in solution.reason
    assert all(np.isnan(solution.arrays[name]).all() for name in STATISTICS)


def test_a_tighter_tolerance_adds_nodes():
    loose, tight = solved("dmp_lee"), solved("dmp_lee", solver={"tolerance": 1e-13})
    assert tight.euler_error <= 1e-13 < loose.euler_error
    assert tight.arrays["nodes"] > loose.arrays["nodes"]


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        ("dpm", {}, "Did you mean 'dmp'"),
        ("dmp", {"benfit": 0.9}, "Did you mean 'benefit'"),
        ("dmp", {"sigma": 2}, "ces_sigma.*risk_aversion.*shock_sd"),
        ("dmp", {"beta": 0.9}, "discount_factor"),
        ("dmp", {"discount_factor": 1}, r"must lie in \(0, 1\)"),
        ("dmp", {"benefit": float("nan")}, "benefit"),
        ("dmp", {"vacancy_cost": 0.3, "steady_unemployment": 0.06}, "are a pair"),
        ("dmp", {"matching": "drw", "ces_sigma": 2}, "remove ces_sigma"),
        ("dmp", {"drw_iota": 2}, "applies only"),
        ("dmp", {"home_substitution": 0.5}, "market_goods_weight"),
        ("rbc", {"shock_values": [1, 2]}, "needs both"),
        ("rbc", {"shock_values": [1, 2], "shock_transition": [[0.5, 0.6], [0.5, 0.5]]}, "row 1"),
        ("rbc", {"shock_values": [1, 2], "shock_transition": [[1, 0], [0.5, 0.5]]}, "reached"),
        ("rbc", {"output": {"include": ["shape"]}}, "cannot be 'shape'"),
        ("rbc", {"simulation": {"aggregate": 200}}, "at least 4 observations"),
        ("dmp", {"method": "value_iteration"}, "planner"),
        ("dmp", {"method": "value_iteration", "allocation": "planner"}, "benefit_is_resource"),
        ("rbc", {"method": "value_iteration", "intertemporal_elasticity": 2}, "Epstein-Zin"),
        ("rbc", {"method": "linear", "output": {"include": ["welfare"]}}, "second order"),
        ("dmp", {"solver": {"nodes": 5000}, "shock_states": 99}, "over the limit"),
        ("aiyagari", {"method": "linear"}, "Choose from: newton"),
        ("dmp", {"output": {"irf_state": 7.5}}, r"irf_state.*\(0, 1\)"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, given, message):
    with pytest.raises(macrosweep.InputError, match=message):
        macrosweep.solve(model, **given)
