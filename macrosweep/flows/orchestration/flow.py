"""The Prefect flow. Its tasks are the stages; blocks are Dask futures, which cost a fiftieth as much."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import httpx
from prefect import flow, get_client, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.exceptions import CancelledRun
from prefect.runtime import flow_run
from prefect.states import Cancelled, State

from macrosweep.errors import MacrosweepError
from macrosweep.flows.orchestration.flow_reporter import FlowReporter
from macrosweep.flows.orchestration.prefect_server import talking_to
from macrosweep.flows.summary import closing_lines
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import redact

FLOW_NAME = "macrosweep"
_RECORD_SECONDS = 5
_CANCELLED = "Cancelled in Prefect. The finished blocks are stored: run the sweep again to carry on."
# It warns that it is "still processing items" whenever a flow ends with events to send.
logging.getLogger("EventsWorker").setLevel(logging.ERROR)
# Prefect's cache key would not see an edit to a solver. The store is the cache.
_stage = task(cache_policy=NO_CACHE, persist_result=False)


def slug(name: str) -> str:
    """A name in the letters that Prefect allows in keys."""
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-") or "sweep"


def publish(sweep: Sweep, kind: str, lines: Iterable[str]) -> None:
    """As an indented code block, inside which no text of a user's is Markdown or HTML."""
    text = "\n".join(f"    {line}" for line in redact("\n".join(lines)).splitlines())
    create_markdown_artifact(text + "\n", key=f"{slug(sweep.spec.name)}-{kind}")


def run_stages(sweep: Sweep, *, with_diff: bool = False) -> str | State:
    """The body of a flow. Returns the path of the run, or the state of a flow run that was cancelled."""
    sweep.reporter = reporter = FlowReporter(sweep.reporter, f"{slug(sweep.spec.name)}-progress")

    @_stage
    def plan() -> None:
        sweep.start()
        get_run_logger().info("%s points, in %s", f"{sweep.spec.space.size:,}", sweep.store.folder)

    @_stage
    def solve() -> None:
        sweep.solve(until=reporter.cancelled.is_set)

    @_stage
    def finish() -> None:
        sweep.finish()

    @_stage
    def report() -> None:
        reporter.progress(sweep.spec.space.size, sweep.spec.space.size)
        note = [sweep.plan.note] if sweep.plan.note else []
        publish(sweep, "summary", [*note, *closing_lines(sweep.store, is_new=not sweep.plan.is_done)])
        if with_diff:
            publish(sweep, "diff", _changes(sweep))

    with reporter:
        for stage in (plan, solve, finish, report):
            if not reporter.cancelled.is_set():
                stage()
    return Cancelled(message=_CANCELLED) if reporter.cancelled.is_set() else sweep.store.folder.url


def _changes(sweep: Sweep) -> list[str]:
    from macrosweep.sweeps.history.diff import compare_runs

    previous = sweep.plan.previous
    if previous is None:
        return ["This is the first run, so there is none to compare it with."]
    if sweep.plan.is_done:
        return [f"Nothing has changed since {previous.name}."]
    return compare_runs(previous, sweep.store).lines()


def run_flow(sweep: Sweep, url: str, *, server_ends_next: bool) -> None:
    """Once the run is sealed, nothing that happens in Prefect makes it a failure."""
    reporter = sweep.reporter

    @flow(name=FLOW_NAME, flow_run_name=slug(sweep.spec.name), persist_result=False)
    def sweep_flow(name: str, model: str, out: str) -> str | State:
        result = run_stages(sweep)
        if server_ends_next and sweep.is_finished:
            _wait_for_record("report")
        return result

    with talking_to(url), explaining_server(url):
        try:
            sweep_flow(sweep.spec.name, sweep.spec.model_name, sweep.folder.url)
        except CancelledRun:
            if not sweep.is_finished:
                raise MacrosweepError(_CANCELLED) from None
        except httpx.HTTPError as error:
            if not sweep.is_finished:
                raise
            reporter.say(
                redact(f"The run is stored, but the Prefect server at {url} missed its end: {error}")
            )


def _wait_for_record(stage: str) -> None:
    """A server records tasks from a queue of events, and drops those still in it when it stops."""
    this_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run.id]))
    deadline = time.monotonic() + _RECORD_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            tasks = client.read_task_runs(flow_run_filter=this_run)
            if any(each.name.startswith(stage) and each.end_time for each in tasks):
                return
            time.sleep(0.02)


@contextmanager
def explaining_server(url: str) -> Iterator[None]:
    try:
        yield
    except httpx.HTTPError as error:
        raise MacrosweepError(redact(f"The Prefect server at {url} failed: {error}")) from None
