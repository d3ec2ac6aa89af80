import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import macrosweep
from macrosweep.api.verification import verify
from macrosweep.cli.app import build_app

EXAMPLE = Path(__file__).parents[2] / "examples" / "rbc_labour.py"
SPEC = {
    "model": "rbc",
    "cases": {"calm": {"shock_sd": 0.005}, "wild": {"shock_sd": 0.02}},
    "grid": {"capital_share": [0.3, 0.36, 7]},
    "calibrate": {"free": ["depreciation"], "targets": {"steady_state.k": 12}},
    "simulation": {"samples": 4},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("verified")
    macrosweep.run(SPEC, out, prefect=False, workers=1, quiet=True)
    return out


@pytest.fixture(scope="module")
def result(folder):
    return verify(folder)


def test_only_solved_points_are_tried_and_a_repeat_changes_nothing(result):
    assert result["point"].values.tolist() == [0, 1, 3, 4]
    assert result["location"].values[-1] == "case=wild, capital_share=0.36"
    assert (result["outcome"] == "ok").all()
    assert result["change"].sel(variation="repeat").max() < 1e-8


def test_each_variation_moves_what_it_should_and_nothing_else(result):
    change = result["change"]
    # Rouwenhorst's chain of n states has the AR(1)'s variance, and an excess kurtosis of -2/(n - 1).
    assert change.sel(statistic="ergodic.z.kurtosis", variation="shock_states") == pytest.approx(2 - 2 / 4)
    assert change.sel(statistic="ergodic.z.std", variation="shock_states") < 1e-10
    assert change.sel(statistic="ergodic.k.std", variation="seed") < 1e-10
    assert change.sel(statistic="cycle.y.std", variation="seed") > 1e-6
    assert 0 < change.sel(statistic="ergodic.k.mean", variation="nodes") < 1e-5
    assert 1e-9 < change.sel(statistic="ergodic.k.mean", variation="method") < 12e-3


def test_changes_are_set_beside_the_range_over_the_sweep(folder, result):
    assert result["sweep_range"].sel(statistic="ergodic.z.std") == pytest.approx(0.015 / np.sqrt(1 - 0.8**2))
    one = result.sel(statistic="cycle.y.std", variation="seed")
    assert one["share"] == pytest.approx(abs(one["again"] - one["stored"]).max() / one["sweep_range"])
    assert result["share"].sel(statistic="ergodic.z.mean").isnull().all()

    ds = macrosweep.open_sweep(folder)
    std = ds["cycle"].sel(moment="std")
    slope = ds["correlation"].sel(variable="c", other="y") * std.sel(variable="c") / std.sel(variable="y")
    assert verify(ds, "slope.c.y", points=1)["sweep_range"].item() == pytest.approx(slope.max() - slope.min())


def test_a_wrong_stored_number_is_caught(folder):
    ds = macrosweep.open_sweep(folder).load()
    ds["ergodic"].loc[{"case": "calm", "capital_share": 0.3, "variable": "k", "moment": "mean"}] += 0.5
    assert verify(ds, "ergodic.k.mean")["change"].sel(variation="repeat").item() == pytest.approx(0.5)


def test_a_statistic_that_turns_undefined_is_no_pass(folder):
    ds = macrosweep.open_sweep(folder).load()
    ds["ergodic"].loc[{"variable": "multiplier", "moment": "skewness"}] = 1.0
    assert np.isinf(verify(ds, "ergodic.multiplier.skewness", points=1)["change"]).all()


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        ([], 0, "shock_states (5 shock states): 1 of 1 points solved"),
        (["ergodic.k.std", "--tolerance", "0.05"], 0, "ergodic.k.std"),
        (["cycle.y.std", "--tolerance", "1e-9"], 1, "1 statistics move by more than"),
        (["cycle.y.sd"], 2, "Did you mean 'std'"),
        (["--points", "0"], 2, "points must be"),
    ],
)
def test_the_command(folder, arguments, code, text):
    done = CliRunner().invoke(build_app(), ["verify", str(folder), "--points", "1", *arguments])
    assert done.exit_code == code
    assert text in done.output


def test_a_selection_is_refused(folder):
    with pytest.raises(macrosweep.InputError, match="whole run"):
        verify(macrosweep.open_sweep(folder).isel(capital_share=[1, 0, 2]))


