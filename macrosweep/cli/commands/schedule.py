"""`macrosweep schedule`, `schedules` and `unschedule`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from macrosweep.cli.commands._pipeline import Out, Scheduler, SpecPath, Workers, sigterm_as_interrupt


def register(app: typer.Typer) -> None:
    app.command()(schedule)
    app.command()(schedules)
    app.command()(unschedule)


def schedule(
    spec: SpecPath,
    cron: Annotated[
        str | None, typer.Option(metavar="RULE", help='When to run, such as "0 6 * * MON".')
    ] = None,
    interval: Annotated[str | None, typer.Option(metavar="TIME", help="Or how often: 30m, 12h, 7d.")] = None,
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Such as America/New_York.")] = "UTC",
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The schedule's name.  [default: the spec's]")
    ] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", help="The local Prefect server's port; 0 is any free one."
        ),
    ] = 0,
) -> None:
    """Run a sweep on a schedule, as a Prefect deployment, until interrupted.

    Each run reads SPEC afresh. With no PREFECT_API_URL a local Prefect server is started too.
    """
    import os

    from macrosweep.api.progress import TerminalReporter
    from macrosweep.errors import InputError
    from macrosweep.flows.options import Options
    from macrosweep.flows.orchestration.timetable import timetable
    from macrosweep.flows.sweep import results_folder
    from macrosweep.sweeps.load import load_spec

    loaded = load_spec(spec)
    folder = results_folder(loaded, out, Options(workers, scheduler))
    name = loaded.name if name is None else name
    if not name.strip() or not name.isprintable() or set(name) & set("/%&><"):
        raise InputError(f"A schedule cannot be named {name!r}: give a --name without / % & < >.")
    when = timetable(cron, interval, timezone)
    parameters = {
        "spec": os.path.abspath(spec),
        "out": folder.url,
        "workers": workers,
        "scheduler": scheduler,
    }
    reporter = TerminalReporter()
    with suppress(KeyboardInterrupt), sigterm_as_interrupt(), _server(temporary=False, port=port) as url:
        from macrosweep.flows.schedules import serve
        from macrosweep.storage.folder import redact

        reporter.say(f"Prefect server: {redact(url.removesuffix('/api'))}")
        serve(url, name, when, parameters, reporter)


def schedules() -> None:
    """List the scheduled sweeps."""
    from macrosweep.api.console import print_table, say

    with _server(temporary=True) as url:
        from macrosweep.flows.schedules import Listed, list_schedules

        found = list_schedules(url)
    if found:
        print_table(Listed._fields, found)
    else:
        say("There are no schedules.")


def unschedule(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `macrosweep schedules` lists it.")],
) -> None:
    """Remove a schedule. Its results stay."""
    from macrosweep.api.console import say

    with _server(temporary=True) as url:
        from macrosweep.flows.schedules import remove_schedule

        remove_schedule(url, name)
    say(f"Removed the schedule {name!r}.")


@contextmanager
def _server(*, temporary: bool, port: int = 0) -> Iterator[str]:
    from macrosweep.flows.orchestration.prefect_server import LocalServer, configured_url

    if url := configured_url():
        yield url
        return
    with LocalServer(temporary=temporary, port=port) as server:
        yield server.url()
