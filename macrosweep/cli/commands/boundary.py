"""`macrosweep boundary`: where a claim turns."""

from typing import TYPE_CHECKING, Annotated

import typer

from macrosweep.cli.commands._pipeline import Scheduler, Workers, sigterm_as_interrupt
from macrosweep.cli.commands._stored import Directory, Run

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MOST_ROWS = 20


def register(app: typer.Typer) -> None:
    app.command()(boundary)


def boundary(
    directory: Directory,
    claim: Annotated[
        str,
        typer.Argument(
            metavar="CLAIM", help='Such as "cycle.u.skewness > 0" or "status == ok", or a check\'s name.'
        ),
    ],
    along: Annotated[str, typer.Option(metavar="AXIS", help="The axis of the grid to search along.")],
    tolerance: Annotated[float, typer.Option(help="The most by which a crossing may be off.")] = 1e-4,
    run: Run = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Keep the results here.  [default: in DIR/boundaries]")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_prefect: Annotated[bool, typer.Option("--no-prefect", help="Skip Prefect.")] = False,
    trust_model: Annotated[
        bool, typer.Option("--trust-model", help="Run the model file that is stored in the sweep.")
    ] = False,
) -> None:
    """Find where a claim turns on every line of the grid, then store and draw that frontier.

    The same command resumes an interrupted search.
    """
    from macrosweep.api import boundaries
    from macrosweep.api.console import say
    from macrosweep.api.running import open_sweep
    from macrosweep.errors import MacrosweepError

    ds = open_sweep(directory, run)
    try:
        with sigterm_as_interrupt():
            found = boundaries.boundary(
                *(directory, claim, along, tolerance),
                run=run,
                out=out,
                prefect=not no_prefect,
                workers=workers,
                scheduler=scheduler,
                trust_model=trust_model,
            )
    except KeyboardInterrupt:
        raise MacrosweepError(
            "Interrupted. The finished blocks are stored: run the same command to carry on."
        ) from None
    _print(found)
    _draw(ds, found)
    say(f"Stored in {found.attrs['folder']}: frontier.zarr, frontier.pdf and frontier.png")


def _print(found: "Dataset") -> None:
    import numpy as np

    from macrosweep.api.console import say
    from macrosweep.flows.reporter import counted

    along, tolerance = found.attrs["along"], found.attrs["tolerance"]
    say(found.attrs["claim"], style="bold")
    verdicts = zip(*np.unique(found["verdict"].values, return_counts=True), strict=True)
    kinds = ", ".join(f"{verdict} on {count:,}" for verdict, count in verdicts)
    say(f"  {counted(found['verdict'].size, 'line')} along {along}: {kinds}")
    if count := int(found[along].count()):
        solves = f"at most {counted(int(found['solves'].max()), 'solve')} each"
        say(f"  {counted(count, 'crossing')} to within {tolerance:g}, in {solves}")
        columns = {along: found[along], "true": found["holds_above"].astype(bool)}
        columns["true"] = columns["true"].copy(data=np.where(columns["true"], "above", "below"))
        if found["sampling_error"].max() > 0:
            columns["sampling error"] = found["sampling_error"]
        _print_rows(columns, None)
    if count := int(found["gap_from"].count()):
        turns = found["gap_turns"].copy(data=np.where(found["gap_turns"] == 1, "yes", ""))
        columns = {"from": found["gap_from"], "to": found["gap_to"], "status": found["gap_status"]}
        _print_rows(
            columns | {"turns inside": turns},
            f"{counted(count, 'gap')} in {along}, where it cannot be tested",
        )


def _print_rows(columns: "dict[str, DataArray]", title: str | None) -> None:
    """A row for each entry at which the first column has a number."""
    import numpy as np

    from macrosweep.api.console import print_table, say

    first = next(iter(columns.values()))
    dims, entries = first.dims[:-1], np.argwhere(first.notnull().values)
    rows = [
        [first[dim].values[at].item() for dim, at in zip(dims, entry, strict=False)]
        + [each.values[tuple(entry)].item() for each in columns.values()]
        for entry in entries[:_MOST_ROWS]
    ]
    say()
    print_table([*dims, *columns], rows, title=title)
    if len(entries) > _MOST_ROWS:
        say(f"... and {len(entries) - _MOST_ROWS:,} more")


def _draw(ds: "Dataset", found: "Dataset") -> None:
    from macrosweep.labels import Labels
    from macrosweep.plots.frontiers import plot_frontier
    from macrosweep.plots.style import new_figure, styled
    from macrosweep.storage.folder import Folder

    folder = Folder(found.attrs["folder"])
    with styled(), folder.explaining("write to"):
        figure = plot_frontier(ds, Labels(ds), found, ax=new_figure()[1][0])
        for kind in ("pdf", "png"):
            with folder.fs.open((folder / f"frontier.{kind}").url, "wb") as file:
                figure.savefig(file, format=kind)
