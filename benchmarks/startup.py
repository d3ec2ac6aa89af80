"""Start-up of `--help`, of the first and a warm `solve`, and of a run that starts its own Prefect server.

BENCH_REPEATS is the number of timings behind each median (5), and BENCH_POINTS sizes the long run (50000).
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks._sweeps import COMMAND, scratch, setting, smooth_spec, timed, write_spec


def wall_seconds(*command: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - began


def server_seconds() -> tuple[float, float]:
    """The temporary server's start and shutdown, with nothing else to do."""
    from macrosweep.flows.orchestration.prefect_server import LocalServer

    began = time.perf_counter()
    with LocalServer(temporary=True) as server:
        server.url()
        up = time.perf_counter()
    return up - began, time.perf_counter() - up


def compare_commands(repeats: int) -> None:
    commands = {
        "import numpy": (sys.executable, "-c", "import numpy"),
        "--help": (*COMMAND, "--help"),
        "solve dmp": (*COMMAND, "solve", "dmp"),
    }
    # Interleaved, so that a busy spell slows all alike. The first round only warms the caches.
    rounds = [[wall_seconds(*command) for command in commands.values()] for _ in range(repeats + 1)][1:]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, medians, strict=True):
        print(f"{name:<14}{seconds:7.3f} s {seconds / medians[0]:6.1f} x import numpy")


def compare_first_solve(folder: Path, repeats: int) -> None:
    """An empty cache of compiled code stands for a new installation."""
    rounds = [
        [
            wall_seconds(*COMMAND, "solve", "dmp", NUMBA_CACHE_DIR=str(folder / f"cache-{each}"))
            for _ in range(2)
        ]
        for each in range(repeats)
    ]
    first, second = (statistics.median(column) for column in zip(*rounds, strict=True))
    verdict = "met" if first <= 4 * second else "MISSED"
    print(f"{'first solve':<14}{first:7.3f} s {first / second:6.1f} x the second (goal 4: {verdict})")


def compare_runs(folder: Path, points: int, repeats: int) -> None:
    run = ("run", write_spec(smooth_spec(points), folder / "spec.toml"), "--force", "--out", folder / "out")
    rounds = [
        (*server_seconds(), timed(*run, "--no-prefect").seconds, timed(*run).seconds) for _ in range(repeats)
    ]
    start, stop, without, whole = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(
        f"{points:>7,} points: server start {start:.1f} s and shutdown {stop:.1f} s, "
        f"--no-prefect {without:.1f} s, own server {whole:.1f} s: "
        f"{(whole - stop) / max(start, without):.2f} x the longer, plus the shutdown"
    )


def main() -> None:
    repeats = setting("BENCH_REPEATS", 5)
    with scratch() as folder:
        compare_commands(3 * repeats)
        compare_first_solve(folder, min(repeats, 3))
        for points in (8, 2000):
            compare_runs(folder, points, repeats)
        if points := setting("BENCH_POINTS", 50_000):
            compare_runs(folder, points, 1)
