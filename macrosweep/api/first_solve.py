"""The first solve after installing compiles its kernels. Say so, and share the work with a second core."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from macrosweep.solvers.kernels.compiling import before_compiling
from macrosweep.solvers.settings import Settings

# Each has a `compile_kernels`.
_SIMULATING = ("macrosweep.solvers.statistics.samples", "macrosweep.solvers.one_state.statistics.walk")
# In seconds. After that the solve compiles for itself.
_LONGEST_WAIT = 20


@contextmanager
def announced_compiling(settings: Settings) -> Iterator[None]:
    """Around a solve with these settings. It does nothing where the kernels are on disk already."""
    with ExitStack() as stack:
        helpers: list[subprocess.Popen[bytes]] = []

        def announce(module: str, is_kept: bool) -> None:
            _say_once()
            if module in _SIMULATING:
                for helper in helpers:
                    with suppress(subprocess.TimeoutExpired):
                        helper.wait(_LONGEST_WAIT)
            elif not helpers and is_kept and "cycle" in settings.output.include and _cores() > 1:
                with suppress(OSError):
                    helpers.append(stack.enter_context(_compiling_ahead()))

        before_compiling.append(announce)
        try:
            yield
        finally:
            before_compiling.remove(announce)


@cache
def _say_once() -> None:
    print("Compiling the solver's loops for their first use. This takes a few seconds.", file=sys.stderr)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _compiling_ahead() -> Iterator[subprocess.Popen[bytes]]:
    """The kernels of `cycle` are needed last."""
    lines = (f"import {module}; {module}.compile_kernels()" for module in _SIMULATING)
    # The solve waits for this process, so it spends no time on garbage or on tidying up.
    command = [sys.executable, "-P", "-c", "\n".join(["import gc, os; gc.disable()", *lines, "os._exit(0)"])]
    quiet = subprocess.DEVNULL
    same_package = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=same_package) as helper:
        try:
            yield helper
        finally:
            helper.kill()
