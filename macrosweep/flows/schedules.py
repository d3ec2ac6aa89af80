"""Scheduled sweeps, as Prefect deployments of a flow that reads its spec afresh."""

from __future__ import annotations

import asyncio
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from uuid import UUID

from macrosweep.flows.orchestration.prefect_server import talking_to, turn_telemetry_off

turn_telemetry_off()

# ruff: noqa: E402
from prefect import flow, get_client
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Schedule
from prefect.states import Cancelled, State
from prefect.types.entrypoint import EntrypointType

from macrosweep.errors import InputError, MacrosweepError, suggest
from macrosweep.flows.options import Options
from macrosweep.flows.orchestration.catch_up import catch_up, mark_crashed
from macrosweep.flows.orchestration.flow import explaining_server, run_stages
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.summary import shortfall
from macrosweep.flows.sweep import Sweep, results_folder
from macrosweep.storage.lock import FolderBusyError
from macrosweep.sweeps.load import load_spec

SCHEDULED_FLOW_NAME = "macrosweep-scheduled"
# One that sweeps, and one that finds the folder busy and cancels itself.
_RUNS_AT_ONCE = 2
_RECONNECT_SECONDS = 10


# Stored deployments name this module and this function, so neither may move.
@flow(name=SCHEDULED_FLOW_NAME, persist_result=False)
def scheduled_sweep(
    spec: str, out: str, workers: int | None = None, scheduler: str | None = None
) -> str | State:
    """Run the sweep that the file `spec` describes now."""
    loaded, options = load_spec(spec), Options(workers, scheduler)
    try:
        with Sweep(loaded, results_folder(loaded, out, options), options, Reporter()) as sweep:
            outcome = run_stages(sweep, with_diff=True)
    except FolderBusyError as error:
        return Cancelled(message=str(error))
    if sweep.is_finished and (problem := shortfall(sweep.store, strict=False)):
        raise MacrosweepError(problem)
    return outcome


class Listed(NamedTuple):
    name: str
    when: str
    state: str
    spec: str
    out: str


def serve(url: str, name: str, when: Schedule, parameters: dict[str, Any], reporter: Reporter) -> None:
    """Make or update the deployment, and start its runs until interrupted."""
    with _server(url, quiet=False):
        taken = _deployments().get(name)
        if taken is not None and taken.parameters.get("spec") != parameters["spec"]:
            raise InputError(
                f"The schedule {name!r} already runs {taken.parameters.get('spec')}. "
                "Give this one another --name, or remove that one with `macrosweep unschedule`."
            )
        if taken is not None:
            # The server cannot end a run that holds a slot once its limit has been lifted.
            mark_crashed(taken.id)
        deployment: Any = scheduled_sweep.to_deployment(
            name,
            schedule=when,
            paused=False,
            parameters=parameters,
            # The folder's lock prevents overlap. Prefect's slot would stay taken after a crash, so this
            # also lifts the limit from deployments that were made with one.
            concurrency_limit=None,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        runner = Runner(name=f"macrosweep-{os.getpid()}", limit=_RUNS_AT_ONCE, pause_on_shutdown=False)
        identifier: Any = runner.add_deployment(deployment)
        try:
            reporter.say(f"Serving {name!r} ({_when(when)}) into {parameters['out']}; Ctrl-C pauses it.")
            with suppress(KeyboardInterrupt, TerminationSignal):
                _start_runs(runner, identifier, reporter)
        finally:
            # Or the server would heap up runs that nobody is there to start. The runner's own pausing
            # misses a signal that comes while it is starting.
            with suppress(ObjectNotFound), get_client(sync_client=True) as client:
                client.pause_deployment(identifier)


def _start_runs(runner: Runner, deployment: UUID, reporter: Reporter) -> None:
    while True:
        if catch_up(deployment):
            reporter.say("The last run did not complete, so one starts now.")
        # The runner gives up on a server that has been away for some minutes.
        with suppress(ExceptionGroup, RuntimeError):
            return asyncio.run(runner.start())
        reporter.say("Lost the Prefect server. The schedule goes on once it is back.")
        time.sleep(_RECONNECT_SECONDS)
        while not _is_server_up():
            time.sleep(_RECONNECT_SECONDS)


def _is_server_up() -> bool:
    with get_client(sync_client=True) as client:
        return client.api_healthcheck() is None


def list_schedules(url: str) -> list[Listed]:
    with _server(url):
        return [
            Listed(
                name,
                "; ".join(_when(each.schedule) for each in deployment.schedules),
                "paused"
                if deployment.paused or not any(each.active for each in deployment.schedules)
                else "active",
                deployment.parameters.get("spec", ""),
                deployment.parameters.get("out", ""),
            )
            for name, deployment in sorted(_deployments().items())
        ]


def remove_schedule(url: str, name: str) -> None:
    with _server(url):
        deployments = _deployments()
        if name not in deployments:
            raise InputError(f"There is no schedule {name!r}. {suggest(name, deployments)}")
        with get_client(sync_client=True) as client:
            client.delete_deployment(deployments[name].id)


@contextmanager
def _server(url: str, *, quiet: bool = True) -> Iterator[None]:
    with talking_to(url, quiet=quiet), explaining_server(url):
        yield


def _deployments() -> dict[str, Any]:
    ours = FlowFilter(name=FlowFilterName(any_=[SCHEDULED_FLOW_NAME]))
    found: list[Any] = []
    with get_client(sync_client=True) as client:
        while page := client.read_deployments(flow_filter=ours, offset=len(found)):
            found += page
    return {deployment.name: deployment for deployment in found}


def _when(schedule: Any) -> str:
    cron, interval = getattr(schedule, "cron", None), getattr(schedule, "interval", None)
    rule = f"cron {cron}" if cron else f"every {interval}" if interval else "a custom rule"
    return f"{rule}, {schedule.timezone or 'UTC'}"
