import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import macrosweep
from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import ArraySpec, Coordinate, Layout, Status
from macrosweep.storage.folder import Folder, redact
from macrosweep.storage.store import Store
from macrosweep.storage.tally import summarise
from macrosweep.storage.tiling import Tiling

LAYOUT = Layout(
    {
        "status": ArraySpec("status", dtype="int8", flags=tuple(each.label for each in Status)),
        "reason": ArraySpec("reason", dtype="str"),
        "euler_error": ArraySpec("error"),
        "level": ArraySpec("level", ("variable",), "goods"),
    },
    {"variable": Coordinate("variable", ("k", "c"))},
)


def fill(store, block):
    points = store.tiling.points(block)
    arrays = LAYOUT.blank(len(points))
    arrays["status"][:] = np.where(points == 7, Status.INVALID, Status.OK)
    arrays["reason"][points == 7] = "σ is too small"
    arrays["euler_error"][:] = points * 1e-9
    arrays["level"][:] = points[:, None] + [0, 0.5]
    store.write_block(block, arrays)


@pytest.fixture
def store(tmp_path):
    coords = {"a": Coordinate("a", (0.0, 0.1, 0.2, 0.3, 0.4)), "b": Coordinate("b", ("x", "y", "z"))}
    return Store.create(
        Folder.at(tmp_path / "run.zarr"), ("a", "b"), coords, LAYOUT, Tiling((5, 3), (2, 2)), {}
    )


