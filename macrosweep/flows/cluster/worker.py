"""What a Dask worker does with a block: solve what is new, copy the rest, and write it."""

from __future__ import annotations

import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.solver_pool import SolverInputs, SolverPool
from macrosweep.flows.cluster.splitting import Batch, solve_within
from macrosweep.storage.dataset import Arrays
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import holds
from macrosweep.storage.store import Store
from macrosweep.storage.tally import Tally
from macrosweep.storage.tiling import Indices

if TYPE_CHECKING:
    from macrosweep.sweeps.history.reuse import ReusedPoints

# Without credentials, an object store can take seconds to say no. Then it is asked less often.
_SLOW_REFUSAL_SECONDS = 0.5
_RETRY_SECONDS = 60.0


@dataclass(frozen=True)
class RunContext:
    """What a worker must know of one driver's run. `token` is that of the driver's lock."""

    token: str
    run: Folder
    inputs: SolverInputs


class Block(NamedTuple):
    number: int
    unsolved: Indices
    reused: list[ReusedPoints]


class Task(NamedTuple):
    """Some or all of a block's unsolved points. With a time limit, it may return after a sample of them."""

    block: Block
    points: Indices
    time_limit: float | None = None


class TaskResult(NamedTuple):
    """The block's tally if the worker has stored it, and otherwise what it solved."""

    outcome: Tally | list[Batch]
    points: int
    seconds: float


class WorkerSession:
    """A process's solvers and open stores for one run."""

    def __init__(self, context: RunContext) -> None:
        self.context = context
        self.solvers = SolverPool(context.inputs)
        self._stores: dict[str, Store] = {}
        self._next_look = 0.0

    def sees_store(self) -> bool:
        """Whether this very folder is here and writable: the same path may be another disk's."""
        folder, began = self.context.run.parent, time.monotonic()
        if began < self._next_look:
            return False
        with suppress(MacrosweepError), folder.explaining("read"):
            if holds(folder, self.context.token):
                if folder.is_local:
                    tempfile.TemporaryFile(dir=folder.url, prefix=".").close()
                return True
        if time.monotonic() - began > _SLOW_REFUSAL_SECONDS:
            self._next_look = time.monotonic() + _RETRY_SECONDS
        return False

    def _store(self, name: str) -> Store:
        return self._stores.setdefault(name, Store(self.context.run.parent / name))

    def write(self, block: Block, solved: list[Batch]) -> Tally:
        """Store the block, from `solved` and from earlier runs."""
        run = self.context.run
        store = self._store(run.name)
        points = store.tiling.points(block.number)
        arrays = self._join(points, block, solved)
        with run.explaining("write to"):
            if not holds(run.parent, self.context.token):
                raise MacrosweepError(f"{run.parent} was removed, or another writer has taken it over.")
        store.write_block(block.number, arrays)
        return Tally.of_block(points, arrays)

    def _join(self, points: Indices, block: Block, solved: list[Batch]) -> Arrays:
        layout = self.context.inputs.layout
        parts = [(batch.points, batch.arrays) for batch in solved]
        parts += [
            (each.points, self._store(each.run).read_points(each.source_points, layout.arrays))
            for each in block.reused
        ]
        if len(parts) == 1:
            return parts[0][1]
        arrays = layout.blank(len(points))
        for where, part in parts:
            rows = np.searchsorted(points, where)
            for name, values in arrays.items():
                values[rows] = part[name]
        return arrays


_sessions: dict[str, WorkerSession] = {}
_sessions_lock = threading.Lock()
_ended: set[str] = set()


def session_for(context: RunContext) -> WorkerSession:
    with _sessions_lock:
        if context.token in _ended:
            raise MacrosweepError("The run has ended.")
        if context.token not in _sessions:
            _sessions[context.token] = WorkerSession(context)
        return _sessions[context.token]


def end_session(token: str) -> None:
    with _sessions_lock:
        _ended.add(token)
        session = _sessions.pop(token, None)
    if session is not None:
        session.solvers.close()


def run_task(context: RunContext, task: Task) -> TaskResult | MacrosweepError:
    """A known failure is returned, because Dask logs what a task raises along with its arguments."""
    try:
        session = session_for(context)
        solvers = session.solvers
        solved = solve_within(solvers.solve, task.points, task.time_limit, is_warm=solvers.is_warm)
    except MacrosweepError as error:
        return error
    result = TaskResult(
        solved, sum(len(each.points) for each in solved), sum(each.seconds for each in solved)
    )
    with suppress(MacrosweepError):
        if result.points == len(task.block.unsolved) and session.sees_store():
            return result._replace(outcome=session.write(task.block, solved))
    return result


def inspect(context: RunContext) -> tuple[dict[str, str], bool]:
    """This worker's code, and whether it sees the store."""
    from macrosweep.sweeps.history.fingerprint import code_digests

    return code_digests(context.inputs.model_source), session_for(context).sees_store()
