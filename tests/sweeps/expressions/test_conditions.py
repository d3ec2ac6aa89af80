from pathlib import Path

import numpy as np
import pytest

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.claims import check_claim
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.expressions.conditions import assess
from macrosweep.sweeps.expressions.parser import parse_claim
from macrosweep.sweeps.expressions.responses import half_life
from macrosweep.sweeps.expressions.values import Points
from tests.in_process import swept
from tests.known_sweeps import failing, known_sweep

NEW_KEYNESIAN = str(Path(__file__).parents[3] / "examples" / "new_keynesian.mod")


def test_rounding_near_zero_decides_nothing():
    ds = swept({"model": "dmp", "grid": {"ces_sigma": [0.7, 1, 2]}, "output": {"include": ["ergodic"]}})
    skew = "ergodic.z.skewness"
    for claim in (f"{skew} == 0", f"1e9 * {skew} == 0", f"nondecreasing({skew}, ces_sigma)", f"{skew} <= 0"):
        assert ds.sweep.check(claim), claim
    assert ds.sweep.check(f"{skew} > 0 or {skew} < 0 or ergodic.z.mean - 1 != 0").passed == 0
    assert ds.sweep.check(f"1 / {skew} > 0").undefined == 3


def test_small_numbers_that_are_not_rounding_still_decide():
    ds = known_sweep({"a": [1e-20, 2e-20]}, y=lambda p: 1e9 * p.a, big=lambda p: 1e6 + 1e9 * p.a)
    ds["euler_error"] = 1e4 * ds.a
    for claim in ("increasing(steady_state.y, a)", "1e-30 * steady_state.y > 0", "a > 0", "euler_error > 0"):
        assert ds.sweep.check(claim), claim
    assert ds.sweep.check("steady_state.big - 1e6 == 0")


@pytest.mark.parametrize("value", [2**0.5, -(2**0.5), 1 / 3, 2e-7 / 3, 1234567.8])
def test_an_axis_value_may_be_written_as_it_is_printed(value):
    check = known_sweep(
        {"a": [value - abs(value) / 2, value, value + abs(value) / 2]}, y=lambda p: 1
    ).sweep.check
    counts = [check(f"a {op} {value:.6g}").passed for op in ("<", "<=", "==", ">=", ">")]
    assert counts == [1, 2, 1, 2, 1]
    assert check(f"steady_state.y > 0 where {value:.6g} >= a").passed == 2
    assert check(f"a == {value * (1 + 2e-5)!r}").passed == 0


def test_a_word_on_an_axis_compares_as_the_number_it_stands_for():
    grid = {"bargaining_weight": [0.1, "hosios"], "matching_elasticity": [0.3, 0.6]}
    check = swept({"model": "dmp", "grid": grid, "output": {"include": []}}).sweep.check
    assert (check("bargaining_weight > 0.4").passed, check('bargaining_weight == "hosios"').passed) == (1, 2)


def test_a_claim_about_status_is_tested_at_unsolved_points():
    ds = known_sweep(
        {"a": [1.0, 2, 3, 4]}, status=failing(lambda p: p.a < 2, Status.INDETERMINATE), y=lambda p: p.a
    )
    ds["status"][3] = Status.PENDING

    def tally(claim):
        found = ds.sweep.check(claim)
        return found.passed, found.failed, sum(found.unsolved.values())

    assert tally('status == "ok"') == tally("status != indeterminate") == (2, 1, 1)
    assert tally("status == ok and steady_state.y > 2") == (1, 2, 1)
    assert tally("status != ok or steady_state.y > 2") == (2, 1, 1)
    assert tally("status == ok or steady_state.y > 2") == (2, 0, 2)
    assert tally("steady_state.y > 0 where status == ok") == (2, 0, 1)
    for claim, message in (("status == 1", "status is a word"), ("status == 'okay'", "Did you mean 'ok'")):
        with pytest.raises(InputError, match=message):
            ds.sweep.check(claim)


def test_summaries_of_a_response_match_an_autoregression():
    rho = np.array([0.3, 0.8, 0.99])
    sweep = swept({"model": NEW_KEYNESIAN, "grid": {"rho": rho}, "output": {"include": ["irf"]}}).sweep
    assert sweep["peak(irf.e_r.r)"].values == pytest.approx(0.005)
    assert sweep["trough(irf.e_r.r)"].values == pytest.approx(0.005 * rho**11)
    assert sweep["sum(irf.e_r.r) / irf.e_r.0.r"].values == pytest.approx((1 - rho**12) / (1 - rho))
    expected = [*np.log(0.5) / np.log(rho[:2]), np.nan]
    assert sweep["half_life(irf.e_r.r)"].values == pytest.approx(expected, nan_ok=True)
    assert sweep["half_life(irf.e_i.r)"].isnull().all()
    assert sweep.table("peak(irf.e_r.r)")["peak(irf.e_r.r)"].tolist() == pytest.approx([0.005] * 3)
    for text, message in (
        ("peak(irf.r)", r"as in peak\(irf.e_r.x\)"),
        ("sum(steady_state.r)", "no horizons"),
    ):
        with pytest.raises(InputError, match=message):
            sweep[text]


