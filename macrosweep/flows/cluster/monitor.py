"""Watch a cluster's workers: count them, check the code of those that join, and give up if none comes."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from typing import Any

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.connection import Connection
from macrosweep.flows.cluster.worker import RunContext
from macrosweep.flows.reporter import Reporter, counted, duration
from macrosweep.sweeps.history.fingerprint import code_changes

ANSWER_SECONDS = 120
_POLL_SECONDS = 1.0
_REMINDER_SECONDS = 300


class LostSchedulerError(MacrosweepError):
    def __str__(self) -> str:
        return "Lost the Dask scheduler. The finished blocks are stored: run the same command to carry on."


class WorkerMonitor:
    """`threads` is the most that the cluster has had or is expected to have."""

    def __init__(self, connection: Connection, context: RunContext, reporter: Reporter) -> None:
        self._connection, self._context, self._reporter = connection, context, reporter
        self.threads = connection.expected_threads
        self._checked: set[str] = set()
        self._next_poll = 0.0
        self._empty_since: float | None = None
        self._next_reminder = 0.0

    def poll(self, tasks_left: int) -> None:
        """Call this often: it acts once a second."""
        now, client = time.monotonic(), self._connection.client
        if now < self._next_poll:
            return
        self._connection.scale(tasks_left)
        try:
            if client.status != "running":
                raise OSError
            threads = client.sync(client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
            if self._connection.is_remote and (newcomers := sorted(threads.keys() - self._checked)):
                self._check(newcomers)
        except (OSError, RuntimeError, AttributeError):
            raise LostSchedulerError from None
        self._checked = set(threads)
        self.threads = max(self.threads, sum(threads.values()))
        self._next_poll = time.monotonic() + _POLL_SECONDS
        if threads:
            self._empty_since = None
        else:
            self._go_without_workers(now)

    def _check(self, addresses: list[str]) -> None:
        """Refuse workers with other code, and tell of those that cannot see the store."""
        context, client = self._context, self._connection.client
        findings = client.run(_inspector(), pickle.dumps(context), workers=addresses, on_error="ignore")
        without_store = 0
        for address, finding in findings.items():
            if isinstance(finding, str):
                problem = f"cannot load this version of macrosweep ({finding})"
            elif changes := code_changes(context.inputs.code, finding[0]):
                problem = f"has another version of macrosweep than this machine (it differs in {changes})"
            else:
                without_store += not finding[1]
                continue
            raise MacrosweepError(
                f"The worker at {address} {problem}. Install the same code there and restart it."
            )
        if without_store:
            self._reporter.say(
                f"{counted(without_store, 'worker')} cannot write to {context.run.parent}: "
                "their results go through this process."
            )

    def _go_without_workers(self, now: float) -> None:
        source, wait = self._connection.source, self._connection.wait_seconds
        if self._empty_since is None:
            self._empty_since = self._next_reminder = now
        left = wait - (now - self._empty_since)
        if left <= 0:
            raise MacrosweepError(
                f"No worker came from {source} in {duration(wait)}. "
                "Start some, or raise --wait, and run the same command to carry on."
            )
        if now >= self._next_reminder:
            self._reporter.say(f"Waiting for a worker from {source}; giving up in {duration(left)}.")
            self._next_reminder = now + _REMINDER_SECONDS


def _inspector() -> Callable[[bytes], Any]:
    # An inner function travels by value, so it runs even where macrosweep is missing.
    def inspect_worker(context: bytes) -> Any:
        try:
            from macrosweep.flows.cluster.worker import inspect

            return inspect(pickle.loads(context))
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    return inspect_worker
