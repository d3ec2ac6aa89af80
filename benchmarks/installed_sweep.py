"""A large sweep of a Dynare file through Prefect and Dask, from a wheel, on workers that lack the file.

BENCH_POINTS sizes the grid (100000).
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, suppress
from pathlib import Path

import psutil

from benchmarks._sweeps import peak_bytes, setting
from benchmarks.scale import separate_cluster

ROOT = Path(__file__).parents[1]
LIMIT_BYTES = 1e9
# The file is deleted before the sweep starts, so the workers have only what travels with the spec.
_DRIVER = """
import os, sys
import distributed, macrosweep
from macrosweep.sweeps.load import load_spec

address, site, edge = sys.argv[1], sys.argv[2], int(sys.argv[3])
with distributed.Client(address) as client:
    client.wait_for_workers(1)
    homes = [macrosweep.__file__, *client.run(lambda: __import__("macrosweep").__file__).values()]
assert all(home.startswith(site) for home in homes), homes
grid = {
    "replacement": {"start": 0.6, "stop": 0.95, "num": edge},
    "eta": {"start": 0.1, "stop": 0.7, "num": 50},
    "annual_rate": {"start": 0.02, "stop": 0.06, "num": 20},
}
tables = {"grid": grid, "solver": {"method": "linear"}, "output": {"include": ["ergodic"]}}
spec = load_spec({"model": "dmp_capital.mod", **tables})
os.remove("dmp_capital.mod")
ds = macrosweep.run(spec, out="results", scheduler=address)
assert (ds.status == 1).all() and abs(ds.steady_state.sel(variable="u") - 0.1).max() < 1e-12
"""


def install_wheel(folder: Path) -> Path:
    """The dependencies are those of this environment."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    wheel = next(folder.glob("*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--target", folder / "site", wheel], check=True)
    return folder / "site"


def main() -> int:
    edge = max(2, setting("BENCH_POINTS", 100_000) // 1000)
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory(prefix="macrosweep-bench-") as name, chdir(name):
        site = install_wheel(Path(name))
        shutil.copy(ROOT / "examples" / "dmp_capital.mod", name)
        os.environ.pop("PREFECT_API_URL", None)
        os.environ |= {"PYTHONPATH": str(site), "PREFECT_HOME": str(Path(name, "prefect"))}
        with separate_cluster() as (address, _):
            began = time.perf_counter()
            driver = subprocess.Popen([sys.executable, "-c", _DRIVER, address, site, str(edge)])
            while driver.poll() is None:
                for process in psutil.Process().children(recursive=True):
                    with suppress(psutil.Error, OSError):
                        peaks[process.pid] = max(peaks.get(process.pid, 0), peak_bytes(process))
                time.sleep(0.5)
    largest, seconds = max(peaks.values()), time.perf_counter() - began
    print(
        f"{1000 * edge:,} points in {seconds:.0f} s; at most {largest / 1e6:.0f} MB in {len(peaks)} processes"
    )
    return int(driver.returncode != 0 or largest > LIMIT_BYTES)
