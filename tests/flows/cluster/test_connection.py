import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import psutil
import pytest
from distributed.security import Security

import macrosweep
from macrosweep import MacrosweepError
from macrosweep.flows.options import Options
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import Folder
from macrosweep.sweeps.load import load_spec
from tests.pipeline_tools import dask_scheduler, dask_worker, free_port, points_where, wait_for


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with dask_scheduler(tmp_path_factory.mktemp("scheduler")) as (address, _):
        yield address


def test_a_local_cluster_opens_no_port_and_holds_a_bounded_number_of_blocks(probe):
    before = set(psutil.Process().net_connections())
    options = Options(workers=1, block_size=1)
    with Sweep(load_spec(probe.spec(30, 30)), Folder.at(probe.out), options, Reporter()) as sweep:
        sweep.solve(until=lambda: sweep.is_under_way)
        assert set(psutil.Process().net_connections()) <= before
        assert 0 < len(sweep._dispatcher._client.cluster.scheduler.tasks) < 30


def test_with_no_workers_the_run_says_so_and_gives_up(probe, address, capsys):
    with pytest.raises(MacrosweepError, match=f"No worker came from the scheduler at {address} in 0.5 s"):
        probe.run(probe.spec(), scheduler=address, wait=0.5)
    assert "Waiting for a worker" in capsys.readouterr().err


def test_a_scheduler_that_is_not_there_is_named(probe):
    impatience = dask.config.set({"distributed.comm.timeouts.connect": "0.3s"})
    with impatience, pytest.raises(MacrosweepError, match="Cannot connect to the Dask scheduler at"):
        probe.run(probe.spec(), scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_a_worker_that_joins_late_takes_its_share(probe, address):
    probe.order(pause=0.5)
    with ThreadPoolExecutor() as pool, dask_worker(probe.home, address, "early") as early:
        running = pool.submit(probe.run, probe.spec(25, 12), scheduler=address, block_size=2)
        wait_for(probe.records)
        with dask_worker(probe.home, address, "late") as late:
            solvers = wait_for(lambda: len(pids := {pid for pid, _ in probe.records()}) > 1 and pids)
            assert {psutil.Process(pid).ppid() for pid in solvers} == {early.pid, late.pid}
            probe.order()
            assert (running.result().status == 1).all()
            assert not psutil.Process(early.pid).children()


def test_a_worker_with_other_code_is_refused_before_any_work(probe, address):
    package = probe.home / "other" / "macrosweep"
    shutil.copytree(Path(macrosweep.__file__).parent, package)
    with (package / "solvers" / "roots.py").open("a") as file:
        file.write("# another version\n")
    refusal = pytest.raises(MacrosweepError, match=r"another version of macrosweep .* solvers/roots\.py")
    with dask_worker(probe.home, address, "other", cwd=package.parent), refusal:
        probe.run(probe.spec(), scheduler=address)
    assert probe.solved() == set()


def test_results_of_a_worker_that_cannot_see_the_store_go_through_the_driver(probe, address, capsys):
    if os.geteuid() or subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")
    probe.out.mkdir()
    # At the same path the worker has another, empty disk.
    elsewhere = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', probe.out)
    with dask_worker(probe.home, address, "blind", prefix=elsewhere):
        probe.run(probe.spec(3, 2), scheduler=address)
        ds = probe.run(probe.spec(3, 3), scheduler=address)
    assert "1 worker cannot write to" in capsys.readouterr().err
    capital = (ds.capital_share / (1 / 0.99 - 1 + ds.depreciation)) ** (1 / (1 - ds.capital_share))
    assert ds.steady_state.sel(variable="k").values == pytest.approx(capital.values)


def test_after_a_lost_scheduler_the_run_resumes(probe):
    probe.order(pause=0.2)
    spec = probe.spec(8, 4)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        ThreadPoolExecutor() as pool,
        dask_scheduler(probe.home) as (address, scheduler),
        dask_worker(probe.home, address, "worker"),
    ):
        running = pool.submit(probe.run, spec, scheduler=address, block_size=2)
        wait_for(lambda: len(probe.records()) >= 3)
        scheduler.kill()
        with pytest.raises(MacrosweepError, match="Lost the Dask scheduler"):
            running.result(120)
    pending = points_where(macrosweep.open_sweep(probe.out).status == 0)
    assert 0 < len(pending) < 32
    probe.order()
    probe.solved()
    assert (probe.run(spec).status == 1).all()
    assert probe.solved() == pending


@pytest.mark.slow
def test_dasks_tls_settings_are_honoured(probe):
    security = Security.temporary()
    key, certificate = probe.home / "key.pem", probe.home / "certificate.pem"
    key.write_text(security.tls_client_key)
    certificate.write_text(security.tls_client_cert)
    settings = {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        settings |= {
            f"distributed.comm.tls.{role}.key": str(key),
            f"distributed.comm.tls.{role}.cert": str(certificate),
        }
    env = {
        "DASK_" + name.upper().replace(".", "__").replace("-", "_"): str(value)
        for name, value in settings.items()
    }
    with (
        dask_scheduler(probe.home, "--protocol", "tls", protocol="tls", env=env) as (address, _),
        dask_worker(probe.home, address, "worker", env=env),
    ):
        with pytest.raises(MacrosweepError, match="Cannot connect"):
            probe.run(probe.spec(), scheduler=address)
        with dask.config.set(settings):
            assert (probe.run(probe.spec(), scheduler=address).status == 1).all()
    with dask.config.set(settings):
        assert (probe.run(probe.spec(), force=True).status == 1).all()


@pytest.mark.slow
def test_solvers_that_start_together_compile_each_function_once(probe):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(probe.home / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-m", "macrosweep", "run", probe.write(probe.spec(8, 8)), "--out", probe.out]
    log = subprocess.run(
        [*command, "--no-prefect", "--workers", "2"],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    saved = [line for line in log.splitlines() if "data saved" in line]
    assert len(saved) == len(set(saved)) > 0
    assert "data loaded" in log