def test_code_inside_a_store_runs_only_when_trusted(folder, tmp_path):
    ds, mark = macrosweep.open_sweep(folder), tmp_path / "ran"
    source = f"open({str(mark)!r}, 'w').close()"
    ds.attrs["spec"] = json.dumps({"model": f"{EXAMPLE}:RbcLabour", "model_source": source})
    with pytest.raises(macrosweep.InputError, match="--trust-model"):
        verify(ds)
    assert not mark.exists()
    with pytest.raises(macrosweep.InputError, match="has no class"):
        verify(ds, trust_model=True)
    assert mark.exists()


def test_a_ratio_is_verified_as_the_ratio_of_its_parts(folder):
    result = verify(folder, ["cycle.c.std", "cycle.y.std", "cycle.c.std / cycle.y.std"], points=1)
    for name in ("stored", "again"):
        c, y, ratio = result[name].transpose("statistic", ...).values
        assert ratio == pytest.approx(c / y)
    ratios = macrosweep.open_sweep(folder).sweep["cycle.c.std / cycle.y.std"]
    assert result["sweep_range"][2] == pytest.approx(ratios.max() - ratios.min())


def test_a_claim_that_rests_on_the_chain_does_not_survive(folder, command):
    # The chain's excess kurtosis is -2 with two states, and -0.5 with five.
    fragile, sturdy = "ergodic.z.kurtosis < -1", "increasing(cycle.y.std, shock_sd)"
    result = verify(folder, [fragile, sturdy], points=1)
    assert result["survives"].values.tolist() == [False, True]
    assert result.sizes["point"] == 2, "the trend's neighbour is solved again too"
    assert result["flipped"].sel(claim=fragile).to_series().to_dict() == {
        name: 2 * (name == "shock_states") for name in result["variation"].values
    }
    printed = command("verify", folder, fragile, "--points", "1").output
    assert printed.splitlines()[1].startswith("  does not survive") and "1 of 1 under shock_states" in printed
    assert "ergodic.z.mean" not in printed and "repeat" not in printed.partition("statistics moved")[0]


def test_a_claim_about_a_fitted_parameter_is_not_said_to_survive(folder):
    result = verify(folder, ["depreciation > 0", "ergodic.k.mean"], points=1)
    assert not result["survives"].item() and result["claim_again"].isnull().all()


def test_the_closest_call_is_in_the_sample(folder):
    values = macrosweep.open_sweep(folder).sweep["ergodic.y.std"].values.ravel()
    for point in (0, 1):
        result = verify(
            folder, [f"ergodic.y.std > {values[point] * 0.99999:.12g}", "ergodic.y.std"], points=3
        )
        assert point in result["point"]


def test_a_stored_point_is_solved_again_with_its_fitted_parameters(folder):
    ds = macrosweep.open_sweep(folder)
    solution = ds.sweep.solution(case="wild", capital_share=0.36)
    assert solution.steady_state["k"] == pytest.approx(12, rel=1e-5)
    stored = ds.sel(case="wild", capital_share=0.36)
    np.testing.assert_allclose(solution.to_dataset().cycle, stored.cycle, atol=1e-8)
    assert stored.sweep.solution().steady_state == solution.steady_state
    assert ds.sweep.solution(shock_sd=0.02, capital_share="0.36").steady_state == solution.steady_state
    with pytest.raises(macrosweep.InputError, match="Give a value for case"):
        ds.sweep.solution(capital_share=0.3)
    with pytest.raises(macrosweep.InputError, match="no fitted parameters"):
        ds.sweep.solution(case="wild", capital_share=7)
    changed = ds.load().copy(deep=True)
    changed["ergodic"][...] += 1
    with pytest.warns(macrosweep.SolutionWarning, match="differs from the stored one in ergodic"):
        changed.sweep.solution(case="calm", capital_share=0.3)


def test_a_solution_runs_no_stored_code_unasked(folder, tmp_path):
    ds, mark = macrosweep.open_sweep(folder), tmp_path / "ran"
    untrusted = {"model": f"{EXAMPLE}:RbcLabour", "model_source": f"open({str(mark)!r}, 'w').close()"}
    ds.attrs["spec"] = json.dumps(json.loads(ds.attrs["spec"]) | untrusted)
    with pytest.raises(macrosweep.InputError, match="trust_model=True"):
        ds.sweep.solution(case="calm", capital_share=0.3)
    assert not mark.exists()
