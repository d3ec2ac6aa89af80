"""Values from a separate collocation solver, and closed forms."""

import numpy as np
import pytest
from pytest import approx

from tests.calibrations import IRREVERSIBLE, RISK_NEUTRAL_FIRMS, solved

PRINTED = (
    "vacancy_cost",
    "benefit",
    "bargaining_weight",
    "matching_efficiency",
    "unemployment_weight",
    "ces_sigma",
)


def mean_and_sd(solution, variable):
    return solution.to_dataset().ergodic.sel(variable=variable, moment=["mean", "std"]).values


@pytest.mark.parametrize(
    ("printed", "tightness", "mean", "sd"),
    [
        ((0.3493, 0.9302, 0.0534, 0.3811, 0.3, 1), [0.9784408, 1.5932807, 2.3565690], 0.0588276, 0.007274),
        (
            (0.3848, 0.9243, 0.0515, 0.3733, 0.2096, 0.5),
            [0.9757608, 1.6120049, 2.2591301],
            0.0587367,
            0.007185,
        ),
    ],
)
def test_dmp(printed, tightness, mean, sd):
    solution = solved("dmp", "ergodic", **dict(zip(PRINTED, printed, strict=True)))
    assert solution.policy(0.058).theta.values[[0, 3, 6], 0] == approx(tightness, rel=1e-6)
    assert list(mean_and_sd(solution, "u")) == [approx(mean, rel=1e-5), approx(sd, rel=1e-3)]


def test_dmp_lee():
    solution = solved("dmp_lee", "ergodic", "saddles")
    assert solution.steady_state["theta"] == approx(2.5070019, rel=1e-6)
    assert solution.policy(0.065).theta.values[[0, 5, 10], 0] == approx(
        [1.4601848, 2.5057998, 3.7427567], rel=1e-6
    )
    resting = solution.to_dataset().conditional_steady_state.sel(variable="u", shock=[0, 5, 10])
    assert resting.values == approx([0.0781804, 0.0650418, 0.0566144], rel=1e-6)
    assert list(mean_and_sd(solution, "u")) == [approx(0.0654157, rel=1e-5), approx(0.004248, rel=1e-3)]


def test_rbc():
    solution = solved("rbc", "ergodic", "saddles")
    ds = solution.to_dataset()
    assert solution.policy(28).c.values.ravel() == approx([2.2863591, 2.2932627], rel=1e-6)
    assert ds.conditional_steady_state.sel(variable="k").values == approx([27.650044, 29.057316], rel=1e-6)
    assert ds.conditional_steady_state.sel(variable="c").values == approx([2.269452, 2.343972], rel=1e-6)
    assert ds.perfect_foresight_steady_state.sel(variable="k").values == approx(
        [27.926352, 28.772570], rel=1e-6
    )
    assert list(mean_and_sd(solution, "k")) == [approx(28.349878, rel=1e-5), approx(0.27120, rel=1e-3)]


def test_irreversible_investment_matches_lee():
    solution = solved("rbc", "ergodic", **IRREVERSIBLE)
    assert mean_and_sd(solution, "i")[0] == approx(0.363, abs=0.005)
    assert mean_and_sd(solution, "c")[0] == approx(1.165, abs=0.005)
    assert solution.euler_error < 0.014 / 100


@pytest.mark.parametrize("method", ["newton", "policy_iteration", "value_iteration"])
def test_full_depreciation_has_a_closed_form(method):
    solution = solved("rbc", method=method, depreciation=1, shock_states=5, shock_sd=0.03)
    policy = solution.policy(np.linspace(0.12, 0.26, 9))
    exact = 0.33 * 0.99 * policy.shock_level * policy.state**0.33
    assert policy.k_next.values == approx(exact.values, rel=1e-6)


@pytest.mark.parametrize(
    ("given", "binds"),
    [
        ({}, False),
        ({"ces_sigma": 0.5}, False),
        ({"matching": "drw", "vacancy_cost": 0.5}, False),
        ({"benefit": 0.99, "vacancy_cost": 0.17, "matching_efficiency": 0.5}, True),
        (
            {"benefit": 0.995, "vacancy_cost": 0.06, "matching_efficiency": 0.45, "matching_elasticity": 0.7},
            True,
        ),
    ],
)
def test_proposition_3(given, binds):
    solution = solved("dmp", "ergodic", **RISK_NEUTRAL_FIRMS, **given)
    p, policy = solution.parameters, solution.policy([0.05, 0.08, 0.2])
    survival = p["discount_factor"] * (1 - p["separation_rate"])
    job_value = (1 - p["benefit"]) / (1 - survival) + (policy.z.values - 1) / (
        1 - survival * p["shock_persistence"]
    )
    corner = job_value < p["vacancy_cost"]
    assert corner.any() == binds
    assert policy.q.values == approx(np.where(corner, 1, p["vacancy_cost"] / job_value), rel=1e-6)
    assert policy.multiplier.values == approx(np.maximum(p["vacancy_cost"] - job_value, 0), abs=1e-7)
    assert ((policy.v.values == 0) == corner).all()
    chances = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
    share = solution.to_dataset().binding_share.sel(constraint="zero_vacancies")
    assert share.item() == approx(chances @ corner[:, 0], abs=1e-9)
