"""Keep as many jobs in a batch queue as the work left can use.

Dask's adaptive scaling cannot: it sees only the blocks in flight, and with several workers in a job it never
replaces one that has ended (distributed issue 9102) and resubmits those that wait (dask-jobqueue issue 498).
"""

from __future__ import annotations

import itertools
import math
import time
from typing import TYPE_CHECKING, Any

from distributed import SchedulerPlugin

from macrosweep.errors import MacrosweepError
from macrosweep.storage.folder import redact

if TYPE_CHECKING:
    from macrosweep.sweeps.spec.tables import ClusterSettings

# Time for a nanny to restart its worker, and less than Dask's own 15 s, after which it would cancel the job.
GONE_SECONDS = 10.0
# Waiting in the queue again costs more than a short idle spell.
SURPLUS_SECONDS = 30.0
REFUSED_SECONDS = 60.0


class QueueScaler(SchedulerPlugin):
    """A job that waits keeps its place. One whose workers have all gone, or that was refused, is replaced."""

    def __init__(self, cluster: Any, settings: ClusterSettings) -> None:
        self._cluster, self._kind = cluster, settings.kind
        options = cluster.new_spec["options"]
        self._processes = options["processes"]
        self._threads = options["cores"] // self._processes * self._processes
        self._most = max(1, settings.max_workers // self._processes)
        self._least = math.ceil(settings.min_workers / self._processes)
        self._serial = itertools.count()
        # For each job that has had a worker or a refusal: when it counts as ended, unless it has one then.
        self._expiry: dict[str, float] = {}
        self._surplus_since = math.inf
        self._has_been_accepted = False
        cluster.scheduler.add_plugin(self)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        """The scheduler calls this, so that a worker which comes and goes between two looks is seen too."""
        self._expiry[self._job_of(scheduler.workers[worker])] = time.monotonic() + GONE_SECONDS

    def scale(self, tasks_left: int) -> None:
        """Call this every second or so."""
        now, jobs = time.monotonic(), self._cluster.worker_spec
        workers = list(self._cluster.scheduler.workers.values())
        self._note_refusals(now)
        self._expiry.update({self._job_of(worker): now + GONE_SECONDS for worker in workers})
        wanted = min(max(math.ceil(tasks_left / self._threads), self._least), self._most)
        ended = [job for job in jobs if self._expiry.get(job, math.inf) < now]
        for job in ended or self._surplus(wanted, workers, now):
            del jobs[job]
        while len(jobs) < wanted:
            # Dask would use an ended job's name again, and then take the job for the same one.
            jobs[f"{self._cluster.name}-{next(self._serial)}"] = self._cluster.new_spec
        if jobs.keys() != self._cluster.workers.keys():
            self._cluster.scale(jobs=len(jobs))

    def _job_of(self, worker: Any) -> str:
        name = str(worker.name)
        return name.rpartition("-")[0] if self._processes > 1 else name

    def _note_refusals(self, now: float) -> None:
        submitted = dict(self._cluster.workers)
        self._has_been_accepted |= any(job.job_id for job in submitted.values())
        for name, job in submitted.items():
            if job.refusal is None:
                continue
            if not self._has_been_accepted:
                raise MacrosweepError(redact(f"{self._kind} refused the job: {job.refusal}"))
            self._expiry.setdefault(name, now + REFUSED_SECONDS)

    def _surplus(self, wanted: int, workers: list[Any], now: float) -> list[str]:
        """Jobs that there has long been no work for: first those that still wait, then idle ones."""
        jobs = self._cluster.worker_spec
        self._surplus_since = min(self._surplus_since, now) if len(jobs) > wanted else math.inf
        if now - self._surplus_since < SURPLUS_SECONDS:
            return []
        busy = {self._job_of(worker) for worker in workers if worker.processing or worker.nbytes}
        spare = sorted((job for job in reversed(jobs) if job not in busy), key=self._expiry.__contains__)
        return spare[: len(jobs) - wanted]