SCALED = """
var y gap z r; varexo e; parameters unit rho;
unit = 1; rho = 0.5;
model;
  z = rho*z(-1) + e;
  r = 0.01 + 0.1*z;
  y = unit*(1 + z);
  gap = z/3 + z/7 - z*10/21;
end;
steady_state_model; z = 0; r = 0.01; y = unit; gap = 0; end;
shocks; var e; stderr 0.01; end;
stoch_simul(order=1, irf=12);
"""


@pytest.mark.parametrize("include", [["irf"], ["ergodic", "irf"]])
def test_verdicts_do_not_depend_on_the_units(include, tmp_path):
    (tmp_path / "scaled.mod").write_text(SCALED)
    grid = {"unit": [1e-12, 1, 1e9], "rho": [0.5, 0.8]}
    ds = swept({"model": str(tmp_path / "scaled.mod"), "grid": grid, "output": {"include": include}})
    ds["irf"].loc[{"variable": "gap"}] = 1e-17 * ds.irf.sel(variable="z", drop=True)
    claims = ["steady_state.y > 0", "irf.e.8.y > 0", "increasing(irf.e.8.y, rho)", "irf.e.2.gap == 0"]
    claims += ["abs(half_life(irf.e.y) - log(0.5) / log(rho)) < 1e-6"]
    claims += ["increasing(ergodic.y.std, rho)"] * ("ergodic" in include)
    for claim in claims:
        assert ds.sweep.check(claim).passed == 6, claim
    assert ds.sweep.table("half_life(irf.e.gap)")["half_life(irf.e.gap)"].isna().all()


def test_a_half_life_counts_from_the_largest_size():
    paths = np.array([[0, -1, -4, -3, -2, -1], [2, 0, 0, 0, 0, 0], [2, -2, 0, 0, 0, 0]])
    assert half_life(paths, np.arange(6)) == pytest.approx([2, 0.5, 0.25])


@pytest.fixture(scope="module")
def seeds():
    grid = {"seed": list(range(100)), "ces_sigma": [0.8, 1.0]}
    return swept(
        {"model": "dmp", "grid": grid, "simulation": {"samples": 20, "periods": 240}}
        | {"output": {"include": ["cycle"], "variables": ["u", "v", "w", "z"]}}
    )


@pytest.mark.parametrize(
    "claim",
    [
        "cycle.u.skewness > 0",
        "cycle.v.std / cycle.u.std > 1",
        "slope.u.z < 0",
        "increasing(cycle.u.skewness, ces_sigma)",
        "increasing(correlation.u.v, ces_sigma)",
    ],
)
def test_the_noise_of_a_margin_is_its_spread_over_seeds(seeds, claim):
    results = Results(seeds)
    _, margin, score = assess(parse_claim(claim, results.layout, results.axes), Points(seeds)).truth
    assert np.sqrt(np.mean((margin / score)[:, 0] ** 2)) == pytest.approx(margin[:, 0].std(), rel=0.25)


def test_points_within_noise_are_counted_and_may_be_left_undecided(seeds):
    one = Results(seeds.isel(seed=[0], ces_sigma=[0]))
    value, error = (one.ds[name].sel(variable="u", moment="std").item() for name in ("cycle", "cycle_error"))
    near, far = (f"cycle.u.std > {value - errors * error!r}" for errors in (0.999, 2.1))
    found = check_claim(one, near)
    assert (found.verdict, found.within_noise, found.samples_to_settle["all"]) == ("holds", 1, 81)
    assert "1 within sampling noise" in found.summary and "about 81 samples" in str(found)
    assert check_claim(one, near, beyond_noise=True).verdict == "undecided"
    assert check_claim(one, f"not {near}", beyond_noise=True).verdict == "undecided"
    assert check_claim(one, f"{far} or {near}", beyond_noise=True).verdict == "holds"
    assert check_claim(one, f"not {far}", beyond_noise=True).verdict == "fails"
    assert check_claim(Results(seeds), "nondecreasing(cycle.z.std, ces_sigma)", beyond_noise=True)


def test_a_run_without_standard_errors_says_so(seeds):
    old = Results(seeds.drop_vars(["cycle_error", "cycle_batches"]))
    assert check_claim(old, "cycle.u.std > 0").noise_unknown == 200
    assert check_claim(old, "cycle.u.std > 0", beyond_noise=True).verdict == "undecided"
    assert check_claim(old, "steady_state.u > 0", beyond_noise=True)
