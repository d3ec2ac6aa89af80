"""`macrosweep export`"""

from typing import Annotated

import typer

from macrosweep.cli.commands._stored import At, Directory, Run, open_results


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    directory: Directory,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Ends in .csv, .parquet, .nc, .dta or .tex.")],
    columns: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[COLUMN]...",
            help='Such as cycle.u.std, "cycle.u.*" or "SD of u: 100 * cycle.u.std". '
            "[default: everything but policies and paths]",
        ),
    ] = None,
    at: At = None,
    solved: Annotated[bool, typer.Option("--solved", help="Leave out the unsolved points.")] = False,
    long: Annotated[
        str | None, typer.Option(metavar="ARRAY", help="Write one array in long form: a row a number.")
    ] = None,
    across: Annotated[
        str | None, typer.Option(metavar="AXIS", help="LaTeX: put this axis' values across the top.")
    ] = None,
    digits: Annotated[int | None, typer.Option(help="LaTeX: significant digits. [default: 4]")] = None,
    caption: Annotated[str | None, typer.Option(help="LaTeX: make a float with this caption.")] = None,
    run: Run = None,
) -> None:
    """Write results as CSV, Parquet, netCDF, Stata or LaTeX."""
    from macrosweep.api.console import say
    from macrosweep.export import export as write

    results = open_results(directory, run, at)
    options = {"solved": solved, "long": long, "across": across, "digits": digits, "caption": caption}
    path = write(results.ds, file, columns or (), **options)  # type: ignore[arg-type]
    counts = results.counts()
    kept = ", ".join(f"{count:,} {label}" for label, count in counts.items() if label == "ok" or not solved)
    left_out = sum(counts.values()) - counts.get("ok", 0) if solved else 0
    say(f"Wrote {path} (points: {kept or 'none'}{f'; {left_out:,} unsolved left out' * bool(left_out)}).")
