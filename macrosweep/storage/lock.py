"""One writer for each results folder. A dead writer's lock blocks nobody."""

from __future__ import annotations

import itertools
import json
import os
import socket
import threading
import time
import uuid
import zlib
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
    return _parse(folder.read(_WRITER))


def _parse(lease: str | None) -> dict[str, Any]:
    try:
        return dict(json.loads(lease or "{}"))
    except (ValueError, TypeError):
        return {}


def holds(folder: Folder, token: str) -> bool:
    """Asked before each write, so that the workers of a dead driver cannot touch a later run."""
    return current_writer(folder).get("token") == token


class FolderBusyError(MacrosweepError):
    """A living writer holds the folder."""


class WriterLock:
    """A lease that its holder keeps renewing, behind the system's file lock where there is one."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.token = uuid.uuid4().hex
        self._since = now()
        self._descriptor: int | None = None
        self._released = threading.Event()
        self._renewal = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        try:
            with self.folder.explaining("write to"):
                if self.folder.is_local:
                    os.makedirs(self.folder.url, exist_ok=True)
                self._take_lease(has_file_lock=self.folder.is_local and self._lock_file())
        except BaseException:
            self._unlock_file()
            raise
        self._renewal.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._released.set()
        self._renewal.join()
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
        from filelock import lock_descriptor

        self._descriptor = os.open((self.folder / _LOCK).url, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            is_locked = lock_descriptor(self._descriptor, blocking=False)
        except OSError:
            return False
        if not is_locked:
            raise self._busy()
        return True

    def _unlock_file(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _take_lease(self, *, has_file_lock: bool) -> None:
        if (lease := self.folder.read(_WRITER)) is not None:
            holder = _parse(lease)
            # Some shared file systems lock within one machine only.
            if holder.get("machine") != _machine():
                self._outwait(lease)
            elif not has_file_lock and _is_running(holder):
                raise self._busy()
            self._remove_dead_lease(lease)
        if not self.folder.create(_WRITER, self._statement()):
            raise self._busy()

    def _remove_dead_lease(self, lease: str) -> None:
        """Only one of those who found it dead may remove it, or the next would remove a fresh one."""
        claims = (f".takeover-{zlib.crc32(lease.encode()):x}-{attempt}" for attempt in itertools.count())
        while not self.folder.create(claim := next(claims), self.token):
            # Its maker is about to remove the lease, unless it has died too.
            self._outwait(lease)
        if self.folder.read(_WRITER) == lease:
            self.folder.remove(_WRITER)
        self.folder.remove(claim)

    def _outwait(self, lease: str) -> None:
        """Return once the lease is gone or has expired. Clocks differ, so only a change counts as life."""
        deadline = time.monotonic() + MISSED_HEARTBEATS * HEARTBEAT_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 5)
            latest = self.folder.read(_WRITER)
            if latest is None:
                return
            if latest != lease:
                raise self._busy()

    def _keep_renewing(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(MacrosweepError), self.folder.explaining("write to"):
                if holds(self.folder, self.token):
                    self.folder.write(_WRITER, self._statement())

    def _busy(self) -> FolderBusyError:
        holder = current_writer(self.folder)
        who = f" (process {holder['pid']} on {holder['host']}, since {holder['since']})" if holder else ""
        return FolderBusyError(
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
