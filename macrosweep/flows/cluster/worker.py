"""What a Dask worker does with a block: solve what is new, copy the rest, and write it."""

from __future__ import annotations

import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.solver_pool import Assignment, SolverPool
from macrosweep.storage.dataset import Arrays
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import holds
from macrosweep.storage.store import Store
from macrosweep.storage.tally import Tally
from macrosweep.storage.tiling import Indices

if TYPE_CHECKING:
    from macrosweep.sweeps.history.reuse import Loan


@dataclass(frozen=True)
class Job:
    """One driver's work on one run. `token` is that of its lock."""

    token: str
    run: Folder
    assignment: Assignment


class Block(NamedTuple):
    number: int
    unsolved: Indices
    loans: list[Loan]


class Desk:
    """A process's solvers and open stores for one job."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.solvers = SolverPool(job.assignment)
        self._stores: dict[str, Store] = {}
        self._blind = False

    def sees_store(self) -> bool:
        """Whether this very folder is here and writable: the same path may be another disk's."""
        folder = self.job.run.parent
        with suppress(MacrosweepError), folder.explaining("read"):
            if not self._blind and holds(folder, self.job.token):
                if folder.is_local:
                    tempfile.TemporaryFile(dir=folder.url, prefix=".").close()
                return True
        self._blind = True
        return False

    def _store(self, name: str) -> Store:
        return self._stores.setdefault(name, Store(self.job.run.parent / name))

    def write(self, block: Block, solved: Arrays | None) -> Tally:
        store, layout = self._store(self.job.run.name), self.job.assignment.layout
        points = store.tiling.points(block.number)
        arrays = solved
        if arrays is None or block.loans:
            arrays = layout.blank(len(points))
            parts = [(block.unsolved, solved)] if solved else []
            parts += [
                (loan.points, self._store(loan.lender).read_points(loan.lender_points, layout.arrays))
                for loan in block.loans
            ]
            for where, part in parts:
                rows = np.searchsorted(points, where)
                for name, values in arrays.items():
                    values[rows] = part[name]
        with self.job.run.explaining("write to"):
            if not holds(self.job.run.parent, self.job.token):
                raise MacrosweepError(
                    f"{self.job.run.parent} was removed, or another writer has taken it over."
                )
        store.write_block(block.number, arrays)
        return Tally.of_block(points, arrays)


_desks: dict[str, Desk] = {}
_desks_lock = threading.Lock()
_ended: set[str] = set()


def desk_for(job: Job) -> Desk:
    with _desks_lock:
        if job.token in _ended:
            raise MacrosweepError("The run has ended.")
        if job.token not in _desks:
            _desks[job.token] = Desk(job)
        return _desks[job.token]


def end_job(token: str) -> None:
    with _desks_lock:
        _ended.add(token)
        desk = _desks.pop(token, None)
    if desk is not None:
        desk.solvers.close()


def solve_block(job: Job, block: Block) -> Tally | Arrays | MacrosweepError:
    """The block's tally once it is stored or, if this worker cannot store it, its results.

    A known failure is returned, because Dask logs what a task raises along with its arguments.
    """
    try:
        desk = desk_for(job)
        solved = desk.solvers.solve(block.unsolved)
    except MacrosweepError as error:
        return error
    with suppress(MacrosweepError):
        if desk.sees_store():
            return desk.write(block, solved)
    return solved


def inspect(job: Job) -> tuple[dict[str, str], bool]:
    """This worker's code, and whether it sees the store."""
    from macrosweep.sweeps.history.fingerprint import code_digests

    return code_digests(job.assignment.model_source), desk_for(job).sees_store()
