"""The first solve after installing compiles its kernels. Say so, and share the work with a second core."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from macrosweep.solvers.kernels.compiling import before_compiling
from macrosweep.solvers.settings import Settings

_SAMPLES = "macrosweep.solvers.statistics.samples"


@contextmanager
def announced_compiling(settings: Settings) -> Iterator[None]:
    """Around a solve with these settings. It does nothing where the kernels are on disk already."""
    with ExitStack() as stack:

        def announce(module: str, is_kept: bool) -> None:
            before_compiling.remove(announce)
            _say_once()
            if is_kept and module != _SAMPLES and "cycle" in settings.output.include and _cores() > 1:
                with suppress(OSError):
                    stack.enter_context(_compiling_ahead())

        before_compiling.append(announce)
        try:
            yield
        finally:
            with suppress(ValueError):
                before_compiling.remove(announce)


@cache
def _say_once() -> None:
    print("Compiling the solver's loops for their first use. This takes a few seconds.", file=sys.stderr)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _compiling_ahead() -> Iterator[None]:
    """The kernels of `cycle` are needed last. If they are not in the cache by then, nothing is lost."""
    command = [sys.executable, "-P", "-c", f"from {_SAMPLES} import compile_kernels; compile_kernels()"]
    quiet = subprocess.DEVNULL
    same_package = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=same_package) as helper:
        try:
            yield
        finally:
            helper.kill()
