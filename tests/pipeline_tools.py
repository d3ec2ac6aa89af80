"""A model that keeps a record of what it solves and misbehaves on request, and ways to run the real thing."""

import hashlib
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import xarray as xr

import macrosweep

COMMAND = (sys.executable, "-m", "macrosweep")

# Its behaviour comes from files, so that one spec can fail in one run and succeed in the next.
PROBE = """
import json, os, pathlib, signal, sys, time

from macrosweep.solvers.models.rbc import Rbc

HOME = pathlib.Path({home!r})


class Probe(Rbc):
    def calibrate(self, p):
        if "macrosweep.flows.cluster.solver_main" in sys.modules:
            points = list(zip(p.capital_share.ravel().tolist(), p.depreciation.ravel().tolist()))
            with open(HOME / "solved", "a") as record:
                record.write(json.dumps([os.getpid(), points]) + "\\n")
            orders = json.loads((HOME / "orders").read_text())
            time.sleep(orders.get("pause", 0) + orders.get("pause_each", 0) * len(points))
            print(orders.get("print", ""), end="")
            if tuple(orders.get("crash", ())) in points:
                os.kill(os.getpid(), signal.SIGSEGV)
            if tuple(orders.get("hang", ())) in points:
                sum(range(10**15))  # never lets go of the interpreter lock
            if tuple(orders.get("fail", ())) in points:
                raise ZeroDivisionError("not this one")
        return super().calibrate(p)
"""


class Probe:
    def __init__(self, home: Path):
        home.mkdir(exist_ok=True)
        self.home, self.out, self.file = home, home / "results", home / "probe.py"
        self.file.write_text(PROBE.format(home=str(home)))
        self.order()
        self.solved()

    def order(self, **orders):
        (self.home / "orders.new").write_text(json.dumps(orders))
        os.replace(self.home / "orders.new", self.home / "orders")

    def spec(self, shares=4, rates=3, **tables):
        grid = {
            "capital_share": [round(0.2 + 0.004 * i, 3) for i in range(shares)],
            "depreciation": [round(0.01 + 0.002 * i, 3) for i in range(rates)],
        }
        model = f"{self.file}:Probe"
        return {"name": "probe", "model": model, "grid": grid, "output": {"include": ["ergodic"]}} | tables

    def write(self, spec) -> str:
        lines = [f"{key} = {json.dumps(value)}" for key, value in spec.items() if not isinstance(value, dict)]
        for name, table in spec.items():
            if isinstance(table, dict):
                lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
        (self.home / "spec.new").write_text("\n".join(lines))
        os.replace(self.home / "spec.new", self.home / "spec.toml")
        return str(self.home / "spec.toml")

    def run(self, spec, out=None, **options):
        local = {} if "scheduler" in options else {"workers": 1}
        return macrosweep.run(spec, out or self.out, **{"prefect": False} | local | options)

    def records(self):
        """The process and the points of each batch begun since the last call of `solved`."""
        record = self.home / "solved"
        lines = record.read_text().split("\n")[:-1] if record.exists() else []
        return [json.loads(line) for line in lines]

    def solved(self):
        points = {tuple(point) for _, batch in self.records() for point in batch}
        (self.home / "solved").write_text("")
        return points


def points_where(mask):
    stacked = mask.stack(point=("capital_share", "depreciation"))
    return set(stacked.point.values[stacked.values].tolist())


def work(ds):
    done = json.loads(ds.attrs["work"])
    return done["solved"], done["reused"], done["resumed"]


def assert_same_results(one, other):
    assert set(one.data_vars) == set(other.data_vars)
    xr.testing.assert_equal(one.reason, other.reason)
    xr.testing.assert_allclose(one.drop_vars("reason"), other.drop_vars("reason"), rtol=1e-9, atol=1e-9)


def file_digests(folder):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file: (hashlib.sha256(file.read_bytes()).hexdigest(), file.stat().st_mtime_ns) for file in files}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as attempt:
        return attempt.connect_ex(("127.0.0.1", port)) == 0


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


@contextmanager
def background(*command, log, env=None, **options):
    """A process that ends with the block, and its descendants with it."""
    with open(log, "w") as output:
        process = subprocess.Popen(
            [str(part) for part in command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            env=os.environ | (env or {}),
            **options,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [
                psutil.Process(process.pid),
                *psutil.Process(process.pid).children(recursive=True),
            ]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


@contextmanager
def dask_scheduler(home, *arguments, protocol="tcp", env=None):
    port = free_port()
    listen = ("--host", "127.0.0.1", "--port", port, "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    command = (sys.executable, "-m", "dask", "scheduler", *listen, *arguments)
    with background(*command, log=home / "scheduler.log", env=env) as process:
        wait_for(lambda: is_listening(port))
        yield f"{protocol}://127.0.0.1:{port}", process


@contextmanager
def dask_worker(home, address, name, *, wait=True, prefix=(), **options):
    listen = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    command = (
        *prefix,
        sys.executable,
        "-m",
        "dask",
        "worker",
        address,
        "--nthreads",
        1,
        "--no-nanny",
        *listen,
    )
    log = home / f"{name}.log"
    with background(*command, log=log, **options) as process:
        wait_for(lambda: not wait or "Registered to" in log.read_text())
        yield process


@contextmanager
def s3_server(home, monkeypatch):
    """moto on loopback, with a bucket named `sweeps`. Yields the dummy credentials."""
    import boto3
    import s3fs

    port = free_port()
    credentials = {"AWS_ACCESS_KEY_ID": "DUMMYKEYID0123", "AWS_SECRET_ACCESS_KEY": "dummy-secret-4567"}
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in (credentials | settings).items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    with background(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port, log=home / "s3.log"):
        wait_for(lambda: is_listening(port))
        boto3.Session().client("s3").create_bucket(Bucket="sweeps")
        yield list(credentials.values())
