import json
import pickle

import numpy as np
import pytest

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.evaluate import evaluate, spec_layout
from macrosweep.sweeps.load import load_spec

FULL = """
name = "full"
model = "dmp"
[parameters]
benefit = 0.9
[cases.low]
separation_rate = 0.03
[cases.high]
benefit = 0.92
[grid]
ces_sigma = { start = 0.5, stop = 8, num = 5, scale = "log" }
bargaining_weight = [0.1, "hosios"]
cap_filling_rate = [true, false]
[calibrate]
free = ["vacancy_cost"]
targets = { "ergodic.u.mean" = 0.06 }
[simulation]
samples = 5
[checks]
skewed = "cycle.u.skewness > 0"
[cluster]
kind = "slurm"
cores = 4
"""


def from_text(tmp_path, text, name="sweep.toml"):
    (tmp_path / name).write_text(text)
    return load_spec(tmp_path / name)


def test_a_spec_survives_json_and_pickle(tmp_path):
    spec = from_text(tmp_path, FULL)
    for copy in (load_spec(json.loads(json.dumps(spec.to_dict()))), pickle.loads(pickle.dumps(spec))):
        assert copy == spec
        assert copy.space.dims == ("case", "ces_sigma", "bargaining_weight", "cap_filling_rate")
        assert copy.space.coords == spec.space.coords
        assert spec_layout(copy) == spec_layout(spec)


def test_points_are_numbered_in_c_order():
    space = load_spec({"model": "rbc", "grid": {"depreciation": [0.1, 1], "shock_states": [2, 3, 5]}}).space
    columns = space.columns([0, 2, 4])
    assert space.shape == (2, 3)
    assert columns["depreciation"].tolist() == [0.1, 0.1, 1.0]
    assert columns["shock_states"].tolist() == [2, 5, 3]
    assert space.describe(4) == "depreciation=1, shock_states=3"


@pytest.mark.parametrize(
    ("axis", "expected"),
    [
        ({"start": 0.1, "stop": 0.9, "num": 9}, (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)),
        ({"start": -0.1, "stop": 0.3, "num": 5}, (-0.1, 0.0, 0.1, 0.2, 0.3)),
        ({"start": 1e-15, "stop": 0.1, "num": 3, "scale": "log"}, (1e-15, 1e-8, 0.1)),
        ({"start": 0.3, "stop": 0.1, "num": 3}, (0.3, 0.2, 0.1)),
    ],
)
def test_generated_axes_hold_the_numbers_people_type(axis, expected):
    space = load_spec({"model": "rbc", "grid": {"shock_persistence": axis}}).space
    assert space.coords["shock_persistence"].values == expected


def test_axes_of_words_switches_lists_and_methods():
    grid = {
        "bargaining_weight": [0.1, "Hosios"],
        "cap_filling_rate": [True, False],
        "shock_values": [[0.99, 1.01], [0.98, 1.02]],
        "method": ["newton"],
    }
    spec = load_spec(
        {"model": "dmp", "parameters": {"shock_transition": [[0.9, 0.1], [0.1, 0.9]]}, "grid": grid}
    )
    coords = spec.space.coords
    assert coords["bargaining_weight"].values == ("0.1", "hosios")
    assert spec.space.axis_values("bargaining_weight") == (0.1, "hosios")
    assert coords["cap_filling_rate"].values == (True, False)
    assert coords["shock_values"].values == ("[0.99, 1.01]", "[0.98, 1.02]")
    assert load_spec(spec.to_dict()) == spec

    results, layout = evaluate(spec, np.arange(8)), spec_layout(spec)
    assert (results["status"] == Status.OK).all()
    weights = results["parameters"][:, layout.coords["parameter"].values.index("bargaining_weight")]
    assert weights == pytest.approx([0.1] * 4 + [0.3] * 4)
    assert results["ergodic"][:, layout.coords["variable"].values.index("z"), 1] == pytest.approx(
        [0.01, 0.02] * 4
    )


def test_a_dict_may_hold_numpy_values():
    grid = {"depreciation": np.array([0.1, 0.2]), "shock_states": range(2, 4)}
    spec = load_spec({"model": "rbc", "parameters": {"risk_aversion": np.int64(2)}, "grid": grid})
    assert json.loads(json.dumps(spec.to_dict()))["grid"] == {
        "depreciation": [0.1, 0.2],
        "shock_states": [2, 3],
    }
    assert spec.parameters == {"risk_aversion": 2.0}


def test_an_infeasible_point_leaves_its_neighbours_alone():
    spec = load_spec(
        {"model": "rbc", "grid": {"depreciation": [0.1, 7, 0.2]}, "output": {"include": "ergodic"}}
    )
    assert evaluate(spec, [0, 1, 2])["status"].tolist() == [Status.OK, Status.INVALID, Status.OK]


def test_the_name_comes_from_the_file_or_the_model(tmp_path):
    assert from_text(tmp_path, 'model = "rbc"', "my sweep (2).toml").name == "my_sweep_2"
    assert load_spec({"model": "rbc"}).name == "rbc"


