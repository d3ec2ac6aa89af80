"""What the commands that run sweeps share."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

SpecPath = Annotated[str, typer.Argument(metavar="SPEC", help="The sweep's TOML file.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="The results folder, or an s3:// URL.  [default: results/NAME]"),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Solve here in N processes.  [default: one for each core]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask scheduler.")]


class _Terminated(KeyboardInterrupt):
    """A subclass, or one raised during an import could end Python with SIGINT's exit code, though caught."""


def _terminate(_signal: int, _frame: object) -> None:
    raise _Terminated


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """A batch system's SIGTERM then stops a run as tidily as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
