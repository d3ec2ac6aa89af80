"""Keep a cluster fed with blocks, a bounded number at a time."""

from __future__ import annotations

import itertools
import queue
from collections.abc import Sized
from functools import partial

from distributed import Future, KilledWorker

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.connection import Connection
from macrosweep.flows.cluster.monitor import ANSWER_SECONDS, LostSchedulerError, WorkerMonitor
from macrosweep.flows.cluster.splitting import Batch, MeasuredCost, split_rest
from macrosweep.flows.cluster.worker import Block, RunContext, Task, TaskResult, run_task
from macrosweep.flows.reporter import Reporter
from macrosweep.storage.folder import redact
from macrosweep.storage.tally import Tally

_TASKS_PER_THREAD = 4
_SPARE_TASKS = 16
# Dask itself tries a task on several workers before it gives up.
_MOST_SUBMISSIONS = 3


class Dispatcher:
    """`backlog` holds the blocks that are yet to be submitted. With `may_split`, slow ones are shared out."""

    def __init__(
        self, connection: Connection, context: RunContext, reporter: Reporter, backlog: Sized, may_split: bool
    ) -> None:
        self._client, self._context = connection.client, context
        self._backlog, self._may_split = backlog, may_split
        self._workers = WorkerMonitor(connection, context, reporter)
        self._cost = MeasuredCost()
        # With each task, how often it has been submitted.
        self._in_flight: dict[Future, tuple[Task, int]] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._partly_solved: dict[int, list[Batch]] = {}
        self._serial = itertools.count()
        self._workers.poll(tasks_left=len(backlog) + 1)

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def has_room(self) -> bool:
        return len(self._in_flight) < _TASKS_PER_THREAD * self._workers.threads + _SPARE_TASKS

    def submit(self, block: Block) -> None:
        limit = self._cost.time_limit(len(block.unsolved), len(self._backlog), self._workers.threads)
        self._submit(Task(block, block.unsolved, limit if self._may_split else None))

    def collect(self, seconds: float) -> tuple[Block, Tally | list[Batch]] | None:
        """A block, if one is completed in this time, with its tally if it is stored or else its results."""
        self._workers.poll(tasks_left=len(self._backlog) + len(self._in_flight))
        try:
            future = self._finished.get(timeout=seconds)
        except queue.Empty:
            return None
        task, submissions = self._in_flight.pop(future)
        if (result := self._result(future)) is None:
            self._submit(task, submissions + 1)
            return None
        self._cost.seconds += result.seconds
        self._cost.points += result.points
        if isinstance(result.outcome, Tally):
            return task.block, result.outcome
        if result.points < len(task.points):
            threads = self._workers.threads
            for piece in split_rest(task.points, result.outcome, self._cost.task_seconds(threads), threads):
                self._submit(Task(task.block, piece))
        return self._if_complete(task.block, result.outcome)

    def _if_complete(self, block: Block, batches: list[Batch]) -> tuple[Block, list[Batch]] | None:
        solved = self._partly_solved.pop(block.number, []) + batches
        if sum(len(each.points) for each in solved) == len(block.unsolved):
            return block, solved
        self._partly_solved[block.number] = solved
        return None

    def _submit(self, task: Task, submissions: int = 1) -> None:
        if submissions > _MOST_SUBMISSIONS:
            raise MacrosweepError(
                "Workers keep dying on the same block. Give them more memory or a longer wall time, "
                "then run the same command to carry on."
            )
        try:
            future = self._client.submit(
                # Bound beforehand, or Dask would search the arguments for collections and futures.
                partial(run_task, self._context, task),
                key=(f"solve_block-{self._context.token}", next(self._serial)),
                # A block's pieces go before later blocks, so that an interruption loses little, and the
                # largest of them first.
                priority=len(task.points) / len(task.block.unsolved) - task.block.number,
            )
        except Exception:
            if self._client.status != "running":
                raise LostSchedulerError from None
            raise
        self._in_flight[future] = task, submissions
        future.add_done_callback(self._finished.put)

    def _result(self, future: Future) -> TaskResult | None:
        """None if it was lost with its worker."""
        try:
            # If its worker has just died the result is gone, and may be long in coming again.
            result = future.result(timeout=ANSWER_SECONDS if future.done() else 0.1)
        except (KilledWorker, TimeoutError):
            return None
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise LostSchedulerError from None
            raise MacrosweepError(
                redact(f"The cluster could not run a block ({type(error).__name__}: {error}). ")
                + "The scheduler and every worker need the same versions of Python, Dask and macrosweep."
            ) from None
        finally:
            future.release()
        if isinstance(result, MacrosweepError):
            raise result
        return result
