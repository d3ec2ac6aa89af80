"""One writer for each results folder. A dead writer's lock blocks nobody."""

from __future__ import annotations

import errno
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any, Self

import psutil

from macrosweep.errors import MacrosweepError
from macrosweep.storage.folder import Folder
from macrosweep.storage.runs import now

_LOCK = ".lock"
# Apart from the locked file, because on NFS a process that closes any handle to a file loses its lock.
_WRITER = ".writer"
HEARTBEAT_SECONDS = 5.0
MISSED_HEARTBEATS = 6


def current_writer(folder: Folder) -> dict[str, Any]:
    """Who last took the folder and has not let go of it; empty if nobody."""
    try:
        return dict(json.loads(folder.read(_WRITER) or "{}"))
    except (ValueError, TypeError):
        return {}


def holds(folder: Folder, token: str) -> bool:
    """Asked before each write, so that the workers of a dead driver cannot touch a later run."""
    return current_writer(folder).get("token") == token


class WriterLock:
    """The system's file lock where there is one. Elsewhere, a lease that its holder keeps renewing."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.token = uuid.uuid4().hex
        self._since = now()
        self._descriptor: int | None = None
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        try:
            with self.folder.explaining("write to"):
                if self.folder.is_local:
                    os.makedirs(self.folder.url, exist_ok=True)
                if self.folder.is_local and self._lock_file():
                    # Some shared file systems lock within one machine only.
                    if current_writer(self.folder).get("machine", _machine()) != _machine():
                        self._outwait_holder()
                    self.folder.write(_WRITER, self._statement())
                else:
                    self._take_lease()
        except BaseException:
            self._unlock_file()
            raise
        self._heart.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(MacrosweepError), self.folder.explaining("write to"):
            if holds(self.folder, self.token):
                self.folder.remove(_WRITER)
        self._unlock_file()

    def _statement(self) -> str:
        return json.dumps(
            {
                "token": self.token,
                "host": socket.gethostname(),
                "machine": _machine(),
                "pid": os.getpid(),
                "process_started": psutil.Process().create_time(),
                "since": self._since,
                "heartbeat": time.time(),
            }
        )

    def _lock_file(self) -> bool:
        """False where the file system has no locks."""
        try:
            import fcntl
        except ImportError:
            return False
        self._descriptor = os.open((self.folder / _LOCK).url, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._busy() from None
            return False
        return True

    def _unlock_file(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _take_lease(self) -> None:
        if self.folder.read(_WRITER) is not None:
            self._outwait_holder()
            self.folder.remove(_WRITER)
        try:
            self.folder.fs.pipe_file((self.folder / _WRITER).url, self._statement().encode(), mode="create")
        except FileExistsError:
            raise self._busy() from None

    def _outwait_holder(self) -> None:
        """Return once the holder is known to be dead. Clocks differ, so only a change counts as life."""
        holder = current_writer(self.folder)
        if holder.get("machine") == _machine():
            if _is_running(holder):
                raise self._busy()
            return
        deadline = time.monotonic() + MISSED_HEARTBEATS * HEARTBEAT_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 5)
            latest = current_writer(self.folder)
            if not latest:
                return
            if latest != holder:
                raise self._busy()

    def _keep_renewing(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(MacrosweepError), self.folder.explaining("write to"):
                if holds(self.folder, self.token):
                    self.folder.write(_WRITER, self._statement())

    def _busy(self) -> MacrosweepError:
        holder = current_writer(self.folder)
        who = f" (process {holder['pid']} on {holder['host']}, since {holder['since']})" if holder else ""
        return MacrosweepError(
            f"Another macrosweep is writing to {self.folder}{who}. Wait for it to end, or use another folder."
        )


def _machine() -> str:
    """What two processes share when one can look the other up by its id. Containers share host names."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace}"


def _is_running(holder: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["process_started"]) < 2
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
