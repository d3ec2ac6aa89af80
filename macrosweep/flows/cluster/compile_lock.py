"""Solvers that start together take turns at Numba's cache: one compiles, and the others load its work."""

from __future__ import annotations

import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any


def take_turns_compiling(announce: Callable[[str], None]) -> None:
    """Hold a file lock for as long as Numba holds its own, which spans look-up, compilation and saving.

    `announce` hears "compiling" and "compiled", so that the time between counts against no point.
    """
    try:
        import fcntl

        installation = zlib.crc32(os.fsencode(__file__))
        path = os.path.join(tempfile.gettempdir(), f"macrosweep-numba-{os.getuid()}-{installation:x}.lock")
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except (ImportError, OSError):
        return
    from numba.core import event
    from numba.core.registry import cpu_target

    # Most of the time of a first cached call goes here, and this part needs no turn.
    cpu_target.target_context.refresh()

    class Turns(event.Listener):
        depth = 0

        def on_start(self, _event: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                announce("compiling")
                with suppress(OSError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX)

        def on_end(self, _event: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                with suppress(OSError):
                    fcntl.flock(descriptor, fcntl.LOCK_UN)
                announce("compiled")

    event.register("numba:compiler_lock", Turns())
