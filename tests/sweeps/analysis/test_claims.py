import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import macrosweep.accessor  # noqa: F401
from macrosweep.errors import InputError
from macrosweep.schema import Coordinate, Status
from macrosweep.sweeps.analysis.claims import evaluate_checks, validate_checks
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.expressions.references import dataset_layout
from tests.known_sweeps import failing, known_sweep

GRID = {"a": [1.0, 2.0, 3.0, 4.0], "b": [10.0, 20.0, 30.0]}


def product(**options):
    return known_sweep(GRID, y=lambda p: p.a * p.b, **options)


def test_a_failing_claim_is_located():
    result = product(defaults={"a": 3.0, "b": 30.0}).sweep.check("steady_state.y > 35")
    assert (result.verdict, result.passed, result.failed, result.share) == ("fails", 7, 5, 7 / 12)
    assert result.worst == {"point": {"a": 1, "b": 10}, "values": {"steady_state.y": 10}, "margin": -25}
    assert result.nearest_failure["point"] == {"a": 1, "b": 30}
    assert result.flips["a"]["steps"] == [
        {"between": [1, 2], "then": "holds", "lines": 2},
        {"between": [3, 4], "then": "holds", "lines": 1},
    ]
    assert (result.flips["b"]["lines_that_flip"], result.flips["b"]["lines"]) == (2, 4)
    assert result.flips["b"]["through_baseline"] == [{"between": [10, 20], "then": "holds", "lines": 1}]
    assert not result


def test_the_baseline_can_be_given():
    result = product().sweep.check("steady_state.y > 35", baseline={"a": "4", "b": 10})
    assert result.nearest_failure["point"] == {"a": 3, "b": 10}


def test_unsolved_points_are_counted_apart_even_if_they_hold_numbers():
    ds = product()
    ds["status"][0, 0] = Status.INACCURATE
    result = ds.sweep.check("steady_state.y > 0")
    assert (result.verdict, result.passed, result.unsolved) == ("holds", 11, {"inaccurate": 1})
    assert ds.sweep.check("a > 0").passed == 11
    assert ds.sweep.check("steady_state.y > 0", strict=True).verdict == "undecided"


@pytest.mark.parametrize(
    "claim",
    [
        "steady_state.y > -9",
        "not steady_state.y < -9",
        "steady_state.y != 99",
        "a > 0 or steady_state.y > 0",
        "steady_state.y ^ 0 == 1",
        "1 ^ steady_state.y == 1",
        "max(1, steady_state.y, 2) > 0",
        "a > 0 where steady_state.y > -9",
        "1 / (a - 1) > 0",
        "increasing(steady_state.y, a)",
    ],
)
def test_an_undefined_statistic_is_never_a_pass(claim):
    result = known_sweep(GRID, y=lambda p: np.sqrt(p.a - 2)).sweep.check(claim)
    assert (result.verdict, result.passed, result.undefined) == ("undecided", 9, 3)


def test_unfinished_unsolved_and_empty_scopes_are_undecided():
    assert (
        product(status=failing(lambda p: p.a > 3, Status.PENDING)).sweep.check("a > 0").verdict == "undecided"
    )
    nothing = product(status=failing(lambda p: p.a > 0)).sweep.check("a > 0")
    assert (nothing.verdict, nothing.share, nothing.worst) == ("undecided", None, None)
    assert product().sweep.check("a > 0 where b > 99").verdict == "undecided"


def test_where_limits_the_claim():
    result = product(status=failing(lambda p: p.a == 1)).sweep.check("steady_state.y >= 30 where a >= 3")
    assert (result.verdict, result.passed, result.excluded, result.unsolved) == ("holds", 6, 6, {})


def test_trends_sort_the_axis_and_bridge_unsolved_points():
    grid = {"a": [3.0, 1.0, 4.0, 2.0, 5.0]}
    assert known_sweep(grid, y=lambda p: p.a**2).sweep.check("increasing(steady_state.y, a)")
    dip = known_sweep(grid, y=lambda p: p.a - 5 * (p.a > 3), status=failing(lambda p: p.a == 3))
    result = dip.sweep.check("increasing(steady_state.y, a)")
    assert (result.passed, result.failed, result.worst["margin"]) == (2, 2, -3)
    assert dip.sweep.check("increasing(steady_state.y, a) where a > 3")


