"""The Prefect flow. Its tasks are the stages; blocks are Dask futures, which cost a fiftieth as much."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from macrosweep.errors import MacrosweepError
from macrosweep.flows.orchestration.prefect_server import talking_to
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.summary import closing_lines
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import redact

FLOW_NAME = "macrosweep"
_PROGRESS_SECONDS = 5.0
# Prefect's cache key would not see an edit to a solver. The store is the cache.
_stage = task(cache_policy=NO_CACHE, persist_result=False)


def slug(name: str) -> str:
    """A name in the letters that Prefect allows in keys."""
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-") or "sweep"


def publish(sweep: Sweep, kind: str, lines: Iterable[str]) -> None:
    """As an indented code block, inside which no text of a user's is Markdown or HTML."""
    text = "\n".join(f"    {line}" for line in redact("\n".join(lines)).splitlines())
    create_markdown_artifact(text + "\n", key=f"{slug(sweep.spec.name)}-{kind}")


class _PrefectReporter(Reporter):
    def __init__(self, inner: Reporter, key: str) -> None:
        self._inner = inner
        self._logger = get_run_logger()
        self._artifact: Any = create_progress_artifact(0.0, key=key, description="Points stored")
        self._next_update = 0.0

    def say(self, text: str) -> None:
        self._inner.say(text)
        self._logger.info("%s", redact(text))

    def progress(self, done: int, total: int) -> None:
        self._inner.progress(done, total)
        if time.monotonic() >= self._next_update:
            self.publish_progress(100 * done / total)

    def publish_progress(self, percent: float) -> None:
        pause = _PROGRESS_SECONDS
        try:
            update_progress_artifact(self._artifact, percent)
        except httpx.HTTPError:
            # The sweep goes on while the server is away, and does not keep stopping to call it.
            pause *= 60
        self._next_update = time.monotonic() + pause


def run_stages(sweep: Sweep, *, with_diff: bool = False) -> str:
    """The body of a flow. Returns the path of the run."""
    sweep.reporter = reporter = _PrefectReporter(sweep.reporter, f"{slug(sweep.spec.name)}-progress")

    @_stage
    def plan() -> None:
        sweep.start()
        get_run_logger().info("%s points, in %s", f"{sweep.spec.space.size:,}", sweep.store.folder)

    @_stage
    def solve() -> None:
        sweep.solve()

    @_stage
    def finish() -> None:
        sweep.finish()

    @_stage
    def report() -> None:
        reporter.publish_progress(100.0)
        note = [sweep.plan.note] if sweep.plan.note else []
        publish(sweep, "summary", [*note, *closing_lines(sweep.store, is_new=not sweep.plan.is_done)])
        if with_diff:
            publish(sweep, "diff", _changes(sweep))

    for stage in (plan, solve, finish, report):
        stage()
    return sweep.store.folder.url


def _changes(sweep: Sweep) -> list[str]:
    from macrosweep.sweeps.history.diff import compare_runs

    previous = sweep.plan.previous
    if previous is None:
        return ["This is the first run, so there is none to compare it with."]
    if sweep.plan.is_done:
        return [f"Nothing has changed since {previous.name}."]
    return compare_runs(previous, sweep.store).lines()


def run_flow(sweep: Sweep, url: str) -> None:
    @flow(name=FLOW_NAME, flow_run_name=slug(sweep.spec.name), persist_result=False)
    def sweep_flow(name: str, model: str, out: str) -> str:
        return run_stages(sweep)

    with talking_to(url), explaining_server(url):
        try:
            sweep_flow(sweep.spec.name, sweep.spec.model_name, sweep.folder.url)
        finally:
            # Now, while the server is still there to receive them.
            APILogWorker.drain_all(timeout=10)
            EventsWorker.drain_all(timeout=10)


@contextmanager
def explaining_server(url: str) -> Iterator[None]:
    try:
        yield
    except httpx.HTTPError as error:
        raise MacrosweepError(redact(f"The Prefect server at {url} failed: {error}")) from None
