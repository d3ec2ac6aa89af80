"""Keep a cluster fed with blocks, a bounded number at a time."""

from __future__ import annotations

import itertools
import queue
import time
from collections import Counter
from functools import partial

from distributed import Future, KilledWorker

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.connection import Link, check_workers
from macrosweep.flows.cluster.worker import Block, Job, solve_block
from macrosweep.flows.reporter import Reporter, duration
from macrosweep.storage.dataset import Arrays
from macrosweep.storage.folder import redact
from macrosweep.storage.tally import Tally

_BLOCKS_PER_THREAD = 4
_SPARE_BLOCKS = 16
_CENSUS_SECONDS = 1.0
_ANSWER_SECONDS = 120
_REMINDER_SECONDS = 300
# Dask itself tries a block on several workers before it gives up.
_MOST_SUBMISSIONS = 3


class Dispatcher:
    """`capacity` is the number of threads to keep work ready for, even before they have joined."""

    def __init__(self, link: Link, job: Job, reporter: Reporter, capacity: int) -> None:
        self._link, self._client, self._job, self._reporter = link, link.client, job, reporter
        self._capacity = capacity
        self._in_flight: dict[Future, Block] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._losses: Counter[int] = Counter()
        self._serial = itertools.count()
        self._checked: set[str] = set()
        self._next_census = 0.0
        self._alone_since: float | None = None
        self._next_reminder = 0.0
        self._take_census()

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def has_room(self) -> bool:
        return len(self._in_flight) < _BLOCKS_PER_THREAD * self._capacity + _SPARE_BLOCKS

    def submit(self, block: Block) -> None:
        key = (f"solve_block-{self._job.token}", next(self._serial))
        try:
            # Bound beforehand, or Dask would search the arguments for collections and futures.
            future = self._client.submit(partial(solve_block, self._job, block), key=key)
        except Exception:
            if self._client.status != "running":
                raise self._lost_scheduler() from None
            raise
        self._in_flight[future] = block
        future.add_done_callback(self._finished.put)

    def collect(self, seconds: float) -> tuple[Block, Tally | Arrays] | None:
        """The next block to finish, if one does in this time."""
        self._take_census()
        try:
            future = self._finished.get(timeout=seconds)
        except queue.Empty:
            return None
        block = self._in_flight.pop(future)
        try:
            # If its worker has just died the result is gone, and may be long in coming again.
            outcome = future.result(timeout=_ANSWER_SECONDS if future.done() else 0.1)
        except (KilledWorker, TimeoutError):
            self._resubmit(block)
            return None
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise self._lost_scheduler() from None
            raise MacrosweepError(
                redact(f"The cluster could not run a block ({type(error).__name__}: {error}). ")
                + "The scheduler and every worker need the same versions of Python, Dask and macrosweep."
            ) from None
        finally:
            future.release()
        if isinstance(outcome, MacrosweepError):
            raise outcome
        return block, outcome

    def _resubmit(self, block: Block) -> None:
        self._losses[block.number] += 1
        if self._losses[block.number] >= _MOST_SUBMISSIONS:
            raise MacrosweepError(
                "Workers keep dying on the same block. Give them more memory or a longer wall time, "
                "then run the same command to carry on."
            )
        self.submit(block)

    def _take_census(self) -> None:
        now = time.monotonic()
        if now < self._next_census:
            return
        self._link.tend()
        try:
            if self._client.status != "running":
                raise OSError
            threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
            if self._link.is_remote and (newcomers := sorted(threads.keys() - self._checked)):
                check_workers(self._client, newcomers, self._job, self._reporter)
        except (OSError, RuntimeError, AttributeError):
            raise self._lost_scheduler() from None
        self._checked = set(threads)
        self._capacity = max(self._capacity, sum(threads.values()))
        self._next_census = time.monotonic() + _CENSUS_SECONDS
        if threads:
            self._alone_since = None
        else:
            self._go_without_workers(now)

    def _go_without_workers(self, now: float) -> None:
        if self._alone_since is None:
            self._alone_since = self._next_reminder = now
        left = self._link.patience - (now - self._alone_since)
        if left <= 0:
            raise MacrosweepError(
                f"No worker came from {self._link.source} in {duration(self._link.patience)}. "
                "Start some, or raise --wait, and run the same command to carry on."
            )
        if now >= self._next_reminder:
            self._reporter.say(
                f"Waiting for a worker from {self._link.source}; giving up in {duration(left)}."
            )
            self._next_reminder = now + _REMINDER_SECONDS

    def _lost_scheduler(self) -> MacrosweepError:
        return MacrosweepError(
            "Lost the Dask scheduler. The finished blocks are stored: run the same command to carry on."
        )
