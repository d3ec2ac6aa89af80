"""`macrosweep report`"""

from typing import Annotated

import typer

from macrosweep.cli.commands._stored import Directory, Run, open_results


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    directory: Directory,
    out: Annotated[
        str | None, typer.Option("--out", "-o", metavar="FILE", help="[default: report.html in DIR]")
    ] = None,
    statistic: Annotated[
        list[str] | None, typer.Option(help="A statistic to draw and rank axes for. Repeat it for more.")
    ] = None,
    claim: Annotated[list[str] | None, typer.Option(help="A claim to test beside the spec's checks.")] = None,
    run: Run = None,
) -> None:
    """Write one self-contained HTML page about a run."""
    from pathlib import Path

    from macrosweep.api.console import say
    from macrosweep.report import write_report

    results = open_results(directory, run, None)
    folder = Path("." if "://" in directory else directory).expanduser()
    # A run itself must not change, so its report goes beside it.
    default = (
        folder.resolve().with_suffix(".html") if (folder / ".zmetadata").exists() else folder / "report.html"
    )
    say(f"Wrote {write_report(results.ds, out or default, statistics=statistic or (), claims=claim or ())}")
