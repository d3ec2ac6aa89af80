"""A sweep under Prefect, beside two bare processes and beside xyzpy.

BENCH_POINTS sizes the grid (100000). xyzpy takes every BENCH_XYZPY_STEP-th value of its last axis (10; 1 is
the whole grid, and 0 leaves xyzpy out). Each time is the median of BENCH_REPEATS rounds (3).
"""

import multiprocessing
import os
import time
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import macrosweep
from benchmarks._sweeps import WORKERS, scratch, setting, smooth_spec, timed, write_spec
from benchmarks.peers import peer_python, run_peer
from macrosweep.storage.runs import find_run
from macrosweep.sweeps.evaluate import evaluate
from macrosweep.sweeps.load import load_spec

_spec = cache(load_spec)


def _solve_bare(task: tuple[Path, Any]) -> float:
    file, points = task
    return float(np.nansum(evaluate(_spec(file), points)["cycle"][..., 1]))


def bare_seconds(file: Path, out: Path) -> float:
    """Solve the blocks of the run in `out` again, in plain processes with the solvers' environment."""
    from macrosweep.flows.cluster.solver_pool import SOLVER_ENVIRONMENT

    os.environ.update(SOLVER_ENVIRONMENT)
    tiling = find_run(out).tiling
    tasks = [(file, tiling.points(block)) for block in range(len(tiling))]
    began = time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(WORKERS) as pool:
        total = sum(pool.imap_unordered(_solve_bare, tasks))
    seconds = time.perf_counter() - began
    stored = macrosweep.open_sweep(out).cycle.sel(moment="std")
    np.testing.assert_allclose(total, float(stored.sum()), rtol=1e-9)
    return seconds


def xyzpy_rate(ds: Any, step: int) -> tuple[int, float]:
    shared = ("numpy", "scipy", "numba", "pydantic", "xarray")
    python = peer_python(
        "xyzpy", "xyzpy", "matplotlib", *(f"{name}=={metadata.version(name)}" for name in shared)
    )
    part = ds.isel({ds.status.dims[-1]: slice(None, None, step)})
    os.environ["PYTHONPATH"] = str(Path(macrosweep.__file__).parents[1])
    grid = {dim: part[dim].values for dim in ds.status.dims}
    answer = run_peer(python, "xyzpy_sweep.py", {"model": "dmp", "grid": grid, "workers": WORKERS})
    ours = part.cycle.sel(variable="u", moment="std").values
    np.testing.assert_allclose(np.array(answer["cycle_u_std"], float), ours, rtol=1e-8)
    return ours.size, ours.size / answer["seconds"]


def main() -> None:
    from macrosweep.flows.orchestration.prefect_server import LocalServer

    with scratch() as folder:
        file = write_spec(smooth_spec(setting("BENCH_POINTS", 100_000)), folder / "spec.toml")
        run = ("run", file, "--workers", WORKERS, "--force", "--out", folder / "out")
        rounds = []
        # Interleaved, because a machine's speed drifts by more than the differences here.
        for _ in range(setting("BENCH_REPEATS", 3)):
            own = timed(*run).seconds
            bare = bare_seconds(file, folder / "out")
            with LocalServer(temporary=False) as server:
                running = timed(*run, env={"PREFECT_API_URL": server.url()}).seconds
            rounds.append((bare, own, running))
            print(f"bare {bare:.1f} s, own server {own:.1f} s, running server {running:.1f} s", flush=True)
        bare, own, running = np.median(rounds, axis=0)

        ds, tiling = macrosweep.open_sweep(folder / "out"), find_run(folder / "out").tiling
        points = ds.status.size
        print(f"{points:,} points of dmp in {len(tiling)} blocks, {int((ds.status == 1).sum()):,} ok")
        for name, seconds in (
            ("two bare processes, no storage", bare),
            ("two workers, starting a Prefect server", own),
            ("two workers, a running Prefect server", running),
        ):
            print(
                f"{name:<42}{seconds:8.1f} s {points / seconds:8.0f} points/s {bare / seconds:6.1%} of bare"
            )
        if step := setting("BENCH_XYZPY_STEP", 10):
            count, rate = xyzpy_rate(ds, step)
            print(
                f"xyzpy over `solve`, two warm processes, no storage, on {count:,} of the points: {rate:.0f} "
                f"points/s. The whole command is {points / own / rate:.1f} times faster."
            )
