"""Workers from SLURM or PBS, through dask-jobqueue."""

from __future__ import annotations

import shutil
import socket
from typing import TYPE_CHECKING, Any

from macrosweep.errors import InputError, MacrosweepError

if TYPE_CHECKING:
    from macrosweep.sweeps.spec.tables import ClusterSettings

_SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub"}
_LONGEST_MARGIN_SECONDS = 240


def walltime_seconds(walltime: str) -> int:
    days, _, clock = walltime.rpartition("-")
    hours, minutes, seconds = map(int, clock.split(":"))
    return ((int(days or 0) * 24 + hours) * 60 + minutes) * 60 + seconds


def _job_class(settings: ClusterSettings) -> Any:
    try:
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob
    except ImportError:
        raise InputError("[cluster] needs another package: pip install dask-jobqueue") from None
    return {"slurm": SLURMJob, "pbs": PBSJob}[settings.kind]


def _job_arguments(settings: ClusterSettings) -> dict[str, Any]:
    import dask

    seconds = walltime_seconds(settings.walltime)
    if not seconds:
        raise InputError("cluster.walltime must be above zero.")
    # Workers retire between one and three margins before the wall time, and not all at once.
    margin = min(seconds / 10, _LONGEST_MARGIN_SECONDS)
    retire = ["--lifetime", f"{seconds - 2 * margin:.0f}s", "--lifetime-stagger", f"{margin:.0f}s"]
    given = {"queue": settings.queue, "account": settings.account, "interface": settings.interface}
    arguments = {
        "cores": settings.cores,
        "memory": settings.memory,
        # PBS has no notation for days.
        "walltime": f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}",
        # Each of a worker's threads solves in its own process, so one worker fills a job.
        "processes": settings.processes or 1,
        "job_name": "macrosweep",
        **{name: value for name, value in given.items() if value is not None},
        **settings.options,
    }
    extra = arguments.get(
        "worker_extra_args", dask.config.get(f"jobqueue.{settings.kind}.worker-extra-args", [])
    )
    return arguments | {"worker_extra_args": [*retire, *(extra or [])]}


def job_script(settings: ClusterSettings) -> str:
    """What each job will run. A mistake in `cluster.options` is found here, before any work starts."""
    job_class = _job_class(settings)
    try:
        arguments = _job_arguments(settings)
        for name in ("scheduler_options", "shared_temp_directory", "security", "log_directory"):
            arguments.pop(name, None)
        return str(job_class("tcp://SCHEDULER:PORT", name="NAME", **arguments).job_script())
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue refuses the [cluster] table: {error}") from None


def check_batch_queue(settings: ClusterSettings) -> None:
    job_script(settings)
    command = _SUBMIT_COMMANDS[settings.kind]
    if shutil.which(command) is None:
        raise InputError(
            f"[cluster] asks for {settings.kind}, but this machine has no `{command}`. "
            "Run on the cluster's login node, or give --workers to solve here."
        )


def batch_cluster(settings: ClusterSettings) -> Any:
    """A scheduler, with no jobs yet. Each job will have a `refusal`: the queue's message, or None."""
    import dask
    import dask_jobqueue
    from distributed.security import Security

    arguments = _job_arguments(settings)
    if (security := Security()).require_encryption:
        arguments.setdefault("security", security)
    site = dask.config.get(f"jobqueue.{settings.kind}", {})
    scheduler = {"dashboard_address": "127.0.0.1:0", **(site.get("scheduler-options") or {})}
    scheduler |= arguments.pop("scheduler_options", {})
    if not (arguments.get("interface") or site.get("interface") or "interface" in scheduler):
        # Left to itself, Dask would listen on every interface, the public ones included.
        scheduler.setdefault("host", socket.gethostname())
    kind: Any = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[settings.kind]
    try:
        return kind(job_cls=_noting_refusal(_job_class(settings)), scheduler_options=scheduler, **arguments)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise MacrosweepError(f"Cannot start a scheduler for {settings.kind}: {error}") from None


def _noting_refusal(job_class: Any) -> type:
    from distributed.deploy.spec import ProcessInterface

    class Job(job_class):
        refusal: str | None = None

        async def start(self) -> None:
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                # dask-jobqueue submits in the background, where an error is only logged.
                self.refusal = str(error).rpartition("stderr:")[2].strip()
                await ProcessInterface.start(self)

        async def close(self) -> None:
            await super().close()
            await ProcessInterface.close(self)

    return Job
