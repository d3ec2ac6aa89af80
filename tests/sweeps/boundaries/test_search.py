from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.boundaries.bracketing import BRACKET, located, narrow
from macrosweep.sweeps.boundaries.frontier import frontier
from macrosweep.sweeps.boundaries.lines import Lines
from macrosweep.sweeps.evaluate import Evaluator
from macrosweep.sweeps.load import load_spec
from tests.in_process import swept

NEW_KEYNESIAN = str(Path(__file__).parents[3] / "examples" / "new_keynesian.mod")
# It has no steady state while a is within `hole` of 2.
HOLED = """var y w; varexo e; parameters a hole; a = 0; hole = 0.1;
model; y = cos(a) + e; w = sqrt(abs(a - 2) - hole); end;
steady_state_model; y = cos(a); w = sqrt(abs(a - 2) - hole); end;
shocks; var e = 1; end; stoch_simul(order=1);"""


def search(spec, claim, along, tolerance=1e-4, ds=None, spoil=lambda arrays: None):
    lines = Lines(load_spec(spec), swept(spec) if ds is None else ds, claim, along, tolerance)
    if not len(lines.line):
        return frontier(lines, None)
    evaluator = Evaluator(lines.search_spec())
    arrays = evaluator.evaluate(np.arange(len(lines.line)))
    spoil(arrays)
    return frontier(
        lines, xr.Dataset({n: (("case", *evaluator.layout.arrays[n].dims), v) for n, v in arrays.items()})
    )


@pytest.fixture
def holed(tmp_path):
    (tmp_path / "holed.mod").write_text(HOLED)
    grid = {"a": [6, 0, 3, 1, 4.5], "hole": [-1, 0.1, 0.6, 9]}
    return {"model": str(tmp_path / "holed.mod"), "grid": grid, "output": {"include": []}}


def test_a_claim_about_status_traces_the_taylor_principle():
    grid = {"phi_x": [0, 1, 3], "kappa": [0.05, 0.2], "phi_pi": [0.05, 1.5, 3]}
    found = search({"model": NEW_KEYNESIAN, "grid": grid}, 'status == "ok"', "phi_pi").squeeze("crossing")
    assert abs(found.phi_pi - (1 - 0.01 * found.phi_x / found.kappa)).max(skipna=False) <= 1e-4
    assert found.solves.max() <= 15 and (found.holds_above == 1).all()


def test_tightness_turns_from_concave_to_convex_at_one_half():
    parameters = {"risk_aversion": 0, "bargaining_weight": 0, "shock_sd": 0.001, "benefit": 0.8}
    grid = {"matching_elasticity": [0.3, 0.6], "ces_sigma": [0.3, 2]}
    spec = {"model": "dmp", "parameters": parameters, "grid": grid, "output": {"include": ["shape"]}}
    found = search(spec, "curvature.theta.solved > 0", "ces_sigma")
    assert found.ces_sigma.values == pytest.approx(0.5, abs=1e-4) and found.solves.max() <= 15


def test_several_crossings_and_gaps(holed):
    found, nan = search(holed, "steady_state.y > 0", "a"), np.nan
    first, second = np.pi / 2, 3 * np.pi / 2
    expected = {
        "a": [[first, second], [first, second], [second, nan], [nan, nan]],
        "holds_above": [[0, 1], [0, 1], [1, nan], [nan, nan]],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-4)
    wide = found.isel(gap_number=0).sel(hole=[-1, 0.6, 9])
    np.testing.assert_allclose([wide.gap_from, wide.gap_to], [[nan, 1.4, 0], [nan, 2.6, 6]], atol=1e-4)
    np.testing.assert_array_equal(wide.gap_turns, [nan, 1, 0])
    assert wide.gap_status.values.tolist() == ["", "no_steady_state", "no_steady_state"]
    assert found.verdict.values.tolist() == ["turns", "turns", "turns", "untested"]


def test_a_scope_and_a_claim_that_never_turns(holed):
    assert search(holed, "steady_state.y > 0 where a >= 3", "a").a.count("crossing").values.tolist() == [
        1,
        1,
        1,
        0,
    ]
    never = search(holed, "steady_state.y < 2", "a")
    assert never.a.isnull().all() and never.verdict.values.tolist() == ["holds"] * 3 + ["untested"]


def test_a_crashed_search_is_a_gap_and_never_a_crossing(holed):
    def crash(arrays):
        arrays["status"][0], arrays["change_at"][0] = Status.CRASHED, np.nan

    found = search(holed, "steady_state.y > 0", "a", spoil=crash).sel(hole=-1).isel(gap_number=0)
    assert (found.gap_from, found.gap_to, found.gap_status) == (pytest.approx(1), pytest.approx(3), "crashed")
    assert found.a.count() == 1


def test_brackets_from_other_code_are_not_believed(holed):
    ds = swept(holed).assign_attrs(fingerprint="older")
    ds["steady_state"].loc[{"a": 0, "variable": "y"}] = -1
    assert search(holed, "steady_state.y > 0", "a", ds=ds).a.sel(hole=-1)[0] == pytest.approx(
        np.pi / 2, abs=1e-4
    )


@pytest.mark.parametrize(
    ("claim", "along", "tolerance", "message"),
    [
        ("increasing(steady_state.y, a)", "hole", 1e-4, "a trend compares several"),
        ("steady_state.y > 0", "b", 1e-4, "no axis 'b'"),
        ("steady_state.y > 0", "a", 0, "above 0"),
        ("steady_state.y", "a", 1e-4, "Compare it with something"),
    ],
)
def test_mistakes(holed, claim, along, tolerance, message):
    with pytest.raises(InputError, match=message):
        search(holed, claim, along, tolerance)


@pytest.mark.parametrize("shape", [np.sign, np.cbrt, lambda x: x**3, lambda x: np.expm1(9 * x), np.sinh])
def test_no_margin_takes_more_solves_than_bisection(shape):
    rng = np.random.default_rng(0)
    widths = rng.uniform(0.01, 6, 300)
    roots, brackets = widths * rng.random(300), np.zeros(300, BRACKET)
    brackets["owner"], brackets["ends"][:, 1], brackets["states"] = np.arange(300), widths, (0, 1)
    brackets["margins"] = shape(brackets["ends"] - roots[:, None])
    found, _ = narrow(lambda rows, x: (x > roots[rows], shape(x - roots[rows])), brackets, 1e-4)
    assert np.abs(located(found, 1e-4) - roots).max() <= 1e-4
    assert (found["solves"] <= np.ceil(np.log2(widths / 1.999e-4))).all()


def test_a_bracket_that_keeps_splitting_is_given_up():
    brackets = np.zeros(1, BRACKET)
    brackets["ends"], brackets["states"] = (0, 1), (0, 1)
    rng = np.random.default_rng(0)
    found, given_up = narrow(lambda _, x: (rng.integers(-1, 2, len(x)), x * np.nan), brackets, 1e-12)
    assert not len(found) and given_up.tolist() == [0]
