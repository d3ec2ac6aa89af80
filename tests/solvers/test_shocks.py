import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import macrosweep
from macrosweep.solvers.shocks import rouwenhorst, stationary_distribution, tauchen
from tests.calibrations import ergodic, solved


@pytest.mark.parametrize(("states", "rho"), [(2, 0.8), (7, 0.8826), (25, 0.999), (5, -0.6)])
def test_rouwenhorst_has_the_moments_of_the_autoregression(states, rho):
    grid, transition = rouwenhorst(states, rho)
    assert transition.sum(axis=1) == approx(1)
    assert transition @ grid == approx(rho * grid, abs=1e-12)
    assert transition @ grid**2 - (rho * grid) ** 2 == approx(np.full(states, 1 - rho**2), abs=1e-12)
    assert stationary_distribution(transition) @ grid**2 == approx(1)


def test_tauchen_against_the_normal_distribution():
    grid, transition = tauchen(5, 0.6)
    edges = [-np.inf, -2.25, -0.75, 0.75, 2.25, np.inf]
    assert transition == approx(np.diff(norm.cdf(edges, loc=0.6 * grid[:, None], scale=0.8)), abs=1e-15)


def test_a_nearly_absorbing_chain_keeps_its_stationary_distribution():
    assert stationary_distribution(np.array([[1, 1e-30], [3e-30, 1]])) == approx([0.75, 0.25])


def test_an_explicit_chain_is_the_same_as_its_autoregression():
    explicit = ergodic("rbc", shock_values=[0.99, 1.01], shock_transition=[[0.9, 0.1], [0.1, 0.9]])
    assert explicit.values == approx(ergodic("rbc").values, rel=1e-7, abs=1e-9, nan_ok=True)


def test_an_asymmetric_chain_away_from_one():
    z = ergodic("rbc", shock_values=[1.2, 1.5], shock_transition=[[0.7, 0.3], [0.1, 0.9]]).sel(variable="z")
    assert z.sel(moment=["mean", "std", "autocorrelation"]).values == approx(
        [1.425, 0.3 * np.sqrt(3 / 16), 0.6]
    )


@pytest.mark.filterwarnings("ignore::macrosweep.SolutionWarning")
@pytest.mark.parametrize("method", ["newton", "linear", "policy_iteration"])
@pytest.mark.parametrize(("states", "rho"), [(2, 0.95), (3, 0.99), (9, 0.999)])
def test_a_chain_that_hardly_moves_keeps_its_own_distribution(method, states, rho):
    given = {"shock_method": "tauchen", "shock_states": states, "shock_persistence": rho, "shock_sd": 0.002}
    ds = solved("rbc", "ergodic", method=method, **given).to_dataset()
    chances, z = (
        stationary_distribution(tauchen(states, rho)[1]),
        ds.parameters.sel(parameter="shock_sd").item(),
    )
    z = 1 + z / np.sqrt(1 - rho**2) * tauchen(states, rho)[0]
    assert ds.ergodic.sel(variable="z").values[:2] == approx([1, np.sqrt(chances @ (z - 1) ** 2)], rel=1e-9)
    if method != "linear":
        # The shock is as good as permanent, so capital rests where it would under perfect foresight.
        resting = (0.33 * z / (1 / 0.99 - 1 + 0.025)) ** (1 / 0.67)
        assert ds.ergodic.sel(variable="k", moment="mean") == approx(chances @ resting, rel=1e-5)


def test_an_unfit_chain_is_measured_and_warned_of(command):
    with pytest.warns(macrosweep.SolutionWarning, match="3 times the AR.1.'s s.d."):
        ds = solved("rbc", "ergodic", shock_method="tauchen").to_dataset()
    z = ds.ergodic.sel(variable="z")
    assert z.sel(moment="std") == approx(0.01 * (1 + ds.chain_sd_gap.item()))
    assert z.sel(moment="autocorrelation") == approx(0.8 + ds.chain_persistence_gap.item())
    assert "Warning: Tauchen's chain" in command("solve", "rbc", "shock_method=tauchen").stdout


def test_a_run_counts_its_warnings_by_kind(command, tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text(
        'model = "rbc"\n[grid]\nshock_method = ["rouwenhorst", "tauchen"]\nshock_states = [2, 3, 15]\n'
        "[output]\ninclude = []"
    )
    words = ("--out", tmp_path / "out", "--workers", 1, "--no-prefect", "--block-size", 2)
    said = " ".join(command("run", spec, *words).stdout.split())
    assert "Warning for 2 points, e.g. at shock_method=tauchen, shock_states=2" in said


@pytest.mark.parametrize("given", [{}, {"shock_method": "rouwenhorst"}, {"shock_sd": 0, "shock_states": 2}])
def test_the_published_chain_and_exact_ones_pass_in_silence(given):
    assert solved("dmp_lee", **given).warnings == []


def test_tauchens_width():
    given = {"shock_method": "tauchen", "shock_states": 5, "shock_width": 1.9}
    ds = solved("rbc", "policy", **given).to_dataset()
    assert ds.shock_level.values == approx(1 + 0.019 * np.linspace(-1, 1, 5))
    assert abs(ds.chain_sd_gap) < 0.05
    with pytest.raises(macrosweep.InputError, match="only with shock_method"):
        macrosweep.solve("rbc", shock_width=2)


def test_rounded_rows_are_rescaled_and_worse_ones_named():
    def solution(stay):
        return solved("rbc", "ergodic", shock_values=[0.99, 1.01], shock_transition=[[0.9, 0.1], [0.1, stay]])

    with pytest.warns(macrosweep.SolutionWarning, match=r"rescaled.*row 2 sums to 1\.001$"):
        z = solution(0.901).to_dataset().ergodic.sel(variable="z", moment="mean")
    assert z == approx(0.99 + 0.02 * 0.1 / (0.1 + 0.1 / 1.001), rel=1e-12)
    with pytest.raises(macrosweep.InputError, match=r"row 2 .* its sum is 1\.0011"):
        solution(0.9011)
