"""Tell Prefect how a sweep is going, and hear whether someone has cancelled it there."""

from __future__ import annotations

import threading
from contextlib import suppress
from contextvars import copy_context
from typing import Any, Self

import httpx
from prefect import get_client, get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.exceptions import PrefectException
from prefect.runtime import flow_run

from macrosweep.flows.reporter import Reporter
from macrosweep.storage.folder import redact

UPDATE_SECONDS = 5.0
_LAST_UPDATE_SECONDS = 10.0


class FlowReporter(Reporter):
    """Enter it inside a flow. A thread calls the server, so that the sweep goes on while that is away."""

    def __init__(self, inner: Reporter, artifact_key: str) -> None:
        self.cancelled = threading.Event()
        self._inner, self._artifact_key = inner, artifact_key
        self._logger = get_run_logger()
        self._percent = 0.0
        self._artifact: Any = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=copy_context().run, args=(self._keep_updating,), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._closed.set()
        self._thread.join(_LAST_UPDATE_SECONDS)

    def say(self, text: str) -> None:
        self._inner.say(text)
        self._logger.info("%s", redact(text))

    def progress(self, done: int, total: int) -> None:
        self._inner.progress(done, total)
        self._percent = 100 * done / total

    def _keep_updating(self) -> None:
        with get_client(sync_client=True) as client:
            self._update(client)
            while not self._closed.wait(UPDATE_SECONDS):
                self._update(client)
            self._update(client)

    def _update(self, client: Any) -> None:
        with suppress(httpx.HTTPError, PrefectException):
            state = client.read_flow_run(flow_run.id).state
            if state.is_cancelling() or state.is_cancelled():
                self.cancelled.set()
            if self._artifact is None:
                self._artifact = create_progress_artifact(self._percent, self._artifact_key, "Points stored")
            else:
                update_progress_artifact(self._artifact, self._percent)
