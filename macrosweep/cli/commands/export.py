"""`macrosweep export`"""

from typing import Annotated, Any

import typer

from macrosweep.cli.commands._stored import At, Directory, Label, Latex, Run, open_results, single_values


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    directory: Directory,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Ends in .csv, .xlsx, .parquet, .nc, .dta or .tex.")
    ],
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
    table: Annotated[
        str | None,
        typer.Option(
            metavar="calibration|moments",
            help="Write the parameters (COLUMNs choose some), or the model's moments beside the data's.",
        ),
    ] = None,
    data: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Statistics and their values in the data. [default: the targets]"),
    ] = None,
    across: Annotated[
        str | None, typer.Option(metavar="AXIS", help="LaTeX: put this axis' values across the top.")
    ] = None,
    digits: Annotated[int | None, typer.Option(help="LaTeX: significant digits. [default: 4]")] = None,
    caption: Annotated[str | None, typer.Option(help="LaTeX: make a float with this caption.")] = None,
    label: Label = None,
    latex: Latex = False,
    run: Run = None,
) -> None:
    """Write results as CSV, Excel, Parquet, netCDF, Stata or LaTeX."""
    from macrosweep.api.console import say
    from macrosweep.export import export as write

    results = open_results(directory, run, at)
    shape: dict[str, Any] = {"solved": solved, "long": long, "table": table, "data": data, "across": across}
    look: dict[str, Any] = {
        "digits": digits,
        "caption": caption,
        "labels": single_values(label, "--label"),
        "latex": latex,
    }
    path = write(results.ds, file, columns or (), **shape, **look)
    counts = results.counts()
    kept = ", ".join(f"{count:,} {label}" for label, count in counts.items() if label == "ok" or not solved)
    left_out = sum(counts.values()) - counts.get("ok", 0) if solved else 0
    say(f"Wrote {path} (points: {kept or 'none'}{f'; {left_out:,} unsolved left out' * bool(left_out)}).")
