import json
import os
import sqlite3
import subprocess
import sys
import warnings

import nbclient
import nbformat
import numpy as np
import pytest
import xarray as xr

import macrosweep
from tests.pipeline_tools import assert_same_results

SPEC = {
    "model": "dmp",
    "grid": {"bargaining_weight": {"start": 0.1, "stop": 0.9, "num": 9}, "ces_sigma": [-1, 0.5, 1]},
    "simulation": {"samples": 4},
}
SMALL = {"model": "rbc", "grid": {"depreciation": [0.1, 1]}, "output": {"include": []}}
SESSION = f"import macrosweep; print('ok:', int((macrosweep.run({SMALL!r}, workers=1).status == 1).sum()))"


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    return macrosweep.run(SPEC, tmp_path_factory.mktemp("two"), prefect=False, workers=2, block_size=4)


def test_plain_xarray_opens_a_run_without_a_warning(ds):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(ds.encoding["source"]).load()
    assert plain.status.dtype.kind == "i"
    assert plain.status.flag_meanings.split()[:2] == ["pending", "ok"]
    assert plain.parameters.sel(bargaining_weight=0.3, ces_sigma=1, parameter="bargaining_weight") == 0.3
    assert all("long_name" in array.attrs for array in plain.variables.values())
    assert json.loads(plain.attrs["spec"])["model"] == "dmp"
    assert json.loads(plain.attrs["libraries"])["numpy"] == np.__version__
    assert plain.attrs["created"] < plain.attrs["finished"]


def test_an_infeasible_point_has_its_reason_and_harms_no_neighbour(ds):
    bad = ds.sel(ces_sigma=-1)
    assert (bad.status == macrosweep.Status.INVALID).all()
    assert "ces_sigma must lie in" in bad.reason.values[0]
    assert bad.cycle.isnull().all()
    assert (ds.status.sel(ces_sigma=[0.5, 1]) == macrosweep.Status.OK).all()


def test_one_worker_two_workers_and_a_single_solve_agree(ds, tmp_path):
    assert_same_results(macrosweep.run(SPEC, tmp_path, prefect=False, workers=1, block_size=27), ds)
    for point in ({"bargaining_weight": 0.3, "ces_sigma": 0.5}, {"bargaining_weight": 0.9, "ces_sigma": 1.0}):
        single = macrosweep.solve("dmp", simulation={"samples": 4}, **point).to_dataset()
        assert_same_results(single, ds.sel(point, drop=True))


def test_a_spec_without_a_grid_is_one_point(tmp_path):
    spec = {"model": "rbc", "parameters": {"depreciation": 1}, "output": {"include": []}}
    ds = macrosweep.run(spec, tmp_path, prefect=False)
    assert ds.status.dims == ()
    assert float(ds.steady_state.sel(variable="k")) == pytest.approx((0.33 * 0.99) ** (1 / 0.67))
    copied = macrosweep.run(spec | {"checks": {"positive": "steady_state.k > 0"}}, tmp_path, prefect=False)
    assert json.loads(copied.attrs["work"])["reused"] == 1


def test_reading_results_loads_neither_prefect_nor_distributed(ds):
    code = (
        "import sys, macrosweep; macrosweep.open_sweep(sys.argv[1]).cycle.sel(ces_sigma=1).load();"
        "sys.exit(bool({'prefect', 'distributed'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code, ds.encoding["source"]], check=True)


def test_a_script_without_a_main_guard_starts_its_own_server_and_runs_once(tmp_path):
    (tmp_path / "script.py").write_text("print('begun')\n" + SESSION)
    environment = os.environ | {"PREFECT_HOME": str(tmp_path / "prefect")}
    result = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.stdout == "begun\nok: 2\n", result.stderr
    assert "Traceback" not in result.stderr
    assert "Warning" not in result.stderr

    database = sqlite3.connect(tmp_path / "prefect" / "prefect.db")
    assert database.execute("select name, state_name from flow_run").fetchall() == [("rbc", "Completed")]
    database.close()


def test_a_notebook_runs_a_sweep_inside_its_event_loop(tmp_path, monkeypatch, prefect_api):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cell = nbformat.v4.new_code_cell("import asyncio; asyncio.get_running_loop()\n" + SESSION)
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    assert "ok: 2" in str(notebook.cells[0].outputs)


@pytest.mark.slow
def test_ipython_runs_a_sweep(tmp_path):
    command = [sys.executable, "-m", "IPython", f"--ipython-dir={tmp_path}", "-c", SESSION]
    assert "ok: 2" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
