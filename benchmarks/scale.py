"""Time, memory and throughput up to 1,000,000 points, what reading touches, and the cost of a block.

BENCH_POINTS sizes the larger grid (1000000; 0 measures only the cost of a block). It needs 7 GB of disk.
"""

import os
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import psutil

import macrosweep
from benchmarks._sweeps import WORKERS, scratch, setting, smooth_spec, timed, write_spec
from benchmarks.pipeline import bare_seconds
from macrosweep.cli.commands.show import show
from macrosweep.flows.options import Options
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import Folder
from macrosweep.storage.runs import find_run
from macrosweep.sweeps.blocks import LARGEST_BLOCK
from macrosweep.sweeps.evaluate import evaluate
from macrosweep.sweeps.load import load_spec

_opened: list[str] = []


def chunks_read(out: Path, action: Callable[[], object]) -> int:
    """How many chunks of results the action opens, as the interpreter's audit events tell."""
    store = find_run(out)
    folders = {str(store.folder / name) for name in store.inner_dims()}
    _opened.clear()
    action()
    return sum(os.path.dirname(file) in folders and os.path.basename(file)[0] != "." for file in _opened)


def compare_sizes(folder: Path, points: int) -> None:
    timings = []
    for count in (points // 10, points):
        out, file = folder / str(count), write_spec(smooth_spec(count), folder / "spec.toml")
        run = ("run", file, "--workers", WORKERS, "--out", out)
        timing, again = timed(*run), timed(*run).seconds
        timings.append(timing)
        counts = find_run(out).record("summary")["counts"]
        files = [each.stat().st_size for each in out.rglob("*") if each.is_file()]
        print(
            f"{sum(counts.values()):,} points ({counts['ok']:,} ok): {timing.seconds:.1f} s, driver "
            f"{timing.driver_memory:.0f} MB, each solver {timing.solver_memory:.0f} MB, "
            f"{len(files):,} files, {sum(files) / 1e6:,.0f} MB. "
            f"Running it again: {again:.2f} s, {again / timing.seconds:.2%}",
            flush=True,
        )
    growth = [large / small for small, large in zip(*timings, strict=True)]
    print("Growth: time x {:.2f}, driver's memory x {:.2f}, a solver's memory x {:.2f}".format(*growth))
    bare = bare_seconds(file, out)
    print(f"Two bare processes: {bare:.1f} s. The larger run keeps {bare / timing.seconds:.1%} (goal 85%)")

    sys.addaudithook(lambda event, details: _opened.append(str(details[0])) if event == "open" else None)
    store = find_run(out)
    for dim, needed in zip(store.dims, store.tiling.counts, strict=True):
        others = {other: 1 for other in store.dims if other != dim}
        read = chunks_read(out, lambda at=others: macrosweep.open_sweep(out).cycle.isel(at).values)
        print(f"Along {dim} a line crosses {needed} of {len(store.tiling):,} chunks: {read} read")
    with open(os.devnull, "w") as sink, redirect_stdout(sink):
        read = chunks_read(out, lambda: show(str(out)))
    print(f"`show` reads {read} chunks and takes {timed('show', out).seconds:.2f} s")


@contextmanager
def separate_cluster() -> Iterator[tuple[str, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = (
        ["scheduler", "--port", str(port)],
        ["worker", address, "--no-nanny", "--nthreads", str(WORKERS)],
    )
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *each, *local], stderr=subprocess.DEVNULL)
        for each in commands
    ]
    try:
        yield address, psutil.Process(processes[0].pid)
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def block_costs(folder: Path) -> None:
    """Blocks of one point make the most traffic. A full block's message is longer by its points' indices."""
    spec = load_spec(smooth_spec(1000) | {"output": {"include": []}})
    with separate_cluster() as (address, scheduler):
        options = Options(scheduler=address, block_size=1)
        with Sweep(spec, Folder.at(folder / "tiny"), options, Reporter()) as sweep:
            sweep.solve(until=lambda: sweep.is_under_way)
            before = sum(scheduler.cpu_times()[:2]), time.process_time()
            sweep.solve()
            after = sum(scheduler.cpu_times()[:2]), time.process_time()
    costs = {
        name: (end - start) / spec.space.size
        for name, start, end in zip(("scheduler", "driver"), before, after, strict=True)
    }

    spec = load_spec(smooth_spec(LARGEST_BLOCK))
    options = Options(scheduler=address, block_size=LARGEST_BLOCK)
    with Sweep(spec, Folder.at(folder / "full"), options, Reporter()) as sweep:
        sweep.start()
        points = sweep.store.tiling.points(0)
        arrays = evaluate(spec, points)
        solving = _median_seconds(lambda: evaluate(spec, points), 3)
        costs["store (one disk, one writer)"] = _median_seconds(
            lambda: sweep.store.write_block(0, arrays), 15
        )
        stored = sum(file.stat().st_size for file in (folder / "full").rglob("0.0.0*"))
    print(
        f"A block of {len(points):,} points takes {solving:.2f} s to solve: "
        f"{len(arrays)} files, {stored / 1e6:.1f} MB"
    )
    for name, seconds in costs.items():
        print(f"{name:<30}{1000 * seconds:6.1f} ms a block: a projected {solving / seconds:,.0f} workers")


def _median_seconds(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def main() -> None:
    with scratch() as folder:
        block_costs(folder)
        if points := setting("BENCH_POINTS", 1_000_000):
            compare_sizes(folder, points)
