"""What the benchmarks of whole sweeps share: the grid, and timing the real command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

COMMAND = (sys.executable, "-m", "macrosweep")
WORKERS = 2


class Timing(NamedTuple):
    """Peak resident memory is in MB: of the driver, and of the largest process that solved for it."""

    seconds: float
    driver_memory: float
    solver_memory: float


def setting(name: str, default: int) -> int:
    return int(os.environ.get(name, default))


def smooth_spec(points: int) -> dict[str, Any]:
    """About this many calibrations of `dmp`, with the default statistics, where no constraint binds."""
    edge = round(points ** (1 / 3))
    lengths = (edge, edge, -(-points // edge**2))
    ranges = {"matching_elasticity": (0.3, 0.7), "bargaining_weight": (0.05, 0.7), "ces_sigma": (0.5, 5)}
    grid = {
        name: {"start": start, "stop": stop, "num": length}
        for (name, (start, stop)), length in zip(ranges.items(), lengths, strict=True)
    }
    return {"model": "dmp", "grid": grid}


def write_spec(spec: dict[str, Any], file: Path) -> Path:
    lines = [f"model = {json.dumps(spec['model'])}"]
    for name, axis in spec["grid"].items():
        lines += [f"[grid.{name}]", *(f"{key} = {value}" for key, value in axis.items())]
    file.write_text("\n".join(lines))
    return file


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder with its own Prefect home. One small run migrates its database and compiles the solver."""
    with tempfile.TemporaryDirectory(prefix="macrosweep-bench-") as name:
        folder = Path(name)
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = str(folder / "prefect")
        timed("run", write_spec(smooth_spec(216), folder / "warm.toml"), "--out", folder / "warm")
        yield folder


def timed(*arguments: object, env: dict[str, str] | None = None) -> Timing:
    """Run `macrosweep` from the start of its process to the end."""
    peaks = {"driver": 0, "solver": 0}
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], stdout=log, stderr=log, env=os.environ | (env or {})
        )
        driver = psutil.Process(process.pid)
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)
            with suppress(psutil.Error, OSError):
                peaks["driver"] = max(peaks["driver"], peak_bytes(driver))
                for child in driver.children():
                    if "solver_main" in " ".join(child.cmdline()):
                        peaks["solver"] = max(peaks["solver"], peak_bytes(child))
        seconds = time.perf_counter() - began
        if process.returncode:
            log.seek(0)
            sys.exit(log.read()[-4000:])
    return Timing(seconds, peaks["driver"] / 1e6, peaks["solver"] / 1e6)


def peak_bytes(process: psutil.Process) -> int:
    with suppress(FileNotFoundError):
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return 1024 * int(line.split()[1])
    return int(process.memory_info().rss)
