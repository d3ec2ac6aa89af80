import shutil

import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import WriterLock
from macrosweep.storage.store import Store
from tests.pipeline_tools import Probe


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """A grid; the same grown and reordered; a slice of that; and the slice with more patience."""
    probe = Probe(tmp_path_factory.mktemp("history"))
    line = {"depreciation": [0.01, 0.012]}
    for tables in (
        {"grid": {"capital_share": [0.2, 0.33], **line}},
        {"grid": {"depreciation": [0.014, 0.012, 0.01], "capital_share": [0.33, 0.2]}},
        {"grid": line},
        {"grid": line, "parameters": {"discount_factor": 0.9901}},
    ):
        probe.run(probe.spec(**tables))
    return probe.out, sorted(probe.out.glob("*.zarr"))


def test_runs_lists_them_all_and_marks_the_latest(history, command):
    out, stores = history
    rows = [line.split() for line in command("runs", out).stdout.splitlines()[2:]]
    assert [row[:2] for row in rows] == [[each.name, "finished"] for each in stores[:3]] + [
        [stores[3].name, "latest"]
    ]
    assert [(row[3], row[7]) for row in rows] == [("4", "0"), ("6", "4"), ("2", "2"), ("2", "0")]


def test_a_run_is_chosen_by_number_name_or_counting_back(history):
    out, stores = history
    for run in (2, "2", -3, stores[1].name, stores[1].stem):
        assert macrosweep.open_sweep(out, run).encoding["source"] == str(stores[1])
    with pytest.raises(InputError, match="has no run 9"):
        macrosweep.open_sweep(out, 9)


def test_diff_aligns_on_coordinates(history, command):
    _, stores = history
    grown = command("diff", stores[0], stores[1])
    assert grown.exit_code == 0
    assert "4 in both, 0 removed, 2 added" in grown.stdout
    assert "grid.depreciation went from" in grown.stdout
    sliced = command("diff", stores[1], stores[2])
    assert (sliced.exit_code, "2 in both, 4 removed, 0 added" in sliced.stdout) == (0, True)


def test_diff_exits_1_past_the_tolerance(history, command):
    out, _ = history
    result = command("diff", out)
    assert result.exit_code == 1
    assert "parameters.discount_factor went from unset to 0.9901" in result.stdout
    capital = [(0.33 / (1 / beta - 1 + 0.01)) ** (1 / 0.67) for beta in (0.99, 0.9901)]
    assert "at depreciation=0.01, variable=k: {:.9g} to {:.9g}".format(*capital) in result.stdout
    assert command("diff", out, "--tolerance", "0.1", "--atol", "0.01").exit_code == 0
    assert command("diff", out, "--tolerance", "nan").exit_code == 2


def test_diff_sees_a_value_turn_to_nan_and_does_not_pass_with_nothing_to_compare(history, command, tmp_path):
    _, stores = history
    copy = shutil.copytree(stores[2], tmp_path / "copy.zarr")
    store = Store(Folder.at(copy))
    assert len(store.tiling) == 1
    store.write_block(0, {"ergodic": np.nan * store.read_block(0, ["ergodic"])["ergodic"]})
    result = command("diff", stores[2], copy)
    assert (result.exit_code, "NaN in one run only" in result.stdout) == (1, True)
    store.write_block(0, {"status": 0 * store.read_block(0, ["status"])["status"]})
    result = command("diff", stores[2], copy)
    assert (result.exit_code, "no solved point in both" in result.stdout) == (1, True)


def test_prune_never_removes_the_latest(history, command, tmp_path):
    out = shutil.copytree(history[0], tmp_path / "copy")
    (out / "notes.zarr").mkdir()
    names = [each.name for each in history[1]]

    def left():
        return sorted(each.name for each in out.glob("0*"))

    with WriterLock(Folder.at(out)):
        assert "Another macrosweep" in command("prune", out).stderr
    assert command("prune", out, "--keep", "0").exit_code == 2
    assert command("prune", out, "--dry-run").stdout.count("Would remove") == 3
    assert "Nothing to remove" in command("prune", out, "--older-than", "1").stdout
    assert left() == names
    command("prune", out, "--keep", "3")
    assert left() == names[1:]
    command("prune", out, "--unfinished")
    assert left() == names[3:]
    assert (out / "notes.zarr").exists()
    assert (macrosweep.open_sweep(out).status == 1).all()