@pytest.mark.parametrize("name", ["../up", "a/b", "a\\b", "", ".", "-x", "nul", "a\nb", "x" * 61, "$(id)", 7])
def test_a_name_must_be_a_safe_folder_name(name):
    with pytest.raises(InputError, match="cannot name the results folder"):
        load_spec({"model": "rbc", "name": name})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[gird]", "no key or table 'gird'. Did you mean 'grid'"),
        ("grid = 3", "grid must be a table"),
        ("[parameters]\nbenfit = 0.9", "benfit.*Did you mean 'benefit'"),
        ("[parameters]\nsigma = 1", "(?s)ces_sigma.*risk_aversion|risk_aversion.*ces_sigma"),
        ("[parameters]\nseparation_rate = 2", r"parameters.separation_rate.*\(0, 1\)"),
        ("[parameters]\nbenefit = nan", "parameters.benefit is NaN"),
        ("[parameters]\nbenefit = 2020-01-01", "parameters.benefit must be a number"),
        ("[parameters]\nbenefit = true", "parameters.benefit: must be a finite number"),
        ("[parameters]\nbenefit = 0.9\nBenefit = 0.8", "gives benefit twice"),
        ("[parameters]\nmethod = 'newton'", r"belongs in \[solver\]"),
        (
            "[parameters]\nvacancy_cost = 0.3\n[grid]\nsteady_unemployment = [0.05]",
            "grid.steady_unemployment",
        ),
        ("[parameters]\nbenefit = 0.9\n[grid]\nbenefit = [0.8]", "parameters.benefit and as grid.benefit"),
        ("[solver]\nmethod = 'newton'\n[grid]\nmethod = ['newton']", "solver.method and as grid.method"),
        ("[grid]\nbenefit = []", "grid.benefit is empty"),
        ("[grid]\nbenefit = 0.9", r"belongs in \[parameters\]"),
        ("[grid]\nbenefit = [0.5, inf]", r"grid.benefit\[1\] is infinite"),
        ("[grid]\nbenefit = [[{a = 1}]]", "cannot hold a table"),
        ("[grid]\nbenefit = [0.5, 'high']", "grid.benefit.*high"),
        ("[grid]\nces_sigma = [1, 2, 1.0]", "grid.ces_sigma holds 1 twice"),
        ("[grid]\nces_sigma = {start = 1, stop = 1, num = 2}", "holds 1 twice"),
        ("[grid]\nces_sigma = {start = 1, stop = 2, num = 1}", "cannot span"),
        ("[grid]\nces_sigma = {start = 1, stop = 2, num = 0}", "grid.ces_sigma.num must be"),
        ("[grid]\nces_sigma = {start = 1, stop = 2}", "needs the key 'num'"),
        ("[grid]\nces_sigma = {start = 0, stop = 2, num = 3, scale = 'log'}", "above 0"),
        ("[grid]\nces_sigma = {start = 1, stop = 2, num = 2000000}", "limit of 1,000,000"),
        ("[grid]\nshock_states = {start = 2, stop = 3, num = 3}", "whole number"),
        ("[grid]\nstatus = [1, 2]", "status"),
        (
            "[grid]\nbenefit = {start=0, stop=1, num=999999}\nces_sigma = {start=1, stop=2, num=101}",
            "999,999 x 101 points, over the limit of 100,000,000",
        ),
        ("[solver]\nmethod = 'nweton'", "solver.method cannot be 'nweton'. Did you mean 'newton'"),
        ("[simulation]\nsample = 3", "simulation has no key 'sample'. Did you mean 'samples'"),
        ("[simulation]\nsamples = 2.5", "simulation.samples must be a whole number"),
        ("[output]\ninclude = ['cycles']", "Did you mean 'cycle'"),
        ("[checks]\na = 1", "checks.a must be a claim"),
        ("[checks]\na = 'cycle.uu.std > 0'", "checks.a"),
        ("[cluster]\nkind = 'slurm'\nqueue = 'a; reboot'", "cluster.queue must be one word"),
        ("[cluster]\nkind = 'pbs'\nwalltime = '2 hours'", "cluster.walltime must be a time"),
        ("[cluster]\nkind = 'pbs'\nmin_workers = 9\nmax_workers = 2", "above max_workers"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a" + ".a" * 100_000 + " = 1", "too many dots"),
        ("#" * 1_000_001, "over the limit of 1 MB"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_gets_a_message_that_names_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        from_text(tmp_path, f'model = "dmp"\n{text}')
    assert "sweep.toml" in str(caught.value)


def test_a_missing_or_unknown_model_or_file(tmp_path):
    with pytest.raises(InputError, match="needs a model"):
        load_spec({})
    with pytest.raises(InputError, match="Did you mean 'dmp_lee'"):
        load_spec({"model": "dmp_le"})
    with pytest.raises(InputError, match="No such file"):
        load_spec(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        load_spec(tmp_path)
