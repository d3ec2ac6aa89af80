"""`macrosweep report` and `macrosweep explore`"""

from pathlib import Path
from typing import Annotated

import typer

from macrosweep.cli.commands._stored import At, Directory, Run, open_results

Claims = Annotated[
    list[str] | None, typer.Option("--claim", help="A claim to test beside the spec's checks.")
]


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(explore)


def report(
    directory: Directory,
    out: Annotated[
        str | None, typer.Option("--out", "-o", metavar="FILE", help="[default: report.html in DIR]")
    ] = None,
    statistic: Annotated[
        list[str] | None, typer.Option(help="A statistic to draw and rank axes for. Repeat it for more.")
    ] = None,
    claim: Claims = None,
    run: Run = None,
) -> None:
    """Write one self-contained HTML page about a run."""
    from macrosweep.api.console import say
    from macrosweep.report import write_report

    ds, path = open_results(directory, run, None).ds, out or _default_path(directory, "report.html", ".html")
    say(f"Wrote {write_report(ds, path, statistics=statistic or (), claims=claim or ())}")


def explore(
    directory: Directory,
    out: Annotated[
        str | None, typer.Option("--out", "-o", metavar="FILE", help="[default: explore.html in DIR]")
    ] = None,
    statistic: Annotated[
        list[str] | None,
        typer.Option(help='A statistic or a pattern ("cycle.u.*") to offer. Repeat it for more.'),
    ] = None,
    claim: Claims = None,
    at: At = None,
    run: Run = None,
) -> None:
    """Write one offline page with a statistic over two axes, and sliders for the others."""
    from macrosweep.api.console import say
    from macrosweep.explorer import write_explorer

    ds = open_results(directory, run, at).ds
    path = out or _default_path(directory, "explore.html", ".explore.html")
    say(f"Wrote {write_explorer(ds, path, statistics=statistic or (), claims=claim or ())}")


def _default_path(directory: str, name: str, suffix: str) -> Path:
    """A run itself must not change, so its page goes beside it."""
    folder = Path("." if "://" in directory else directory).expanduser()
    return folder.resolve().with_suffix(suffix) if (folder / ".zmetadata").exists() else folder / name
