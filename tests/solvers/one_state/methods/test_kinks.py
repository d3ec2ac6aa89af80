"""Binding constraints, checked from outside the solver."""

import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep.schema import Standard, Status
from macrosweep.solvers.one_state.methods.grid import judgement
from macrosweep.solvers.shocks import rouwenhorst
from tests.calibrations import DEEP_RECESSIONS, IRREVERSIBLE, ergodic, solve_many, solved

IRREGULAR = {"benefit": 0.9786, "matching_elasticity": 0.69, "ces_sigma": 1.2, "bargaining_weight": 0.49}


@pytest.mark.parametrize(
    ("model", "given", "constraint"),
    [
        ("dmp", DEEP_RECESSIONS, "zero_vacancies"),
        ("dmp", {"benefit": 0.98, "ces_sigma": 5, "bargaining_weight": 0.05}, "finding_cap"),
        ("dmp_lee", {"benefit": 0.93}, "zero_vacancies"),
    ],
)
def test_the_complementarity_conditions_hold(model, given, constraint):
    solution = solved(model, "ergodic", **given)
    assert solution.to_dataset().binding_share.sel(constraint=constraint) > 0.005
    policy = solution.policy(np.linspace(0.045, 0.15, 9))
    assert (
        (policy.v >= 0).all() and (policy.multiplier >= 0).all() and (policy.v * policy.multiplier == 0).all()
    )
    assert (policy.f <= 1).all() and (policy.q <= 1 + 1e-12).all()


def test_job_creation_holds_as_printed_where_vacancies_hit_zero():
    solution = solved("dmp", **DEEP_RECESSIONS)
    assert solution.solved_by == "local_basis"
    p, today = solution.parameters, solution.policy(0.08).isel(state=0)
    later = solution.policy(today.u.values)
    weights = (
        rouwenhorst(7, p["shock_persistence"])[1] * p["discount_factor"] * (today.c.values / later.c.values).T
    )
    kappa, eta = p["vacancy_cost"], p["bargaining_weight"]
    wage = eta * (today.z + kappa * (weights * later.theta.values.T).sum(axis=1)) + (1 - eta) * p["benefit"]
    future = (weights * ((kappa - later.multiplier) / later.q).values.T).sum(axis=1)
    assert (today.multiplier > 0).sum() == 2
    assert ((kappa - today.multiplier) / today.q).values == approx(
        (today.z - wage + (1 - p["separation_rate"]) * future).values, abs=1e-6
    )


def test_a_hard_point_agrees_with_fine_policy_iteration():
    def moments(**method):
        return ergodic("dmp", **DEEP_RECESSIONS, **method).sel(variable="u", moment=["mean", "std"]).values

    assert moments() == approx(moments(method="policy_iteration", solver={"nodes": 801}), rel=1e-3)


def test_risk_neutral_tightness_can_rest_inside_the_range_where_q_is_one():
    solution = solved("dmp", "ergodic", risk_aversion=0, **IRREGULAR)
    assert solution.to_dataset().binding_share.sel(constraint="filling_cap") > 0.05
    theta = solution.policy([0.06, 0.1]).theta.values
    assert theta[:, 0] == approx(theta[:, 1], abs=1e-3)


def test_several_equilibria_go_on_record_and_an_arbitrary_one_is_not_ok():
    assert solved("dmp").arrays["multiplicity_share"] == 0
    assert 0 < solved("dmp", **DEEP_RECESSIONS).arrays["multiplicity_share"] < 1e-3
    assert macrosweep.solve("dmp", **IRREGULAR).status == "indeterminate"
    with pytest.warns(macrosweep.SolutionWarning, match="several equilibria"):
        anything = macrosweep.solve(
            "dmp", solver={"kink_tolerance": 1e-2, "grid_tolerance": 1.0}, **IRREGULAR
        )
    assert anything.ok and anything.arrays["multiplicity_share"] > 0.01


def test_an_equilibrium_that_moves_with_the_grid_is_not_ok():
    given = {"benefit": 0.97, "matching_elasticity": 0.8, "ces_sigma": 0.609, "bargaining_weight": 0.32}
    solution = macrosweep.solve("dmp", solver={"kink_tolerance": 1e-2}, **given)
    assert solution.status == "indeterminate"
    assert "on another grid" in solution.reason
    assert solution.arrays["grid_sensitivity"] > 2.5e-3
    assert np.isnan(solution.arrays["ergodic"]).all()


def test_an_irregular_equilibrium_must_also_agree_with_a_fine_grid(monkeypatch):
    """Which real points differ only there depends on rounding, so the moments are given."""
    moments = iter([1.001, 1.0, 1.03, 1.0])
    monkeypatch.setattr(judgement, "_state_moments", lambda rule: np.array([next(moments)]))
    solution = macrosweep.solve("dmp", solver={"kink_tolerance": 1e-2}, **IRREGULAR)
    assert solution.status == "indeterminate"
    assert solution.arrays["grid_sensitivity"] == approx(0.03)


def test_a_jump_that_has_to_travel_along_the_nodes_is_waited_for():
    given = {"benefit": 0.985, "ces_sigma": 0.4 * 12.5 ** (5 / 6), "bargaining_weight": 0.32}
    assert solved("dmp", cap_filling_rate=False, **given).arrays["mean_euler_error"] < 1e-6


def test_a_sample_of_hard_points_without_the_cap_is_ok():
    rng = np.random.default_rng(5)
    low, high = [0.975, 0.3, 0.4, 0.05], [0.985, 0.8, 5, 0.5]
    names = ("benefit", "matching_elasticity", "ces_sigma", "bargaining_weight")
    found = solve_many(
        "dmp", dict(zip(names, rng.uniform(low, high, (25, 4)).T, strict=True)), cap_filling_rate=False
    )
    assert (found["status"] == Status.OK).all()
    assert (found["mean_euler_error"] <= 1e-5).all()
    assert ((found["judged_by"] == Standard.MEAN_ERROR) == (found["euler_error"] > 1e-6)).all()
    assert (found["binding_share"].sum(axis=1) > 0).sum() > 10


def test_the_investment_floor_has_a_kuhn_tucker_multiplier():
    solution = solved("rbc", **IRREVERSIBLE | {"investment_floor": 0.95, "shock_method": "rouwenhorst"})
    floor, today = 0.95 * solution.steady_state["i"], solution.policy(3.6).isel(state=0)
    assert (today.i >= floor - 1e-12).all()
    assert (today.multiplier > 0).values.tolist() == np.isclose(today.i, floor).tolist() != [False] * 7
    later = solution.policy(today.k_next.values)
    payoff = (later.c**-2 * (1 + later.r) - 0.9 * later.multiplier).values.T
    assert (today.c**-2 - today.multiplier).values == approx(
        0.96 * (rouwenhorst(7, 0.9)[1] * payoff).sum(axis=1), rel=3e-5
    )
