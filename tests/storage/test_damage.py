import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import macrosweep
from macrosweep.errors import MacrosweepError
from macrosweep.flows.options import Options
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.damage import inspect_store
from macrosweep.storage.folder import Folder
from macrosweep.storage.runs import find_run
from macrosweep.sweeps.load import load_spec
from tests.pipeline_tools import assert_same_results, work

SPEC = {"model": "rbc", "grid": {"risk_aversion": [1, 2, 3, 4, 5]}, "output": {"include": []}}


def flip(file):
    content = bytearray(file.read_bytes())
    content[-3] ^= 1
    file.write_bytes(content)


HARMS = {
    "lost": Path.unlink,
    "emptied": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-1]),
    "one bit flipped": flip,
}


def run(out):
    return macrosweep.run(SPEC, out, prefect=False, workers=1, block_size=2, quiet=True)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"))


@pytest.fixture
def copy(whole, tmp_path):
    source = Path(whole.encoding["source"])
    return shutil.copytree(source, tmp_path / source.name)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("file", ["steady_state/2.0", "status/2", "reason/2.0"])
def test_reading_names_the_file_and_spares_the_other_points(whole, copy, file, harm):
    HARMS[harm](copy / file)
    ds = macrosweep.open_sweep(copy)
    xr.testing.assert_equal(ds.isel(risk_aversion=slice(4)), whole.isel(risk_aversion=slice(4)))
    with pytest.raises(MacrosweepError, match=f"{file} is missing or damaged"):
        ds.load()
    assert inspect_store(find_run(copy)) == (
        {0, 1},
        f"{copy.name} has missing or damaged files for 1 of its 5 points.",
    )


def test_the_same_spec_solves_just_the_lost_points_again(whole, copy, command):
    (copy / "steady_state/0.0").unlink()
    flip(copy / "parameters/2.0")
    assert "2 of its 5 points" in command("show", copy).stderr
    assert "3 of its 5 points" in command("show", copy, "--checksums").stderr
    with pytest.warns(UserWarning, match="3 of its 5 points"):
        ds = run(copy.parent)
    assert work(ds) == (3, 2, 0)
    assert_same_results(ds, whole)


def test_a_large_run_is_read_only_if_its_size_has_changed(copy, monkeypatch):
    monkeypatch.setattr("macrosweep.storage.damage.ALWAYS_READ_BYTES", 0)
    flip(copy / "parameters/2.0")
    assert inspect_store(find_run(copy)).damage is None
    assert inspect_store(find_run(copy), checksums=True).sound_blocks == {0, 1}
    HARMS["cut short"](copy / "steady_state/0.0")
    assert inspect_store(find_run(copy)).sound_blocks == {1}


def test_lost_labels_are_written_again_without_solving(whole, copy):
    (copy / "risk_aversion/0").unlink()
    with pytest.raises(MacrosweepError, match="risk_aversion/0 is missing"):
        macrosweep.open_sweep(copy)
    with pytest.warns(UserWarning, match="its labels"):
        ds = run(copy.parent)
    assert work(ds) == (0, 5, 0)
    assert_same_results(ds, whole)


@pytest.mark.slow
def test_an_unfinished_run_is_mended_when_it_is_resumed(whole, tmp_path):
    with Sweep(load_spec(SPEC), Folder.at(tmp_path), Options(workers=1, block_size=2), Reporter()) as sweep:
        sweep.solve()
    store = Path(sweep.store.folder.url)
    (store / "status/1").unlink()
    (store / "steady_state/1.0").unlink()
    assert np.isnan(macrosweep.open_sweep(store).steady_state[2:4]).all()
    flip(store / "steady_state/2.0")
    with pytest.raises(MacrosweepError, match=r"steady_state/2\.0 is missing or damaged"):
        macrosweep.open_sweep(store).load()
    with pytest.warns(UserWarning, match="1 of its 5 points"):
        ds = run(tmp_path)
    assert work(ds) == (3, 0, 2)
    assert_same_results(ds, whole)


@pytest.mark.parametrize("harm", ["lost", "emptied", "cut short"])
def test_format_1_has_no_checksums_but_its_losses_show(harm, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "old")
    assert inspect_store(find_run(folder)).damage is None
    HARMS[harm](next(folder.glob("*/cycle/0*")))
    with pytest.raises(MacrosweepError, match="missing or damaged"):
        macrosweep.open_sweep(folder).load()
