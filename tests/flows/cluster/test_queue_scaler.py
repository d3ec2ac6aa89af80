"""With scripts for `sbatch` and `scancel`. test_batch_queue.py has the slow tests on a real SLURM."""

import os
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from macrosweep.flows.cluster import queue_scaler
from macrosweep.flows.cluster.batch_queue import batch_cluster
from macrosweep.flows.cluster.queue_scaler import QueueScaler
from macrosweep.sweeps.spec.tables import ClusterSettings
from tests.pipeline_tools import wait_for

SCRIPTS = {
    "sbatch": 'cd "$(dirname "$0")"; [ -e full ] && echo too many >&2 && exit 1; touch job-$$; echo $$',
    "scancel": 'rm "$(dirname "$0")/job-$1"',
}


@pytest.fixture
def queue(tmp_path, monkeypatch):
    for name, script in SCRIPTS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(queue_scaler, "time", SimpleNamespace(monotonic=lambda: clock.now))

    @contextmanager
    def start(**keys):
        settings = ClusterSettings(kind="slurm", interface="lo", **keys)
        with batch_cluster(settings) as cluster:
            scaler = QueueScaler(cluster, settings)

            def jobs_after(seconds, tasks_left):
                clock.now += seconds
                scaler.scale(tasks_left)
                wait_for(lambda: cluster.workers.keys() == cluster.worker_spec.keys(), 30)
                return {file.name for file in tmp_path.glob("job-*")}

            yield cluster, scaler, jobs_after

    return start


def test_jobs_follow_the_work_left_and_those_that_wait_keep_their_places(queue):
    with queue(cores=4, processes=2, min_workers=1, max_workers=9) as (_, _, jobs_after):
        first = jobs_after(0, tasks_left=1000)
        assert len(first) == 4
        assert jobs_after(3600, tasks_left=1000) == jobs_after(1, tasks_left=5) == first
        assert len(jobs_after(31, tasks_left=5) & first) == 2
        assert len(jobs_after(31, tasks_left=0) & first) == 1


@pytest.mark.parametrize("processes", [1, 2])
def test_a_job_whose_workers_have_gone_is_replaced(queue, processes):
    with queue(cores=2, processes=processes, max_workers=processes) as (cluster, scaler, jobs_after):
        seen = jobs_after(0, tasks_left=100)
        for _ in range(2):
            (job,) = cluster.workers
            worker = SimpleNamespace(name=job if processes == 1 else f"{job}-1")
            scaler.add_worker(SimpleNamespace(workers={"address": worker}), "address")
            assert jobs_after(5, tasks_left=100) <= seen
            (successor,) = jobs_after(10, tasks_left=100)
            assert successor not in seen
            seen.add(successor)


def test_a_later_job_that_is_refused_is_submitted_again(queue, tmp_path):
    with queue(max_workers=2) as (_, _, jobs_after):
        jobs_after(0, tasks_left=1)
        (tmp_path / "full").touch()
        assert len(jobs_after(1, tasks_left=2)) == 1
        (tmp_path / "full").unlink()
        assert [len(jobs_after(seconds, tasks_left=2)) for seconds in (1, 61)] == [1, 2]
