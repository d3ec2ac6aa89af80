"""The Dask cluster of a sweep: on this machine, at an address, or from a batch queue."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import dask
from distributed import Client, LocalCluster

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.network import LOOPBACK, configured_security
from macrosweep.flows.cluster.worker import Job, end_job
from macrosweep.flows.options import Options
from macrosweep.flows.plan import batch_queue_of
from macrosweep.flows.reporter import Reporter, counted
from macrosweep.sweeps.history.fingerprint import code_changes
from macrosweep.sweeps.spec.spec import Spec

_PATIENCE = 600.0
_QUEUE_PATIENCE = 24 * 3600.0
_FAREWELL_SECONDS = 5
_LOCAL_CONFIG = {
    # One block for each worker at a time, so that the last ones go to whoever is free.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.low-level-log-length": 100,
}


class Link(NamedTuple):
    """`source` names where workers come from, and `patience` is how many seconds to go without one."""

    client: Client
    source: str
    patience: float
    is_remote: bool = True
    tend: Callable[[], None] = lambda: None


@contextmanager
def connect(spec: Spec, options: Options, local_workers: int, job: Job) -> Iterator[Link]:
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        if queue := batch_queue_of(spec, options):
            from macrosweep.flows.cluster.batch_queue import batch_cluster

            cluster, tend = stack.enter_context(batch_cluster(queue))
            client = stack.enter_context(_remote_client(cluster, job))
            yield Link(client, f"the {queue.kind} queue", options.wait or _QUEUE_PATIENCE, tend=tend)
        elif options.scheduler:
            client = stack.enter_context(_remote_client(options.scheduler, job))
            yield Link(client, f"the scheduler at {options.scheduler}", options.wait or _PATIENCE)
        else:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            cluster = stack.enter_context(_local_cluster(local_workers))
            # Before the cluster closes, which waits for its threads, which wait for their solvers.
            stack.callback(end_job, job.token)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            yield Link(client, "this machine", options.wait or _PATIENCE, is_remote=False)


@contextmanager
def _remote_client(target: Any, job: Job) -> Iterator[Client]:
    try:
        client = Client(target, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        raise MacrosweepError(f"Cannot connect to the Dask scheduler at {target}: {cause}") from None
    try:
        yield client
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.run(end_job, job.token, on_error="ignore", callback_timeout=_FAREWELL_SECONDS)
        with suppress(Exception):
            client.close(timeout=_FAREWELL_SECONDS)


def _local_cluster(workers: int) -> LocalCluster:
    """The workers live in this process and each solves in a child, so a script needs no `__main__` guard."""
    security = configured_security()
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        host=LOOPBACK,
        protocol="tls://" if security else "tcp://",
        security=security,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        # Dask would pause a worker for what the user's own session holds.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Whatever stops a run reaches the user as one message, not as Dask's tracebacks."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "dask_jobqueue")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        if logger.getEffectiveLevel() > logging.DEBUG:
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def check_workers(client: Client, addresses: list[str], job: Job, reporter: Reporter) -> None:
    """Refuse workers with other code, and tell of those that cannot see the store."""
    findings = client.run(_inspector(), pickle.dumps(job), workers=addresses, on_error="ignore")
    blind = 0
    for address, finding in findings.items():
        if isinstance(finding, str):
            problem = f"cannot load this version of macrosweep ({finding})"
        elif changes := code_changes(job.assignment.code, finding[0]):
            problem = f"has another version of macrosweep than this machine (it differs in {changes})"
        else:
            blind += not finding[1]
            continue
        raise MacrosweepError(
            f"The worker at {address} {problem}. Install the same code there and restart it."
        )
    if blind:
        reporter.say(
            f"{counted(blind, 'worker')} cannot write to {job.run.parent}: "
            "their results go through this process."
        )


def _inspector() -> Callable[[bytes], Any]:
    # An inner function travels by value, so it runs even where macrosweep is missing.
    def inspect_worker(job: bytes) -> Any:
        try:
            from macrosweep.flows.cluster.worker import inspect

            return inspect(pickle.loads(job))
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    return inspect_worker
