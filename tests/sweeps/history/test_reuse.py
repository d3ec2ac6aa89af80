import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import macrosweep
from macrosweep.flows.options import Options
from macrosweep.flows.plan import make_plan
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import Folder
from macrosweep.sweeps.load import load_spec
from tests.pipeline_tools import Probe, assert_same_results, file_digests, points_where, work

DMP = {"model": "dmp", "grid": {"benefit": [0.9, 0.92]}, "output": {"include": []}}
FIT = {"free": ["discount_factor"], "targets": {"steady_state.r": 0.01}}


def plan_for(spec, out):
    """How many points the spec would solve, and what the user is told."""
    plan = make_plan(load_spec(spec), Folder.at(out), Options())
    blocks = range(0 if plan.is_done else len(plan.tiling))
    return sum(len(plan.reuse.divide(plan.tiling.points(block))[0]) for block in blocks), plan.note


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    probe = Probe(tmp_path_factory.mktemp("base"))
    probe.run(probe.spec(parameters={"risk_aversion": 2}))
    return probe


def test_growing_1000_points_to_1200_solves_200_and_leaves_the_first_run_alone(probe, capsys):
    first = probe.run(probe.spec(40, 25))
    before = file_digests(first.encoding["source"])
    assert len(probe.solved()) == 1000

    assert probe.run(probe.spec(40, 25)).encoding["source"] == first.encoding["source"]
    assert "Nothing to solve" in capsys.readouterr().err
    assert probe.solved() == set()

    second = probe.run(probe.spec(40, 30))
    assert work(second) == (200, 1000, 0)
    assert probe.solved() == points_where(second.status.notnull() & (second.depreciation > 0.059))
    assert file_digests(first.encoding["source"]) == before
    assert (probe.out / "latest").read_text().strip() == Path(second.encoding["source"]).name

    afresh = probe.run(probe.spec(40, 30), force=True)
    assert len(probe.solved()) == 1200
    assert_same_results(second, afresh)


@pytest.mark.parametrize(
    ("parameters", "axes", "unsolved"),
    [
        ({}, {"risk_aversion": [1, 2.0, 3]}, 24),
        ({"risk_aversion": 2}, {"discount_factor": [0.98, 0.99]}, 12),
        ({"risk_aversion": 2, "discount_factor": 0.99}, {}, 0),
        ({"risk_aversion": 2}, {"shock_states": [2, 3]}, 12),
        ({"risk_aversion": 2}, {"investment_floor": [0.0, 0.5]}, 24),
        ({"risk_aversion": 2}, {"method": ["newton"]}, 0),
        ({}, {}, 12),
    ],
)
def test_only_points_with_the_same_parameters_are_reused(base, parameters, axes, unsolved):
    spec = base.spec(parameters=parameters)
    spec["grid"] = axes | spec["grid"]
    assert plan_for(spec, base.out)[0] == unsolved


def test_cases_borrow_from_a_grid_by_their_values_and_not_their_names(base, tmp_path):
    out = shutil.copytree(base.out, tmp_path / "out")
    cases = {"new": {"capital_share": 0.3}, "old": {"capital_share": 0.208}}
    spec = base.spec(parameters={"risk_aversion": 2}, grid={"depreciation": [0.014, 0.01]}, cases=cases)
    ds = base.run(spec, out)
    assert work(ds) == (2, 2, 0)
    capital = (ds.capital_share / (1 / 0.99 - 1 + ds.depreciation)) ** (1 / (1 - ds.capital_share))
    assert ds.steady_state.sel(variable="k").values == pytest.approx(capital.values)
    cases["old"] = {"capital_share": 0.31}
    assert plan_for(spec, out)[0] == 2


def test_an_unfinished_run_lends_only_the_blocks_that_it_wrote(probe):
    options = Options(workers=1, block_size=1)
    with Sweep(load_spec(probe.spec(4, 3)), Folder.at(probe.out), options, Reporter()) as sweep:
        sweep.solve(until=lambda: sweep.is_under_way)
    written = len(sweep.store.written_blocks(sweep.plan.layout.arrays))
    assert 0 < written < 12
    ds = probe.run(probe.spec(4, 4))
    assert work(ds) == (16 - written, written, 0)
    assert (ds.status == macrosweep.Status.OK).all()


