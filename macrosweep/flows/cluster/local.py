"""A Dask cluster inside this process. It opens no port, since Dask runs any code that reaches one."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Scheduler, SpecCluster, Worker
from distributed.comm.inproc import global_manager

_SETTINGS: dict[str, Any] = {
    # With one worker there is nothing to share out, and its threads need not wait for the scheduler.
    "distributed.scheduler.worker-saturation": float("inf"),
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.low-level-log-length": 100,
}


class _WithoutHttp:
    """Dask has no setting for this: it serves HTTP even with the dashboard off."""

    def start_http_server(self, *_arguments: Any, **_options: Any) -> None:
        pass


class _Scheduler(_WithoutHttp, Scheduler):
    pass


class _Worker(_WithoutHttp, Worker):
    pass


@contextmanager
def local_cluster(threads: int) -> Iterator[SpecCluster]:
    """Each thread solves in a child process, so a script needs no `__main__` guard."""
    # Only a label. Dask would look up its route to a public address for one, and warn when offline.
    global_manager._ip = global_manager._ip or "127.0.0.1"
    shared = {"protocol": "inproc://", "dashboard": False}
    # With a memory limit, Dask would pause the worker for what the user's own session holds.
    worker = {"cls": _Worker, "options": {**shared, "nthreads": threads, "memory_limit": 0}}
    scheduler = {"cls": _Scheduler, "options": shared}
    with (
        dask.config.set(_SETTINGS),
        SpecCluster({"local": worker}, scheduler, silence_logs=logging.CRITICAL) as cluster,
    ):
        yield cluster
