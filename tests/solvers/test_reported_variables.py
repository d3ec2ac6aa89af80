import json

import pytest
from pytest import approx

import macrosweep
from tests.calibrations import solved


@pytest.mark.parametrize(
    ("model", "variables", "include", "given"),
    [
        ("dmp", ["v", "u"], ("cycle", "policy", "irf", "saddles", "welfare", "shape"), {}),
        ("dmp", ["w"], ("cycle", "irf"), {"allocation": "planner"}),
        ("rbc", ["y", "k"], ("cycle", "irf", "saddles"), {"method": "linear"}),
        (
            "aiyagari",
            ["r", "c"],
            ("cycle", "policy", "saddles"),
            {"shock_states": 3, "shock_persistence": 0.3},
        ),
    ],
)
def test_only_the_named_variables_are_stored_with_the_same_values(model, variables, include, given):
    whole = solved(model, "ergodic", *include, **given).to_dataset()
    part = solved(model, "ergodic", *include, output={"variables": variables}, **given)
    ds = part.to_dataset()
    assert ds["variable"].values.tolist() == list(part.steady_state) == variables
    for name, array in whole.sel(variable=variables, other=variables).data_vars.items():
        if array.dtype.kind == "f":
            assert ds[name].values == approx(array.values, rel=1e-5, abs=1e-12, nan_ok=True), name


@pytest.mark.parametrize(("variables", "words"), [(["thetta"], "Did you mean 'theta'"), ([], "at least one")])
def test_bad_variables_are_refused(variables, words):
    with pytest.raises(macrosweep.InputError, match=words):
        macrosweep.solve("dmp", output={"variables": variables})


def test_the_command_takes_a_list_of_variables(command):
    assert list(json.loads(command("solve", "dmp", "variables=u,v", "--json").stdout)["cycle"]) == ["u", "v"]