def test_rounding_noise_is_flat():
    ds = known_sweep(GRID, y=lambda p: 1 + 1e-14 * p.a)
    assert ds.sweep.check("nonincreasing(steady_state.y, a) and steady_state.y == 1")
    assert ds.sweep.check("increasing(steady_state.y, a)").failed == 12


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.one_of(st.integers(0, 4), st.just(np.nan)), min_size=2, max_size=7))
def test_a_trend_fails_exactly_when_the_known_values_are_out_of_order(values):
    ds = known_sweep({"a": np.arange(len(values))}, y=lambda p: xr.DataArray(values, dims="a"))
    known = [value for value in values if not np.isnan(value)]
    assert (ds.sweep.check("nondecreasing(steady_state.y, a)").verdict == "fails") == (known != sorted(known))


def test_one_at_a_time_cases_crossed_with_words():
    cases = {"case": ["baseline", "a=1", "a=3", "b=9"], "a": [2.0, 1.0, 3.0, 2.0], "b": [5.0, 5.0, 5.0, 9.0]}
    ds = known_sweep(
        {"form": ["up", "down"]},
        cases,
        design={"kind": "one_at_a_time"},
        y=lambda p: xr.where(p.form == "up", p.a, -p.a) - p.b,
    )
    result = ds.sweep.check("increasing(steady_state.y, a)")
    assert (result.passed, result.failed, result.excluded) == (3, 3, 2)
    assert result.nearest_failure["point"] == {"case": "baseline", "form": "down", "a": 2, "b": 5}
    assert result.flips["form"]["steps"] == [{"between": ["up", "down"], "then": "fails", "lines": 3}]
    assert ds.sweep.check('increasing(steady_state.y, a) where form == "up"')
    assert "along a: never flips" in str(result)


def test_a_random_sample_has_no_lines():
    a, b = np.random.default_rng(0).random((2, 50))
    ds = known_sweep(cases={"a": a, "b": b}, design={"kind": "latin_hypercube"}, y=lambda p: p.a)
    assert ds.sweep.check("steady_state.y < 0.5").flips["a"]["failing_range"] == [a[a > 0.5].min(), a.max()]
    with pytest.raises(InputError, match="no two points differ in a alone"):
        ds.sweep.check("increasing(steady_state.y, a)")


def test_no_axes_and_json():
    ds = known_sweep(y=lambda p: 2.0)
    results = evaluate_checks(ds, {"yes": "steady_state.y > 1", "no": "steady_state.y > 3"})
    assert [result["verdict"] for result in results.values()] == ["holds", "fails"]
    words = evaluate_checks(known_sweep({"cap": [True, False]}, y=lambda p: 1), {"cap": "cap == true"})
    assert words["cap"]["worst"]["point"] == {"cap": False}
    for each in (results, words):
        assert json.loads(json.dumps(each, allow_nan=False)) == each


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3", 7),
        ("-2 ** 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("2 ^ -1 + .5e1", 5.5),
        ("min(3, abs(-2), 5) + log(exp(1)) * sqrt(4)", 4),
    ],
)
def test_arithmetic(text, value):
    assert Results(known_sweep(y=lambda p: 0)).quantity(text).values == pytest.approx(value)


def test_logic():
    check = product().sweep.check
    assert check("1 < a <= 3").passed == 6
    assert check("a == 1 or a == 2 and b == 10").passed == 4
    assert check("not (a == 1 or a == 2) and b == 10").passed == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a number or a name"),
        ("steady_state.y", "Compare it with something"),
        ("steady_state.y > 0,5", "decimals with a point"),
        ("y > 1", "say which statistic"),
        ("(a > 1", r"expected '\)'"),
        ("a and b", "expected a condition"),
        ("a == 'x'", "words compare only"),
        ("rising(steady_state.y, a)", "no function 'rising'"),
        ("increasing(steady_state.y, c)", "no axis 'c'"),
        ("print('x') > 0", "no function 'print'"),
        ("a.real > 0", "no array 'a'"),
        ("a > 1e999", "too large"),
        ("(" * 199 + "a", "nested too deeply|expected"),
        ("a+" * 2000, "at most 2,000 characters"),
    ],
)
def test_mistakes_are_refused_before_the_run(text, message):
    coords = {name: Coordinate(name, tuple(values)) for name, values in GRID.items()}
    with pytest.raises(InputError, match=f"checks.mine: .*({message})"):
        validate_checks({"mine": text}, dataset_layout(product()), coords)
