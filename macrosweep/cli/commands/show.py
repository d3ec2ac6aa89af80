"""`macrosweep show`."""

from typing import Annotated

import typer

from macrosweep.errors import MacrosweepError


def register(app: typer.Typer) -> None:
    app.command()(show)


def show(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A results folder, or one run's store.")],
    run: Annotated[
        str | None,
        typer.Option("--run", metavar="RUN", help="A run's number or name.  [default: the latest]"),
    ] = None,
    checksums: Annotated[
        bool,
        typer.Option("--checksums", help="Read every file, to find damaged ones as well as missing ones."),
    ] = False,
) -> None:
    """Describe a stored run: its grid, its arrays, and how its points ended."""
    from macrosweep.api.console import say
    from macrosweep.flows.summary import contents_lines, opening_lines, outcome_lines, work_line
    from macrosweep.storage import runs
    from macrosweep.storage.damage import inspect_store

    store = runs.find_run(folder, run)
    attrs = store.attrs
    if store.is_finished:
        state = f"finished {runs.readable_time(attrs['finished'])}. {work_line(store)}"
    else:
        state = (
            f"unfinished, begun {runs.readable_time(attrs['created'])}. Running its spec again resumes it."
        )
    say(f"{attrs['name']}: {attrs['model']}, run {store.name}, {state}", style="bold")
    if damage := inspect_store(store, checksums=checksums).damage:
        raise MacrosweepError(f"{damage} Restore them from a copy, or run the spec again.")
    is_latest = runs.latest_name(store.folder.parent) == store.name
    for line in (*contents_lines(store), *outcome_lines(store), *opening_lines(store, is_latest=is_latest)):
        say(line)
    if run is None and is_latest and not (newest := runs.list_runs(store.folder.parent)[-1]).is_finished:
        say(f"A newer run is unfinished: see it with --run {runs.run_number(newest.name)}.")
