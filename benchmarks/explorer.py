"""The size of the explorer's page for a million points, and the memory that writing it takes."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from macrosweep.flows.options import Options
from macrosweep.flows.plan import make_plan
from macrosweep.schema import Layout, Status
from macrosweep.storage.folder import Folder
from macrosweep.storage.store import Store
from macrosweep.storage.tally import Tally
from macrosweep.storage.tiling import Tiling
from macrosweep.sweeps.load import load_spec

RANGES = {"benefit": (0.8, 0.95), "ces_sigma": (0.5, 5), "bargaining_weight": (0.05, 0.5)}
SPEC = {
    "model": "dmp",
    "grid": {name: {"start": low, "stop": high, "num": 100} for name, (low, high) in RANGES.items()},
    "checks": {"skewed": "cycle.u.skewness > 0", "rising": "increasing(ergodic.u.std, benefit)"},
}
ARRAYS = (
    "status",
    "reason",
    "warning",
    "euler_error",
    "steady_state",
    "ergodic",
    "cycle",
    "cycle_error",
    "cycle_batches",
)


def made_up_store(folder: Folder) -> None:
    """The arrays of a real sweep, filled without solving. A tenth fail, each in its own words."""
    spec = load_spec(SPEC)
    plan, space = make_plan(spec, folder, Options(workers=1)), spec.space
    layout = Layout({name: plan.layout.arrays[name] for name in ARRAYS}, plan.layout.coords)
    tiling, tally = Tiling.near_cubes(space.shape, 1024), Tally()
    store = Store.create(folder / "run.zarr", space.dims, space.coords, layout, tiling, plan.attrs)
    for block in range(len(tiling)):
        points = tiling.points(block)
        at, arrays = space.columns(points), layout.blank(len(points))
        failed = at["benefit"] > 0.935
        level = np.where(failed, np.nan, at["benefit"] + at["bargaining_weight"] - np.log(at["ces_sigma"]))
        for values in arrays.values():
            if values.dtype == float:
                values.T[...] = level
        arrays["status"][:] = np.where(failed, Status.NOT_CONVERGED, Status.OK)
        arrays["reason"][failed] = [
            f"the residual was still {each}e-9 after 50 steps" for each in points[failed]
        ]
        store.write_block(block, arrays)
        tally.add(Tally.of_block(points, arrays))
    store.seal({"summary": json.dumps(tally.to_dict(store)), "finished": plan.attrs["created"]})


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        made_up_store(Folder.at(home))
        page = Path(home, "page.html")
        subprocess.run(
            [sys.executable, "-m", "macrosweep", "explore", f"{home}/run.zarr", "-o", page], check=True
        )
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(f"Page: {page.stat().st_size / 1e6:.1f} MB")
        seconds = used.ru_utime + used.ru_stime
        print(f"Writing it: {seconds:.0f} CPU-seconds, {used.ru_maxrss * 1024 / 1e6:.0f} MB at most")
        print(page.read_text("utf-8").partition("This page is ")[2].partition(". ")[0])
