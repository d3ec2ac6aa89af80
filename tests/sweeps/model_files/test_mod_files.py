"""Dynare files in specs, sweeps and commands."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError, SolutionWarning
from macrosweep.schema import Status
from macrosweep.sweeps.dynare.model import RESERVED
from macrosweep.sweeps.evaluate import evaluate, spec_layout
from macrosweep.sweeps.history.fingerprint import basis_of, space_digest
from macrosweep.sweeps.load import load_spec
from tests.mod_files import GROWTH
from tests.test_documented_commands import follow

EXAMPLES = Path(__file__).parents[3] / "examples"
QUICK = {"output": {"include": ["ergodic"]}}


@pytest.fixture(autouse=True)
def growth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("growth.mod").write_text(GROWTH)


def solved(spec):
    spec = load_spec(spec)
    arrays, layout = evaluate(spec, range(spec.space.size)), spec_layout(spec)
    used = dict(zip(layout.coords["parameter"].values, arrays["parameters"].T, strict=True))
    return arrays, used


def capital(alpha, beta):
    return (alpha * beta) ** (1 / (1 - alpha))


def test_one_point_has_the_closed_form():
    solution = macrosweep.solve("growth.mod", annual_rate=0.08, **QUICK)
    assert solution.steady_state["k"] == pytest.approx(capital(0.3, 1 / 1.02))
    assert solution.parameters["beta"] == pytest.approx(1 / 1.02)


def test_the_new_keynesian_map_has_the_taylor_principle_as_its_boundary():
    table = load_spec(EXAMPLES / "new_keynesian.toml").to_dict()
    arrays, used = solved(table | {"output": {"include": []}})
    margin = used["kappa"] * (used["phi_pi"] - 1) + (1 - used["beta"]) * used["phi_x"]
    assert 0.3 < (margin > 0).mean() < 0.7
    assert np.array_equal(arrays["status"], np.where(margin > 0, Status.OK, Status.INDETERMINATE))


def test_the_search_example_keeps_its_targets_and_refuses_what_they_set():
    table = load_spec(EXAMPLES / "dmp_capital.toml").to_dict() | QUICK | {"checks": {}}
    arrays, used = solved(table | {"grid": {"eta": [0.1, 0.7], "replacement": [0.6, 0.95]}})
    assert (arrays["status"] == Status.OK).all()
    assert arrays["steady_state"][:, 3] == pytest.approx(0.1)
    assert len(set(used["kappa"])) == 4
    with pytest.raises(InputError, match=r"kappa cannot be given.*dmp_capital\.mod, line \d+.*eta"):
        load_spec(table | {"grid": {"kappa": [0.1, 0.2]}})


@pytest.mark.parametrize(
    "tables",
    [
        {"cases": {"a": {"annual_rate": 0.4}, "b": {"beta": 0.9}}},
        {"design": {"kind": "one_at_a_time", "values": {"annual_rate": [0.4], "beta": [0.9]}}},
    ],
)
def test_a_derived_parameter_is_derived_again_where_a_case_leaves_it_out(tables):
    spec = load_spec({"model": "growth.mod", **tables, **QUICK})
    again = load_spec(json.loads(json.dumps(spec.to_dict())))
    assert again == spec and space_digest(again.space) == space_digest(spec.space)
    assert solved(again)[1]["beta"][-2:] == pytest.approx([1 / 1.1, 0.9])
    assert np.isnan(spec.space.coords["beta"].values[-2])


@pytest.mark.parametrize("free", ["annual_rate", "beta"])
def test_calibration_derives_what_it_does_not_fit(free):
    calibrate = {"free": [free], "targets": {"steady_state.k": capital(0.3, 0.9)}}
    arrays, used = solved({"model": "growth.mod", "calibrate": calibrate, **QUICK})
    assert arrays["status"] == Status.OK
    assert used["beta"] == pytest.approx(0.9, rel=1e-4)


def test_all_that_was_read_travels_with_the_spec_and_counts_in_its_basis():
    files = {
        "model/main.mod": '@#include "parts/growth.mod"',
        "model/parts/growth.mod": GROWTH.replace("alpha = 0.3", "load share.txt;\nalpha = half(share)*@{n}"),
        "model/share.txt": "0.2",
        "model/half.m": "function y = half(x)\ny = x/2;",
    }
    Path("model/parts").mkdir(parents=True)

    def spec_with(changed="", n=4):
        for name, text in files.items():
            Path(name).write_text(text + "\n% changed" * (name == changed))
        return load_spec({"model": "model/main.mod", "macros": {"n": n}, **QUICK})

    specs = [spec_with(), spec_with(n=3), *map(spec_with, files)]
    assert len({json.dumps(basis_of(each, spec_layout(each))) for each in specs}) == len(specs)
    shutil.rmtree("model")
    assert solved(json.loads(json.dumps(specs[0].to_dict())))[1]["alpha"] == pytest.approx(0.4)


NAMES = ["lambda", "status", "method", "shock", "case", "take", "self", "r", "R"]


def write_awkward_names():
    values = "".join(f"{name} = 0;" for name in NAMES)
    terms = " + ".join(f"{2**power}*{name}" for power, name in enumerate(NAMES))
    text = f"var y; varexo e; parameters {' '.join(NAMES)}; {values}\nmodel; y = {terms} + e; end;"
    Path("names.mod").write_text(text + "shocks; var e = 1; end;")


def test_any_name_can_be_swept():
    write_awkward_names()
    spec = {"model": "names.mod", "grid": {name: [0, 1] for name in reversed(NAMES)}, **QUICK}
    ds = macrosweep.run(spec, out="out", prefect=False, workers=1)
    assert {"status_", "method_", "case_", "lambda", "r", "R"} < set(ds.status.dims)
    assert ds.steady_state.values.ravel() == pytest.approx(np.arange(2 ** len(NAMES)))
    with pytest.warns(SolutionWarning, match="is called .*_ here"):
        assert macrosweep.solve("names.mod", lambda_=1, status=1, method_=1, **QUICK).steady_state["y"] == 7


@pytest.mark.filterwarnings("ignore::macrosweep.errors.SolutionWarning")
@pytest.mark.parametrize("name", NAMES)
def test_any_name_is_given_as_the_file_spells_it(name):
    write_awkward_names()
    Path("cases.csv").write_text(f"name,{name}\nhigh,2\n")
    expected = 2 * 2 ** NAMES.index(name)
    for table in (
        {"parameters": {name: 2}},
        {"grid": {name: {"start": 2, "stop": 2, "num": 1}}},
        {"cases": {"high": {name: 2}}},
        {"cases": "cases.csv"},
        {"calibrate": {"free": [name], "targets": {"steady_state.y": expected}}},
    ):
        assert solved({"model": "names.mod", **table, **QUICK})[0]["steady_state"] == pytest.approx(expected)
    assert macrosweep.solve("names.mod", **{name: 2}, **QUICK).steady_state["y"] == expected


def test_a_column_of_numbers_called_case_is_not_guessed_at():
    write_awkward_names()
    Path("cases.csv").write_text("case,r\n1,2\n")
    with pytest.raises(InputError, match="`name` or `case_`"):
        load_spec({"model": "names.mod", "cases": "cases.csv"})


@pytest.mark.parametrize("name", ["corr_e_a_u", "corr_u_e_a"])
def test_the_shocks_of_a_correlation_come_in_either_order(name):
    Path("two.mod").write_text(
        "var y; varexo e_a u; model; y = e_a + u; end; shocks; var e_a=1; var u=1; end;"
    )
    arrays, _ = solved({"model": "two.mod", "grid": {name: [-0.5, 1]}, **QUICK})
    assert arrays["ergodic"][:, 0, 1] == pytest.approx([1, 2])


def test_the_reserved_names_cover_the_plain_words_that_results_use():
    include = ["ergodic", "cycle", "filtered", "variance_share", "irf"]
    calibrate = {"free": ["alpha"], "targets": {"steady_state.k": 0.2}}
    layout = spec_layout(
        load_spec({"model": "growth.mod", "output": {"include": include}, "calibrate": calibrate})
    )
    assert {name for name in (*layout.arrays, *layout.coords) if "_" not in name} <= RESERVED


def test_a_stored_sweep_is_reused_and_analysed_without_its_file(command, capsys):
    spec = {
        "model": str(Path("growth.mod").resolve()),
        "grid": {"alpha": [0.3, 0.35], "rho": [0.5, 0.9]},
        **QUICK,
    }
    macrosweep.run(spec, out="out", prefect=False, workers=1)
    spec["grid"]["alpha"].append(0.4)
    spec["checks"] = {"more_capital": "increasing(steady_state.k, alpha)"}
    macrosweep.run(spec, out="out", prefect=False, workers=1)
    assert "reused 4" in capsys.readouterr().err
    Path("growth.mod").unlink()
    for arguments in (["check"], ["sensitivity", "ergodic.k.std"], ["verify", "--points", "2"]):
        result = command(arguments[0], "out", *arguments[1:])
        assert result.exit_code == 0, result.output


def test_commands_say_what_they_ignore_and_refuse(command):
    Path("growth.mod").write_text(GROWTH + "rplot k;")
    Path("spec.toml").write_text('model = "growth.mod"\noutput.include = []')
    for arguments in (
        ["solve", "growth.mod", "include=[]"],
        ["run", "spec.toml", "--dry-run"],
        ["models", "growth.mod"],
    ):
        result = command(*arguments)
        assert result.exit_code == 0 and "Ignored: rplot (line 19)" in result.output
    rows = [line.split() for line in result.output.splitlines()]
    assert ["States:", "k,", "z"] in rows
    assert any(row[:2] == ["beta", "0.990099"] and row[-1] == "annual_rate" for row in rows)
    Path("growth.mod").write_text(GROWTH.replace("rho*", "rhoo*"))
    result = command("run", "spec.toml")
    assert result.exit_code == 2 and "growth.mod, line 11, column 5" in result.output
    assert not Path("results").exists()


def test_macros_belong_to_dynare_files():
    with pytest.raises(InputError, match="macros are for a Dynare file"):
        load_spec({"model": "rbc", "macros": {"n": 1}})
    with pytest.raises(InputError, match=r"no model file absent\.mod"):
        load_spec({"model": "absent.mod"})


def test_the_page_prints_what_it_shows(command):
    shutil.copytree(EXAMPLES, "examples")
    assert follow("dynare.md", command) == 2


def test_solve_prints_exact_moments_under_the_files_own_filter(command):
    plain = command("solve", "growth.mod").output
    assert "ergodic" in plain and "cycle" not in plain and "filtered" not in plain
    Path("growth.mod").write_text(GROWTH.replace("irf=12", "hp_filter=1600"))
    assert "filtered" in command("solve", "growth.mod").output
    assert "filtered" not in command("solve", "growth.mod", "include=ergodic").output
