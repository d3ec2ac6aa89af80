import os
import random
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

import macrosweep
from macrosweep import MacrosweepError, Status
from macrosweep.flows.options import Options
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import Folder
from macrosweep.sweeps.load import load_spec
from tests.pipeline_tools import (
    COMMAND,
    Probe,
    assert_same_results,
    background,
    dask_scheduler,
    dask_worker,
    is_alive,
    points_where,
    wait_for,
    work,
)

SHAPE, BLOCK, BLOCKS, WORKERS = (8, 8), 4, 16, 2


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    probe = Probe(tmp_path_factory.mktemp("undisturbed"))
    return probe.run(probe.spec(*SHAPE)).load()


def driver_command(probe, *options):
    spec = probe.write(probe.spec(*SHAPE))
    return (*COMMAND, "run", spec, "--out", probe.out, "--block-size", BLOCK, *options)


def resume_and_compare(probe, undisturbed, **options):
    """Only what was pending is solved, which repeats at most one block of each worker."""
    begun, stored, run = probe.solved(), set(), None
    if any(probe.out.glob("*/.zmetadata")):
        unfinished = macrosweep.open_sweep(probe.out)
        stored, run = points_where(unfinished.status != Status.PENDING), unfinished.encoding["source"]
    probe.order()
    ds = probe.run(probe.spec(*SHAPE), **options)
    again = probe.solved()
    assert again == points_where(undisturbed.status > 0) - stored
    assert len(again & begun) <= WORKERS * BLOCK
    assert [str(each) for each in probe.out.glob("*.zarr")] == [run or ds.encoding["source"]]
    assert not list(probe.out.rglob("*.zarr/**/*.partial"))
    assert_same_results(ds, undisturbed)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))]
)
def test_sigkill_at_a_seeded_moment_loses_only_the_blocks_in_flight(probe, undisturbed, seed):
    chance = random.Random(seed)
    victim = ("driver", "solver", "dask worker", "driver")[seed % 4]
    probe.order(pause=0.1)
    with ExitStack() as stack:
        where, workers = ("--workers", WORKERS), []
        if victim == "dask worker":
            address, _ = stack.enter_context(dask_scheduler(probe.home))
            workers = [stack.enter_context(dask_worker(probe.home, address, f"w{i}")) for i in range(WORKERS)]
            where = ("--scheduler", address)
        prefect = () if seed % 8 == 3 else ("--no-prefect",)
        log = probe.home / "log"
        driver = stack.enter_context(background(*driver_command(probe, *where, *prefect), log=log))
        if seed % 8 == 4:
            wait_for(probe.out.exists)
        else:
            batches = chance.randint(1, BLOCKS - 5)
            wait_for(lambda: len(probe.records()) >= batches)
        time.sleep(chance.uniform(0, 0.5 if seed % 8 == 4 else 0.15))
        family = psutil.Process(driver.pid).children(recursive=True)
        if victim == "driver":
            driver.kill()
            driver.wait()
        else:
            os.kill(chance.choice(workers).pid if workers else probe.records()[-1][0], signal.SIGKILL)
            assert driver.wait(180) == 0, log.read_text()
            assert sum(len(points) for _, points in probe.records()) <= (BLOCKS + 1) * BLOCK
        wait_for(lambda: not any(map(is_alive, family)))
    resume_and_compare(probe, undisturbed)


@pytest.mark.parametrize(
    ("sent", "prefect"),
    [
        (signal.SIGTERM, False),
        pytest.param(signal.SIGINT, False, marks=pytest.mark.slow),
        pytest.param(signal.SIGINT, True, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, True, marks=pytest.mark.slow),
    ],
)
def test_an_interrupt_says_how_to_carry_on(probe, undisturbed, request, sent, prefect):
    probe.order(pause=0.3)
    command = driver_command(probe, "--workers", 1, *(() if prefect else ("--no-prefect",)))
    server = {"PREFECT_API_URL": request.getfixturevalue("prefect_api")} if prefect else {}
    log = probe.home / "log"
    # A shell that starts the tests in the background has them ignore SIGINT.
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with background(*command, log=log, env=server, preexec_fn=heed) as driver:
        wait_for(lambda: len(probe.records()) >= 3)
        driver.send_signal(sent)
        assert driver.wait(60) == 1
    assert "run the same command" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert not (probe.out / "latest").exists()
    resume_and_compare(probe, undisturbed)


def test_points_that_crash_hang_or_raise_are_isolated_and_can_be_retried(probe, undisturbed):
    crash, hang, fail = (0.2, 0.012), (0.204, 0.024), (0.228, 0.01)
    probe.order(crash=crash, hang=hang, fail=fail, print="chatter")
    ds = probe.run(probe.spec(*SHAPE), workers=2, block_size=16, point_timeout=2)
    assert (
        points_where(ds.status != Status.OK)
        == points_where(ds.status == Status.CRASHED)
        == {crash, hang, fail}
    )
    for (share, rate), cause in ((crash, "SIGSEGV"), (hang, "no result after 2 s"), (fail, "not this one")):
        point = ds.sel(capital_share=share, depreciation=rate)
        assert cause in point.reason.item()
        assert point.ergodic.isnull().all()

    probe.order()
    probe.solved()
    retried = probe.run(probe.spec(*SHAPE), retry_failed=True)
    assert (probe.solved(), work(retried)) == ({crash, hang, fail}, (3, 61, 0))
    assert_same_results(retried, undisturbed)


@pytest.mark.slow
def test_a_block_of_slow_points_is_no_hang(probe):
    probe.order(pause_each=0.3)
    ds = probe.run(probe.spec(4, 4), block_size=8, point_timeout=2)
    assert (ds.status == Status.OK).all()
    assert [len(points) for _, points in probe.records()] == [8, *[1] * 8, *[2] * 4]


def test_a_full_disk_stops_the_run_and_the_same_command_finishes_it(probe, undisturbed):
    probe.out.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=560k", "tmpfs", probe.out]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        with pytest.raises(MacrosweepError, match=r"No space left on device\. Free some space"):
            probe.run(probe.spec(*SHAPE), block_size=BLOCK)
        assert 0 < int((macrosweep.open_sweep(probe.out).status == Status.OK).sum()) < 64
        subprocess.run(["mount", "-o", "remount,size=16m", probe.out], check=True)
        stored = points_where(macrosweep.open_sweep(probe.out).status > 0)
        probe.solved()
        assert_same_results(probe.run(probe.spec(*SHAPE)), undisturbed)
        assert not probe.solved() & stored
    finally:
        subprocess.run(["umount", "--lazy", probe.out], check=True)


def test_a_forced_run_resumes_without_borrowing_and_latest_is_repaired(probe):
    first = probe.run(probe.spec(2, 2)).encoding["source"]
    options = Options(workers=1, force=True)
    with Sweep(load_spec(probe.spec(2, 2)), Folder.at(probe.out), options, Reporter()) as sweep:
        sweep.start()
        forced = sweep.store.folder.url
    assert macrosweep.open_sweep(probe.out).encoding["source"] == first
    ds = probe.run(probe.spec(2, 2))
    assert (ds.encoding["source"], work(ds)) == (forced, (4, 0, 0))
    # As if killed between sealing the run and naming it the latest.
    (probe.out / "latest").write_text(Path(first).name)
    probe.run(probe.spec(2, 2))
    assert macrosweep.open_sweep(probe.out).encoding["source"] == forced
