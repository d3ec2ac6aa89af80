import json
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import macrosweep
from tests.pipeline_tools import COMMAND, background, wait_for

NEW_KEYNESIAN = str(Path(__file__).parents[2] / "examples" / "new_keynesian.mod")
LOCAL = {"prefect": False, "workers": 1, "quiet": True}


@pytest.mark.filterwarnings("ignore:The data type", "ignore:Consolidated metadata")
def test_the_command_stores_and_draws_the_frontier(tmp_path, command):
    # In the first case kappa is left to be derived.
    cases = {"=sticky $x$": {"calvo": 0.9}, "steep": {"kappa": 0.5}}
    spec = {"model": NEW_KEYNESIAN, "cases": cases, "grid": {"phi_pi": [0.5, 2], "phi_x": [0, 0.5]}}
    spec |= {"output": {"include": []}, "checks": {"determinate": "status == ok"}}
    ds = macrosweep.run(spec, tmp_path, **LOCAL)
    done = command("boundary", tmp_path, "determinate", "--along", "phi_pi", "--no-prefect", "--workers", 1)
    assert done.exit_code == 0 and "4 crossings to within 0.0001" in done.output
    (folder,) = (tmp_path / "boundaries").iterdir()
    assert (folder / "frontier.pdf").read_bytes().startswith(b"%PDF")
    stored = xr.open_zarr(folder / "frontier.zarr")
    stored.to_zarr(folder / "copy.zarr")
    kappa = ds.sweep["parameters.kappa"].sel(phi_pi=2, drop=True)
    assert abs(stored.phi_pi - (1 - 0.01 * ds.phi_x / kappa)).max(skipna=False) <= 1e-4

    again = macrosweep.boundary(tmp_path, "status == ok", along="phi_pi", **LOCAL)
    xr.testing.assert_equal(again, stored)
    assert len(list(folder.glob("0*.zarr"))) == 1
    panel = ds.sweep.plot_frontier(again, "phi_x", at={"case": "steep"}).axes[0]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), [1, 0.99], atol=1e-4)
    assert command("boundary", tmp_path, "determinate", "--along", "calvo").exit_code == 2


@pytest.mark.slow
def test_a_killed_search_resumes_to_the_same_frontier(probe):
    probe.run(
        probe.spec(2, 64)
        | {"grid": {"capital_share": [0.1, 0.6], "depreciation": np.linspace(0.01, 0.1, 64)}}
    )
    claim = "steady_state.k > 10"
    whole = macrosweep.boundary(probe.out, claim, "capital_share", out=probe.home / "whole", **LOCAL)
    share = whole.capital_share.squeeze()
    capital = (share / (1 / 0.99 - 1 + whole.depreciation)) ** (1 / (1 - share))
    assert capital.values == pytest.approx(10, rel=2e-3)

    probe.order(pause=0.2)
    words = ("boundary", probe.out, claim, "--along", "capital_share", "--no-prefect", "--workers", 1)
    with background(*COMMAND, *words, log=probe.home / "log") as process:
        wait_for(lambda: list(probe.out.glob("boundaries/*/*.zarr/status/[0-9]")))
        process.send_signal(signal.SIGKILL)
    probe.order()
    resumed = macrosweep.boundary(probe.out, claim, "capital_share", **LOCAL)
    work = json.loads(macrosweep.open_sweep(resumed.attrs["folder"]).attrs["work"])
    assert work["resumed"] > 0 and work["solved"] > 0
    xr.testing.assert_equal(resumed, whole)
