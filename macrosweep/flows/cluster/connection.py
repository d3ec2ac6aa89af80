"""The Dask cluster of a sweep: on this machine, at an address, or from a batch queue."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from distributed import Client

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.batch_queue import batch_cluster
from macrosweep.flows.cluster.local import local_cluster
from macrosweep.flows.cluster.queue_scaler import QueueScaler
from macrosweep.flows.cluster.worker import end_session
from macrosweep.flows.options import Options
from macrosweep.flows.plan import batch_queue_of, expected_workers
from macrosweep.sweeps.spec.spec import Spec

_WAIT_SECONDS = 600.0
_QUEUE_WAIT_SECONDS = 24 * 3600.0
_CLOSE_SECONDS = 5


class Connection(NamedTuple):
    """`source` names where workers come from, and `wait_seconds` is how long to go without one.

    `scale` takes the number of tasks left, and asks for the workers that they can use.
    """

    client: Client
    expected_threads: int
    source: str
    wait_seconds: float
    scale: Callable[[int], None] = lambda tasks_left: None
    is_remote: bool = True


@contextmanager
def connect(spec: Spec, options: Options, token: str) -> Iterator[Connection]:
    """Leaving it ends the workers' sessions for the run whose lock has this token."""
    threads = expected_workers(spec, options)
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        if queue := batch_queue_of(spec, options):
            cluster = stack.enter_context(batch_cluster(queue))
            client = stack.enter_context(_remote_client(cluster, token))
            wait, scale = options.wait or _QUEUE_WAIT_SECONDS, QueueScaler(cluster, queue).scale
            yield Connection(client, threads, f"the {queue.kind} queue", wait, scale)
        elif options.scheduler:
            client = stack.enter_context(_remote_client(options.scheduler, token))
            yield Connection(
                client, 1, f"the scheduler at {options.scheduler}", options.wait or _WAIT_SECONDS
            )
        else:
            cluster = stack.enter_context(local_cluster(threads))
            # Before the cluster closes, which waits for its threads, which wait for their solvers.
            stack.callback(end_session, token)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            yield Connection(client, threads, "this machine", options.wait or _WAIT_SECONDS, is_remote=False)


@contextmanager
def _remote_client(target: Any, token: str) -> Iterator[Client]:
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
                client.run(end_session, token, on_error="ignore", callback_timeout=_CLOSE_SECONDS)
        with suppress(Exception):
            client.close(timeout=_CLOSE_SECONDS)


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
