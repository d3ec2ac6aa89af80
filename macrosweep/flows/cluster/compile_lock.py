"""Solvers that start together take turns at Numba's cache: one compiles, and the others load its work."""

from __future__ import annotations

import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from filelock import lock_descriptor, unlock_descriptor
from numba.core import event
from numba.core.registry import cpu_target

from macrosweep.solvers.kernels.compile_cache import has_disk_cache


def take_turns_compiling(announce: Callable[[str], None]) -> None:
    """Hold a file lock for as long as Numba holds its own, which spans look-up, compilation and saving.

    `announce` hears "compiling" and "compiled", so that the time between counts against no point.
    """
    # Most of the time of a first cached call goes here, and this part needs no turn.
    cpu_target.target_context.refresh()
    event.register("numba:compiler_lock", _Turns(_open_lock_file(), announce))


def _open_lock_file() -> int | None:
    """None where waiting is of no use, because each solver must compile for itself."""
    user_and_installation = zlib.crc32(os.fsencode(os.path.expanduser("~") + __file__))
    with suppress(OSError):
        if has_disk_cache():
            path = os.path.join(tempfile.gettempdir(), f"macrosweep-numba-{user_and_installation:x}.lock")
            return os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o600)
    return None


class _Turns(event.Listener):
    def __init__(self, descriptor: int | None, announce: Callable[[str], None]) -> None:
        self._descriptor, self._announce = descriptor, announce
        self._depth = 0

    def on_start(self, _event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._announce("compiling")
            if self._descriptor is not None:
                with suppress(OSError):
                    lock_descriptor(self._descriptor, poll_interval=0.005)

    def on_end(self, _event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            if self._descriptor is not None:
                with suppress(OSError):
                    unlock_descriptor(self._descriptor)
            self._announce("compiled")
