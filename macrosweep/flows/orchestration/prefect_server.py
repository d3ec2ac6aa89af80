"""Which Prefect server to use, and a local one when none is configured. Importing this loads no Prefect."""

from __future__ import annotations

import logging
import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from macrosweep.errors import MacrosweepError
from macrosweep.flows.cluster.solver_pool import python_command
from macrosweep.storage.folder import redact

_START_SECONDS = 600
_STOP_SECONDS = 15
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
        return not record.name.startswith("prefect")

    import prefect.main  # noqa: F401 - installs the handlers

    consoles = [each for each in logging.getLogger().handlers if each.name == "console"]
    verbose = not quiet or "PREFECT_LOGGING_LEVEL" in os.environ
    with temporary_settings({PREFECT_API_URL: url}):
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
            for console in consoles:
                console.removeFilter(is_not_prefect)


class LocalServer:
    """Starts in the background, on loopback, with the database in the user's PREFECT_HOME.

    A temporary server has no web interface and runs no schedules.
    """

    def __init__(self, *, temporary: bool, port: int = 0) -> None:
        turn_telemetry_off()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [
                *python_command("macrosweep.flows.orchestration.server_main"),
                str(port),
                "temporary" if temporary else "full",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={
                **(_TEMPORARY_SETTINGS if temporary else {"PREFECT_SERVER_UI_API_URL": "/api"}),
                **os.environ,
            },
            start_new_session=True,
        )
        self._port = ""
        self.settled = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            self._port = output.readline().decode().strip()
        self.settled.set()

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
        self._process.stdin.close()
        self._log.close()
        try:
            self._process.wait(_STOP_SECONDS if self._port else 1)
        except subprocess.TimeoutExpired:
            # One that is still starting may be migrating its database, and will end by itself after that.
            if self._port:
                self._process.kill()
            threading.Thread(target=self._process.wait, daemon=True).start()