def test_an_unfinished_store_opens_in_plain_xarray_with_its_pending_points_marked(store):
    fill(store, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xr.open_zarr(store.folder.url).load()
    assert ds.status.dtype == np.int8
    assert ds.status.values.tolist() == [[0, 0, 0], [0, 0, 0], [1, 4, 0], [1, 1, 0], [0, 0, 0]]
    assert ds.reason.sel(a=0.2, b="y").item() == "σ is too small"
    assert ds.level.sel(a=0.3, b="x").values.tolist() == [9, 9.5]
    assert ds.level.sel(a=0.0).isnull().all()
    assert summarise(store) == {
        "counts": {"pending": 11, "ok": 3, "invalid": 1},
        "examples": {"invalid": {"point": "a=0.2, b=y", "reason": "σ is too small"}},
        "largest_euler_error": pytest.approx(1e-8),
    }


def test_points_are_read_back_in_the_order_asked(store):
    for block in range(len(store.tiling)):
        fill(store, block)
    points = np.random.default_rng(0).permutation(15)
    assert store.read_points(points, ["level"])["level"][:, 0].tolist() == points.tolist()


def test_a_block_whose_write_fails_stays_pending(store):
    shutil.rmtree(store.folder.url + "/level")
    with pytest.raises(MacrosweepError, match="Cannot write to"):
        fill(store, 0)
    assert store.written_blocks() == set()


def test_a_chunk_emptied_by_a_machine_crash_does_not_count_as_written(store):
    fill(store, 0)
    fill(store, 5)
    Path(store.folder.url, "level/0.0.0").write_bytes(b"")
    assert store.written_blocks(LAYOUT.arrays) == {5}


def test_a_line_reads_only_the_chunks_that_it_crosses(store):
    for block in range(len(store.tiling)):
        fill(store, block)
    for chunk in Path(store.folder.url, "level").glob("[12].*"):
        chunk.write_bytes(b"unreadable")
    level = macrosweep.open_sweep(store.folder.url).level
    assert level.sel(a=0.1, variable="k").values.tolist() == [3, 4, 5]
    with pytest.raises(MacrosweepError, match=r"level/1\.0\.0 is missing or damaged"):
        level.load()


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_in_each_format_opens_whole(version, command):
    folder = Path(__file__).parent / f"format_{version}"
    ds = macrosweep.open_sweep(folder)
    assert ds.attrs["format_version"] == version
    plain = xr.open_zarr(ds.encoding["source"], chunks=None)
    xr.testing.assert_identical(ds, plain.assign(reason=plain.reason.astype(object)))
    assert ds.status.values.tolist() == [[1, 4], [1, 4]]
    assert "depreciation" in ds.reason.sel(capital_share=0.3, depreciation=2).item()
    capital = ds.steady_state.sel(capital_share=0.3, depreciation=1, variable="k")
    assert float(capital) == pytest.approx((0.3 * 0.99) ** (1 / 0.7))
    assert "invalid" in command("show", folder).stdout
    assert "latest" in command("runs", folder).stdout
    assert command("diff", folder, folder).exit_code == 0


def test_a_reason_of_any_length_is_cut_between_characters(store):
    arrays = LAYOUT.blank(4)
    arrays["reason"][:2] = ["σ" * 512, "σ" * 513]
    store.write_block(0, arrays)
    assert store.read_block(0, ["reason"])["reason"].tolist() == ["σ" * 512, "σ" * 510 + "…", "", ""]


def test_axes_that_differ_only_in_case_get_folders_that_differ(tmp_path):
    coords = {"r": Coordinate("real", (1.0, 2.0)), "R": Coordinate("nominal", (3.0, 4.0))}
    store = Store.create(Folder.at(tmp_path), ("r", "R"), coords, LAYOUT, Tiling((2, 2), (2, 2)), {})
    fill(store, 0)
    names = [path.name.casefold() for path in tmp_path.iterdir()]
    assert len(set(names)) == len(names)
    assert store.dataset().level.sel(r=2, R=3, variable="k") == 2
    assert store.describe_point(1) == "r=1.0, R=4.0"


@pytest.mark.parametrize("values", [(True, False), (1, 2**40), (0.5, 1e-300), ("σ", "日本"), ("", "a")])
def test_labels_of_each_type_are_written_and_opened_without_a_warning(values, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        coords = {"a": Coordinate("a", values)}
        store = Store.create(Folder.at(tmp_path), ("a",), coords, LAYOUT, Tiling((2,), (2,)), {})
        fill(store, 0)
        store.seal({"finished": "today"})
        ds, plain = macrosweep.open_sweep(tmp_path).load(), xr.open_zarr(tmp_path).load()
    xr.testing.assert_identical(ds, plain)
    assert [(type(each), each) for each in ds.a.values.tolist()] == [(type(each), each) for each in values]
    assert plain.attrs["finished"] == "today"


def test_a_folder_may_hold_both_formats(tmp_path, command):
    old = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "both")
    new = next(Path(__file__).parent.glob("format_2/*.zarr"))
    shutil.copytree(new, old / new.name.replace("0001", "0002"))
    assert [macrosweep.open_sweep(old, run=run).attrs["format_version"] for run in (1, 2)] == [1, 2]
    assert command("runs", old).stdout.count("000") >= 2
    assert command("show", old, "--run", "2", "--checksums").exit_code == 0
    assert "0002" in command("diff", old).stdout
    (old / "latest").unlink()
    assert command("prune", old, "--keep", "1").exit_code == 0
    assert len(list(old.glob("*.zarr"))) == 1


def test_a_newer_format_gets_a_clear_message(store, command):
    file = Path(store.folder.url, ".zmetadata")
    metadata = json.loads(file.read_text())
    metadata["metadata"][".zattrs"]["format_version"] = 3
    file.write_text(json.dumps(metadata))
    result = command("show", store.folder)
    assert result.exit_code == 1
    assert "format version 3" in result.stderr
    assert "Upgrade macrosweep" in result.stderr


def test_other_folders_are_not_taken_for_runs(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        macrosweep.open_sweep(tmp_path / "nowhere")
    with pytest.raises(InputError, match="holds no runs"):
        macrosweep.open_sweep(tmp_path)
    xr.Dataset({"x": 1}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    with pytest.raises(InputError, match="not a macrosweep run"):
        macrosweep.open_sweep(tmp_path / "other.zarr")


def test_credentials_are_refused_in_a_url_and_blanked_in_messages(monkeypatch):
    with pytest.raises(InputError) as refusal:
        Folder.at("s3://me:hunter22@bucket/results")
    assert "hunter22" not in str(refusal.value)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter22")
    assert redact("key hunter22 at http://me:word@127.0.0.1/") == "key *** at http://***@127.0.0.1/"
