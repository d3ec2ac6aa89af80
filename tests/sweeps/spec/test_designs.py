import numpy as np
import pytest

from macrosweep.errors import InputError
from macrosweep.sweeps.load import load_spec

RANGES = {"capital_share": [0.2, 0.4], "risk_aversion": {"start": 0.5, "stop": 8, "scale": "log"}}


def space_of(design, **tables):
    spec = load_spec({"model": "rbc", "design": design, **tables})
    assert load_spec(spec.to_dict()).space.coords == spec.space.coords
    return spec.space


def unit_cube(space):
    columns = space.columns(np.arange(space.size))
    return np.stack(
        [(columns["capital_share"] - 0.2) / 0.2, np.log(columns["risk_aversion"] / 0.5) / np.log(16)], 1
    )


@pytest.mark.parametrize("design", [{"kind": "latin_hypercube"}, {"kind": "sobol", "indices": False}])
def test_a_sample_has_one_point_in_each_slice_of_each_range(design):
    points = unit_cube(space_of(design | {"samples": 32, "ranges": RANGES}))
    assert np.sort((points * 32).astype(int), axis=0).T.tolist() == [list(range(32))] * 2
    assert not np.allclose(points, unit_cube(space_of(design | {"samples": 32, "ranges": RANGES, "seed": 1})))


def test_a_sobol_design_gives_known_variance_shares():
    x, y = unit_cube(space_of({"kind": "sobol", "samples": 1024, "ranges": RANGES})).T
    a, b, *mixed = (x * y).reshape(4, 1024)
    # For a product of two uniform numbers the first-order shares are 3/7 and the total ones 4/7.
    for each in mixed:
        assert np.mean(b * (each - a)) / a.var() == pytest.approx(3 / 7, abs=0.01)
        assert np.mean((each - a) ** 2) / 2 / a.var() == pytest.approx(4 / 7, abs=0.01)


def test_one_at_a_time_moves_one_parameter_from_the_baseline():
    values = {"capital_share": [0.3, 0.33], "risk_aversion": [1, 2, 5], "shock_scale": ["log"]}
    space = space_of({"kind": "one_at_a_time", "values": values}, parameters={"risk_aversion": 2})
    labels = ("baseline", "capital_share=0.3", "risk_aversion=1", "risk_aversion=5", "shock_scale=log")
    assert space.coords["case"].values == labels
    assert space.varying == {
        "capital_share": [0.33, 0.3, 0.33, 0.33, 0.33],
        "risk_aversion": [2, 2, 1, 5, 2],
        "shock_scale": ["level"] * 4 + ["log"],
    }


def test_cases_cross_with_a_grid_and_fill_gaps_from_the_baseline():
    spec = load_spec(
        {
            "model": "rbc",
            "parameters": {"depreciation": 0.1, "discount_factor": 0.96},
            "cases": {"base": {}, "other": {"depreciation": 1, "capital_share": 0.4}},
            "grid": {"risk_aversion": [1, 2]},
        }
    )
    assert spec.parameters == {"discount_factor": 0.96}
    assert spec.space.coords["depreciation"].dim == "case"
    assert {name: column.tolist() for name, column in spec.space.columns(range(4)).items()} == {
        "depreciation": [0.1, 0.1, 1, 1],
        "capital_share": [0.33, 0.33, 0.4, 0.4],
        "risk_aversion": [1, 2, 1, 2],
    }


def sobol(**ranges):
    return {"kind": "sobol", "samples": 8, "ranges": ranges}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"design": {"kind": "sobel"}}, "Did you mean 'sobol'"),
        ({"design": sobol(depreciation=[0, 1]) | {"samples": 100}}, "use 64 or 128"),
        ({"design": sobol(depreciation=[0, 1]) | {"samples": 2**19}}, "over the limit"),
        ({"design": sobol()}, "design.ranges is empty"),
        ({"design": sobol(depreciation=[0.5, 2])}, r"design.ranges.depreciation must lie within \(0, 1\]"),
        ({"design": sobol(depreciation=[0.5, 0.1])}, "from a lower value"),
        ({"design": sobol(shock_states=[2, 9])}, "only continuous"),
        ({"design": sobol(depreciatoin=[0, 1])}, "Did you mean 'depreciation'"),
        ({"design": sobol(depreciation=[0, 1]), "grid": {"depreciation": [1]}}, "given twice"),
        ({"design": sobol(depreciation=[0, 1]), "parameters": {"depreciation": 1}}, "given twice"),
        ({"design": sobol(depreciation=[0, 1]), "cases": {"a": {}}}, "keep one"),
        ({"design": {"kind": "one_at_a_time", "values": {"investment_floor": [0.9]}}}, "has no baseline"),
        ({"cases": {"a": {}, "b": {}}}, "no case sets"),
        (
            {"design": {"kind": "one_at_a_time", "values": {"sigma": [1]}}},
            "design.values.sigma.*three things",
        ),
        ({"cases": {}}, "cases must be"),
    ],
)
def test_bad_designs(tables, message):
    with pytest.raises(InputError, match=message):
        load_spec({"model": "rbc", **tables})
