"""Which Prefect server to use, and a local one when none is configured. Importing this loads no Prefect."""

from __future__ import annotations

import logging
import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from macrosweep.errors import MacrosweepError
from macrosweep.flows.child_process import start_child
from macrosweep.storage.folder import redact

_START_SECONDS = 600
_STOP_SECONDS = 15
_RESTART_SECONDS = 1
_FLUSH_SECONDS = 10
_TEMPORARY_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
}


def turn_telemetry_off() -> None:
    """Unless the user has chosen. Prefect reports on import, so this must come first."""
    if not {"DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED"} & os.environ.keys():
        os.environ["DO_NOT_TRACK"] = "1"
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
    os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")


def configured_url() -> str | None:
    """The server that the user's Prefect settings name."""
    turn_telemetry_off()
    if url := os.environ.get("PREFECT_API_URL"):
        return url
    if not _may_be_in_files():
        return None
    from prefect.settings import get_current_settings

    return get_current_settings().api.url or None


def _may_be_in_files() -> bool:
    """Asking Prefect costs seconds of import, which a starting server should not wait for."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    for file in (profiles, Path(".env"), Path("prefect.toml"), Path("pyproject.toml")):
        with suppress(OSError):
            text = file.read_text(errors="replace")
            if file.name == "prefect.toml" or re.search(r"(?i)prefect_|tool\.prefect", text):
                return True
    return "PREFECT_PROFILE" in os.environ


@contextmanager
def talking_to(url: str, *, quiet: bool = True) -> Iterator[None]:
    """Point Prefect at a server that answers, and if `quiet` keep its own log lines off the terminal."""
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    def is_not_prefect(record: logging.LogRecord) -> bool:
        return not record.name.startswith(("prefect", "EventsWorker", "APILogWorker"))

    import prefect.main  # noqa: F401 - installs the handlers

    consoles = [each for each in logging.getLogger().handlers if each.name == "console"]
    verbose = not quiet or "PREFECT_LOGGING_LEVEL" in os.environ
    with temporary_settings({PREFECT_API_URL: url}), _bypassing_proxies(url):
        for console in [] if verbose else consoles:
            console.addFilter(is_not_prefect)
        try:
            with get_client(sync_client=True) as client:
                if problem := client.api_healthcheck():
                    raise MacrosweepError(
                        redact(f"The Prefect server at {url} does not answer ({problem}). ")
                        + "Start it, or unset PREFECT_API_URL."
                    )
            yield
        finally:
            _flush_logs_and_events()
            for console in consoles:
                console.removeFilter(is_not_prefect)


def _flush_logs_and_events() -> None:
    """Now, while the server is still there to receive them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # In threads, because in a notebook's event loop `drain_all` would only return a coroutine.
    with ThreadPoolExecutor() as pool:
        for service in (APILogWorker, EventsWorker):
            pool.submit(service.drain_all, timeout=_FLUSH_SECONDS)


@contextmanager
def _bypassing_proxies(url: str) -> Iterator[None]:
    """A proxy cannot reach this machine's loopback, but Prefect's clients would send it the calls."""
    host = urlsplit(url).hostname or ""
    before = {name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")}
    if not re.fullmatch(r"localhost|127(\.\d+){3}|::1", host):
        yield
        return
    # Even for a host that it is to reach directly, httpx fails on a SOCKS proxy unless it has an extra.
    for name in ("all_proxy", "ALL_PROXY"):
        os.environ.pop(name, None)
    direct = before.get("no_proxy") or before.get("NO_PROXY")
    os.environ["no_proxy"] = direct if direct == "*" else ",".join(filter(None, (direct, host)))
    try:
        yield
    finally:
        os.environ.pop("no_proxy", None)
        os.environ.update(before)


class LocalServer:
    """Starts in the background, on loopback, with the database in the user's PREFECT_HOME.

    If it dies it is started again, on the same port. A temporary one has no web interface or schedules.
    """

    def __init__(self, *, temporary: bool, port: int = 0) -> None:
        turn_telemetry_off()
        self._temporary = temporary
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = self._start(str(port))
        self._port = ""
        self.settled = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._supervise, daemon=True).start()

    def _start(self, port: str) -> subprocess.Popen[bytes]:
        settings = _TEMPORARY_SETTINGS if self._temporary else {"PREFECT_SERVER_UI_API_URL": "/api"}
        return start_child(
            "macrosweep.flows.orchestration.server_main",
            port,
            "temporary" if self._temporary else "full",
            env={**settings, **os.environ},
            stderr=self._log,
        )

    def _supervise(self) -> None:
        assert self._process.stdout
        self._port = self._process.stdout.readline().decode().strip()
        self.settled.set()
        while True:
            self._process.wait()
            # Leaving it closes its pipes.
            with self._process:
                if not self._port or self._closed.wait(_RESTART_SECONDS):
                    return
            self._process = self._start(self._port)

    def url(self) -> str:
        """Wait until the server is up."""
        self.settled.wait(_START_SECONDS)
        if not self._port:
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").strip().splitlines()
            causes = [line for line in lines if re.match(r"[\w.]+(Error|Exception)\b", line)] or lines
            cause = causes[-1] if causes else "it gave no reason"
            raise MacrosweepError(
                redact(f"The local Prefect server did not start ({cause}). ")
                + "Try another PREFECT_HOME; `macrosweep run --no-prefect` needs no server."
            )
        return f"http://127.0.0.1:{self._port}/api"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        assert self._process.stdin
        self._closed.set()
        self._process.stdin.close()
        self._log.close()
        try:
            self._process.wait(_STOP_SECONDS if self._port else 1)
        except subprocess.TimeoutExpired:
            # One that is still starting may be migrating its database, and will end by itself after that.
            if self._port:
                self._process.kill()
