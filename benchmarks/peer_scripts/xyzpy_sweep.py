"""xyzpy driving macrosweep's single `solve` over a grid. Runs in xyzpy's own environment."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import xyzpy

import macrosweep

INNER_DIMS = {
    "euler_error": (),
    "steady_state": ("variable",),
    "ergodic": ("variable", "moment"),
    "cycle": ("variable", "moment"),
    "correlation": ("variable", "other"),
}


def solve(model: str, **parameters: float) -> tuple[Any, ...]:
    """Plain arrays, which xyzpy gathers faster than it does datasets."""
    solution = macrosweep.solve(model, **parameters)
    return tuple(solution.arrays[name].reshape(solution.layout.shape(name)) for name in INNER_DIMS)


if __name__ == "__main__":
    task = json.loads(Path(sys.argv[1]).read_text())
    coords = macrosweep.solve(task["model"]).layout.coords
    runner = xyzpy.Runner(
        solve,
        var_names=list(INNER_DIMS),
        var_dims=INNER_DIMS,
        var_coords={dim: list(coords[dim].values) for dim in ("variable", "other", "moment")},
        constants={"model": task["model"]},
    )
    options = {"num_workers": task["workers"], "verbosity": 0}
    # xyzpy keeps its processes, so this takes their start-up out of the time.
    runner.run_combos({name: values[:4] for name, values in task["grid"].items()}, **options)
    began = time.perf_counter()
    ds = runner.run_combos(task["grid"], **options)
    seconds = time.perf_counter() - began
    deviations = ds.cycle.sel(variable="u", moment="std").transpose(*task["grid"]).values.tolist()
    Path(sys.argv[2]).write_text(json.dumps({"seconds": seconds, "cycle_u_std": deviations}))
