import numpy as np
import pytest

import macrosweep
from macrosweep.api.verification import verify
from macrosweep.errors import InputError, SolutionWarning
from tests.solvers.equations.projection.files import GROWTH, moment, solve, written

# Exactly, k = 0.3456 e^z k₋^0.36. So log k is an AR(2), and k is lognormal.
EXACT = """var c k z; varexo e; model; 1/c = 0.96*0.36*exp(z(+1))*k^-0.64/c(+1);
c + k = exp(z)*k(-1)^0.36; z = 0.9*z(-1) + e; end; initval; k = 0.2; c = 0.4; end;
shocks; var e; stderr 0.05; end;"""
SAVED = 0.96 * 0.36


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("exact"), EXACT, include=["ergodic", "policy"])


def test_ergodic_moments_are_within_their_stated_errors(tmp_path):
    variance = 0.05**2 * (1 + 0.324) / ((1 - 0.324) * (1 - 0.81) * (1 - 0.36**2))
    mean, spread = SAVED ** (1 / 0.64) * np.exp(variance / 2), np.expm1(variance)
    truth = {"mean": mean, "std": mean * np.sqrt(spread), "skewness": (spread + 3) * np.sqrt(spread)}
    truth["autocorrelation"] = np.expm1(variance * 1.26 / 1.324) / spread
    scores = []
    for seed in range(8):
        solution = solve(tmp_path, EXACT, simulation={"seed": seed})
        for name, value in truth.items():
            scores.append(
                (moment(solution, "k", name) - value) / moment(solution, "k", name, "ergodic_error")
            )
        assert moment(solution, "k", "std", "ergodic_error") < 0.005 * truth["std"]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 2


def test_slices_follow_the_exact_policy(exact):
    stored = exact.to_dataset()
    k, z = (stored.policy_state.sel(state=name).values for name in "kz")
    assert np.ptp(z) == pytest.approx(2 * 3.09 * 0.05 / np.sqrt(0.19), rel=0.15)
    found = stored.policy.sel(variable="k")
    assert found.sel(state="k").values == pytest.approx(SAVED * k**0.36, rel=1e-5)
    assert found.sel(state="z").values == pytest.approx(np.exp(0.9 * z) * exact.steady_state["k"], rel=1e-5)


def test_responses_from_any_state(exact):
    response = exact.irf(size=-2, state={"k": 0.03, "z": 0.1}, periods=6, relative=True)
    horizon = np.arange(1, 7)
    assert response.k.values[0] == pytest.approx(
        np.expm1(-0.1 * (0.9**horizon - 0.36**horizon) / 0.54), rel=1e-4
    )
    assert exact.irf(size=-2, state={"k": 0.03}).k[0, 0] == pytest.approx(
        SAVED * 0.03**0.36 * np.expm1(-0.1), rel=1e-4
    )


def test_far_states_are_solved_for_again(tmp_path):
    """With tiny shocks, the path from a third of the steady capital must obey the Euler equation."""
    path = solve(tmp_path, GROWTH, stderr_e=0.001).simulate({"e": np.zeros(30)}, state={"k": 2})
    c, k = path.c.values, path.k.values
    assert (c[1:] / c[:-1]) ** 3 == pytest.approx(0.97 * (0.92 + 0.35 * k[:-1] ** -0.65), rel=1e-3)
    assert k[-1] > 4.5


def test_a_state_without_a_solution_is_blank_with_a_warning(exact):
    with pytest.warns(SolutionWarning, match="blank"):
        assert np.isnan(exact.policy({"k": -1}).c).all()


def test_cycle_has_the_draws_of_a_perturbation(tmp_path):
    ours, local = (
        solve(tmp_path, GROWTH, method, ["cycle"], stderr_e=0.005) for method in ("newton", "third_order")
    )
    assert ours.arrays["cycle"] == pytest.approx(local.arrays["cycle"], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"include": ["irf"], "irf_state": 5.0}, "by name: k, z"),
        ({"include": ["irf"], "irf_state": {"c": 1}}, "not a state"),
        ({"include": ["irf"], "irf_shock": 1.0}, "irf_state"),
        ({"include": ["welfare"]}, "states no utility"),
        ({"include": ["filtered"]}, "needs one of these methods"),
    ],
)
def test_what_does_not_apply_is_refused(tmp_path, output, message):
    with pytest.raises(InputError, match=message):
        solve(tmp_path, GROWTH, output=output)


@pytest.mark.slow
def test_calibration_and_verify(tmp_path):
    spec = {
        "model": written(tmp_path, GROWTH),
        "solver": {"method": "newton"},
        "grid": {"rho": [0.5, 0.9]},
        "calibrate": {"free": ["stderr_e"], "targets": {"ergodic.c.std": 0.06}},
        "output": {"include": ["ergodic", "irf", "policy"], "irf_periods": 3},
    }
    ds = macrosweep.run(spec, tmp_path / "out", prefect=False, workers=1, quiet=True)
    assert ds.ergodic.sel(variable="c", moment="std").values == pytest.approx(0.06, rel=1e-4)
    result = verify(tmp_path / "out")
    assert (result["outcome"].sel(variation=["degree", "order"]) == "ok").all()
    change = result["change"].sel(statistic="ergodic.c.std")
    assert 0 < change.sel(variation="degree") < change.sel(variation="order") < 0.01
