"""Hosts are network namespaces, on a bridge that touches no other network."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import macrosweep
from tests.pipeline_tools import COMMAND, assert_same_results, background, wait_for

HOSTS = {"scheduler": "10.77.0.1", "driver": "10.77.0.2", "steady": "10.77.0.3", "unlucky": "10.77.0.4"}
SCHEDULER = f"tcp://{HOSTS['scheduler']}:8786"
TIME_OUT = 15
DASK_SETTINGS = {
    f"DASK_DISTRIBUTED__{name}": f"{TIME_OUT}s"
    for name in ("COMM__TIMEOUTS__CONNECT", "COMM__TIMEOUTS__TCP", "SCHEDULER__WORKER_TTL")
}


def namespace(host):
    return f"macrosweep-{os.getpid()}-{host}"


def ip(host, command):
    subprocess.run(["ip", "-n", namespace(host), *command.split()], check=True)


@pytest.fixture
def network():
    add = ["ip", "netns", "add"]
    if not shutil.which("ip") or subprocess.run([*add, namespace("switch")], capture_output=True).returncode:
        pytest.skip("needs iproute2, and the right to make network namespaces")
    try:
        ip("switch", "link add hub up type bridge")
        for host, address in HOSTS.items():
            subprocess.run([*add, namespace(host)], check=True)
            ip("switch", f"link add to-{host} up master hub type veth peer name eth0 netns {namespace(host)}")
            for command in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
                ip(host, command)
        yield
    finally:
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "delete", namespace(host)], capture_output=True)


def on(host, probe, *command):
    """Each host but the driver has a disk of its own where the spec, the model and the results are."""
    own_disk = (
        """mount -t tmpfs tmpfs "$0" && cd "$0" && mkdir results && echo "$ORDERS" > orders && exec "$@" """
    )
    disk = () if host == "driver" else ("sh", "-c", own_disk, probe.home)
    env = DASK_SETTINGS | {"ORDERS": json.dumps({"pause": 1.5})}
    return background("ip", "netns", "exec", namespace(host), *disk, *command, log=probe.home / host, env=env)


def dask(host, probe, *arguments):
    listen = ("--host", HOSTS[host], "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    return on(host, probe, sys.executable, "-m", "dask", *arguments, *listen)


def disk_of(process, probe):
    return Path(f"/proc/{process.pid}/root{probe.home}")


@pytest.mark.slow
def test_a_worker_cut_off_for_longer_than_dasks_time_outs_costs_no_point(probe, network):
    spec = probe.spec(12, 10)
    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", probe, "scheduler"))
        wait_for(lambda: "Scheduler at" in (probe.home / "scheduler").read_text())
        steady, unlucky = (
            stack.enter_context(dask(host, probe, "worker", SCHEDULER, "--nthreads", 1))
            for host in ("steady", "unlucky")
        )
        options = ("--out", probe.out, "--scheduler", SCHEDULER, "--block-size", 2, "--no-prefect")
        driver = stack.enter_context(on("driver", probe, *COMMAND, "run", probe.write(spec), *options))
        record = disk_of(unlucky, probe) / "solved"
        wait_for(lambda: record.exists() and record.read_text().count("\n") >= 3)
        # Off the bridge its packets vanish, and neither end is told.
        ip("switch", "link set to-unlucky nomaster")
        time.sleep(2.5 * TIME_OUT)
        assert "Remove worker" in (probe.home / "scheduler").read_text()
        assert driver.poll() is None, (probe.home / "driver").read_text()
        ip("switch", "link set to-unlucky master hub")
        (disk_of(steady, probe) / "orders.new").write_text("{}")
        (disk_of(steady, probe) / "orders.new").replace(disk_of(steady, probe) / "orders")
        assert driver.wait(300) == 0, (probe.home / "driver").read_text()
        assert not list((disk_of(steady, probe) / "results").iterdir())
    assert "cannot write to" in (probe.home / "driver").read_text()
    assert not probe.solved()
    ds = macrosweep.open_sweep(probe.out)
    assert (ds.status == 1).all()
    assert_same_results(ds, probe.run(spec, probe.home / "local"))