def test_the_default_of_one_half_of_a_pair_does_not_stand_in_for_the_other_half(tmp_path):
    model = load_spec(DMP).model
    defaults = {each.name: each.default for each in model.parameters}
    given, implied = sorted(model.pairs[0], key=lambda name: defaults[name] is None)
    value = macrosweep.solve("dmp", output={"include": []}).parameters[implied]
    macrosweep.run(DMP | {"parameters": {implied: value}}, tmp_path, prefect=False, workers=1)
    assert plan_for(DMP | {"parameters": {given: defaults[given]}}, tmp_path)[0] == 2
    assert plan_for(DMP | {"grid": DMP["grid"] | {implied: [value, value / 2]}}, tmp_path)[0] == 2


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"solver": {"tolerance": 1e-9}}, "solver.tolerance went from unset to 1e-09"),
        ({"simulation": {"seed": 1}}, "simulation.seed went from 0 to 1"),
        ({"output": {"include": ["ergodic", "policy"]}}, "output.include"),
        ({"calibrate": FIT}, "calibrate.targets"),
        ({"parameters": {"risk_aversion": 3}}, "risk_aversion went from 2.0 to 3.0"),
    ],
)
def test_a_changed_setting_recomputes_and_says_why(base, tables, why):
    unsolved, note = plan_for(base.spec(parameters={"risk_aversion": 2}) | tables, base.out)
    assert (unsolved, why in note) == (12, True), note


def test_an_edit_to_the_model_its_imports_or_its_targets_recomputes(probe, monkeypatch):
    library = probe.home / "library"
    library.mkdir()
    monkeypatch.syspath_prepend(library)
    (library / "probe_equations.py").write_text("import probe_constants")
    (library / "probe_constants.py").write_text("SHARE = 1")
    source = "import probe_equations\n" + probe.file.read_text()
    probe.file.write_text(source)
    spec = probe.spec(1, 1, calibrate=FIT)
    probe.run(spec)
    assert plan_for(spec, probe.out)[0] == 0

    moved = spec | {"calibrate": FIT | {"targets": {"steady_state.r": 0.02}}}
    assert "went from 0.01 to 0.02" in plan_for(moved, probe.out)[1]
    probe.file.write_text(source + "# an edit")
    assert "the code changed (the model's file)" in plan_for(spec, probe.out)[1]
    probe.file.write_text(source)
    (library / "probe_constants.py").write_text("SHARE = 2")
    unsolved, note = plan_for(spec, probe.out)
    assert (unsolved, "the module probe_constants" in note) == (1, True)


def test_an_edit_to_the_package_changes_the_fingerprint_only_if_it_bears_on_results(tmp_path):
    package = shutil.copytree(
        Path(macrosweep.__file__).parent,
        tmp_path / "macrosweep",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    code = (
        "import json; from macrosweep.sweeps.history.fingerprint import *; print(json.dumps(code_digests()))"
    )

    def digests():
        return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))

    before = digests()
    bearing = {
        "schema.py",
        "solvers/models/dmp.py",
        "solvers/one_state/methods/newton.py",
        "sweeps/brand_new.py",
    }
    bearing |= {f"sweeps/{name}.py" for name in ("evaluate", "calibration/fit", "expressions/values")}
    bearing |= {"sweeps/diffusion.py", "sweeps/deep/er/claims.py", "sweeps/grammar.lark", "plots_of_mine.py"}
    for name in (
        *bearing,
        "cli/app.py",
        "sweeps/analysis/claims.py",
        "flows/sweep.py",
        "solvers/.batch.py.swp",
    ):
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        with (package / name).open("a") as file:
            file.write("# an edit\n")
    assert {name for name, digest in digests().items() if before.get(name) != digest} == bearing
