"""The stages of a sweep: plan, solve and finish. They run alike inside a Prefect flow and without one."""

from __future__ import annotations

import json
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, Self

from macrosweep.flows.cluster.solver_pool import SolverInputs
from macrosweep.flows.cluster.splitting import Batch
from macrosweep.flows.cluster.worker import Block, RunContext, end_session, session_for
from macrosweep.flows.options import Options
from macrosweep.flows.plan import Plan, batch_queue_of, expected_workers, make_plan, runs_locally
from macrosweep.flows.reporter import Reporter, counted
from macrosweep.storage import runs
from macrosweep.storage.damage import usable_blocks
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import WriterLock
from macrosweep.storage.store import Store
from macrosweep.storage.tally import Tally
from macrosweep.sweeps.blocks import solves_per_point
from macrosweep.sweeps.spec.spec import Spec

if TYPE_CHECKING:
    from macrosweep.flows.cluster.dispatch import Dispatcher

_POLL_SECONDS = 0.1


def results_folder(
    spec: Spec, out: str | os.PathLike[str] | None, options: Options, *, dry_run: bool = False
) -> Folder:
    """Check all that can be checked before anything is written or started."""
    folder = Folder.at(f"results/{spec.name}" if out is None else out)
    folder.check_writable()
    runs.refuse_store(folder)
    if (queue := batch_queue_of(spec, options)) and not dry_run:
        from macrosweep.flows.cluster.batch_queue import check_batch_queue

        check_batch_queue(queue)
    return folder


class Sweep:
    """Holds the folder's lock and its `plan` while it is open. Each stage does only what is still to do."""

    def __init__(self, spec: Spec, folder: Folder, options: Options, reporter: Reporter) -> None:
        self.spec, self.folder, self.options, self.reporter = spec, folder, options, reporter
        self._began = time.monotonic()
        self._lock = WriterLock(folder)
        self._store: Store | None = None
        self._backlog: deque[int] = deque()
        self._cluster = ExitStack()
        self._dispatcher: Dispatcher | None = None
        self._tally = Tally()
        self._points = {"solved": 0, "reused": 0, "resumed": 0}

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            resources.enter_context(self._lock)
            resources.callback(end_session, self._lock.token)
            resources.enter_context(self._cluster)
            self.plan = self._make_plan()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._resources.close()

    def _make_plan(self) -> Plan:
        plan = make_plan(self.spec, self.folder, self.options)
        if plan.previous is not None:
            # A run may have been killed between its sealing and this.
            runs.mark_latest(plan.previous)
        if plan.note:
            self.reporter.say(plan.note)
        return plan

    @cached_property
    def _context(self) -> RunContext:
        plan = self.plan
        run = plan.existing.folder if plan.existing else runs.next_run(self.folder)
        inputs = SolverInputs.of(self.spec, plan.layout, plan.code, self.options.point_timeout)
        return RunContext(self._lock.token, run, inputs)

    def _start_local_solvers(self) -> None:
        """So that they load while the store is made and the cluster starts."""
        if runs_locally(self.spec, self.options):
            count = min(expected_workers(self.spec, self.options), len(self.plan.tiling))
            session_for(self._context).solvers.warm_up(count)

    @property
    def store(self) -> Store:
        """The run, once `start` has found or created it."""
        assert self._store is not None
        return self._store

    @property
    def is_finished(self) -> bool:
        return self._store is not None and self._store.is_finished

    def start(self) -> None:
        """Create the run or take up an unfinished one, and start the solvers that it will need."""
        if self._store is not None:
            return
        self._store = self.plan.existing or self._create_run()
        if not self.plan.is_done:
            self._backlog.extend(self._remaining_blocks())

    def _create_run(self) -> Store:
        plan, space = self.plan, self.spec.space
        if not plan.reuse.sources:
            self._start_local_solvers()
        with self.folder.explaining("write to"):
            runs.remove_debris(self.folder)
            return Store.create(
                self._context.run, space.dims, space.coords, plan.layout, plan.tiling, plan.attrs
            )

    def _remaining_blocks(self) -> list[int]:
        plan, store, size = self.plan, self.store, self.spec.space.size
        written: set[int] = set()
        if plan.existing is None:
            self.reporter.say(
                f"Sweeping {counted(size, 'point')} of {self.spec.model_name} "
                f"in {counted(len(plan.tiling), 'block')} into {store.name}."
            )
        else:
            with self.folder.explaining("write to"):
                store.remove_drafts(plan.layout.arrays)
            written = usable_blocks(store)
            self._tally = Tally.of_stored(store, written)
            self._points["resumed"] = done = self._tally.counts.total()
            self.reporter.say(f"Resuming {store.name}: {done:,} of {counted(size, 'point')} are stored.")
        self.reporter.progress(self._points["resumed"], size)
        return [number for number in range(len(plan.tiling)) if number not in written]

    @property
    def is_under_way(self) -> bool:
        """Whether this process has stored a block yet."""
        return bool(self._points["solved"] or self._points["reused"])

    def solve(self, until: Callable[[], bool] = lambda: False) -> None:
        """Store every block, or pause once `until()`, leaving the cluster at work for the next call."""
        self.start()
        while not until():
            dispatcher = self._dispatcher
            if self._backlog and (dispatcher is None or dispatcher.has_room):
                self._start_block(self._backlog.popleft())
            elif dispatcher is None or not len(dispatcher):
                self._cluster.close()
                return
            elif finished := dispatcher.collect(_POLL_SECONDS):
                self._account(*finished)

    def _start_block(self, number: int) -> None:
        block = Block(number, *self.plan.reuse.divide(self.plan.tiling.points(number)))
        if len(block.unsolved):
            self._connected().submit(block)
        else:
            self._account(block, [])

    def _connected(self) -> Dispatcher:
        """The cluster starts with the first block that needs solving, so copying alone starts none."""
        if self._dispatcher is None:
            self._start_local_solvers()

            from macrosweep.flows.cluster.connection import connect
            from macrosweep.flows.cluster.dispatch import Dispatcher

            spec, options = self.spec, self.options
            connection = self._cluster.enter_context(connect(spec, options, self._lock.token))
            self._dispatcher = Dispatcher(
                connection, self._context, self.reporter, self._backlog, self._may_split_blocks()
            )
        return self._dispatcher

    def _may_split_blocks(self) -> bool:
        # A fit or a search pays a batch's overhead at every step, and its blocks are small to begin with.
        is_worth_it = solves_per_point(self.spec) == 1 and expected_workers(self.spec, self.options) > 1
        return is_worth_it and self.options.block_size is None

    def _account(self, block: Block, outcome: Tally | list[Batch]) -> None:
        tally = outcome if isinstance(outcome, Tally) else session_for(self._context).write(block, outcome)
        self._tally.add(tally)
        self._points["solved"] += len(block.unsolved)
        self._points["reused"] += sum(len(each.points) for each in block.reused)
        self.reporter.progress(sum(self._points.values()), self.spec.space.size)

    def finish(self) -> Store:
        """Test the spec's checks, seal the run and make it the latest."""
        store = self.store
        if store.is_finished:
            return store
        checks = {}
        if self.spec.checks:
            from macrosweep.sweeps.analysis.claims import evaluate_checks

            checks = evaluate_checks(store.dataset(), self.spec.checks)
        work = self._points | {"seconds": round(time.monotonic() - self._began, 3)}
        store.seal(
            {
                "summary": json.dumps(self._tally.to_dict(store)),
                "work": json.dumps(work),
                "checks": json.dumps(checks),
                "finished": runs.now(),
            }
        )
        runs.mark_latest(store)
        return store
