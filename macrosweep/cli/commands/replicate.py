"""`macrosweep replicate`: the tables and figures of the papers behind the built-in models."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results and figures go.  [default: results/NAME]")
]


def register(app: typer.Typer) -> None:
    papers = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    papers.command()(brt)
    papers.command()(bprt)
    papers.command()(lee)
    app.add_typer(papers, name="replicate", help="Reproduce a paper's tables and figures.")


def brt(
    out: Out = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit κ, b and η to the paper's targets, and print Table 2.")
    ] = False,
    samples: Annotated[int, typer.Option(metavar="N", help="Simulated samples of 780 months.")] = 2000,
    no_prefect: Annotated[
        bool, typer.Option("--no-prefect", help="Skip Prefect; the results are the same.")
    ] = False,
) -> None:
    """Bernstein, Richter and Throckmorton (2023): Table 3 and three figures."""
    from macrosweep.api.console import print_table, say
    from macrosweep.api.running import run
    from macrosweep.errors import MacrosweepError
    from macrosweep.replication import brt, brt_figures
    from macrosweep.schema import Status

    spec = brt.spec(refit=refit, samples=samples)
    folder = _local(out, spec["name"])
    ds = run(spec, folder, prefect=not no_prefect, block_size=1).load()
    _print_tables(ds, refit)
    uncapped = ds.sel(cap_filling_rate=False)
    if (uncapped.status != Status.OK).any():
        raise MacrosweepError("Some columns did not solve, so no figures were drawn.")
    used = uncapped.parameters.sel(parameter=[*brt.TABLE_2, "ces_sigma"])
    calibrations = [used.sel(case=column.label).to_series().to_dict() for column in brt.COLUMNS]
    responses = brt_figures.responses(calibrations, samples)
    rows = [
        [name, *column, published, round(ours, 2), round(ours - published, 2)]
        for name, readings in responses.readings().items()
        for column, published, ours in zip(brt.COLUMNS, brt.FIGURES[name], readings, strict=True)
    ]
    say()
    title = "Figures 2 and 3: responses in percentage points"
    print_table(["", "e", "sigma", "published", "ours", "gap"], rows, title=title)
    say()
    _save(brt_figures.figures(calibrations, responses), folder)


def _print_tables(ds: "xr.Dataset", refit: bool) -> None:
    from macrosweep.api.console import print_table, say
    from macrosweep.replication import brt

    def table(title: str, rows: Iterable[list], decimals: int) -> None:
        header = ["", "e", "sigma", "published", "ours", "gap", *([] if refit else ["ours with q <= 1"])]
        say()
        print_table(
            header, ([*row[:3], *(round(value, decimals) for value in row[3:])] for row in rows), title=title
        )

    if refit:
        table("Table 2: fitted parameters", brt.compared(brt.TABLE_2, brt.fitted(ds)), 4)
        gaps = ds.target_gap.sel(cap_filling_rate=False)
        say()
        rows = [[*column, *gaps.sel(case=column.label).values.tolist()] for column in brt.COLUMNS]
        print_table(
            ["e", "sigma", *gaps.target.values],
            rows,
            title="Gaps to the targets, as fractions of them",
            digits=2,
        )
    table("Table 3: quarterly moments", brt.compared(brt.TABLE_3, brt.moments(ds)), 2)
    say("e is the elasticity of matches to vacancies. A constant has no correlation; the paper prints 0.")
    say('"ours" lets the filling rate q exceed 1, which is what comes close to the published table.')


def bprt(
    samples: Annotated[int, typer.Option(metavar="N", help="Simulated samples of 687 months.")] = 1000,
) -> None:
    """Bernstein, Plante, Richter and Throckmorton (2023): Table 2b, from dmp_capital."""
    from macrosweep.api.console import print_table, say
    from macrosweep.replication import bprt

    rows = [
        [label, published, round(ours, 3), round(error, 3), round(100 * (ours / published - 1), 1)]
        for label, published, ours, error in bprt.table(samples)
    ]
    print_table(["", "published", "ours", "standard error", "gap, %"], rows, title="Table 2b")
    say("Means are of levels. The rest are of quarterly averages, as log deviations from each sample's mean.")


def lee(out: Out = None) -> None:
    """Lee, Dancing on the Saddles: conditional saddles in the RBC, Aiyagari and DMP models."""
    from macrosweep.api.console import print_table, say
    from macrosweep.replication import lee

    folder, solved = _local(out, "lee"), lee.solutions()
    for name, variables in (("rbc", ["k", "c"]), ("aiyagari", ["k", "c"]), ("dmp_lee", ["u", "v"])):
        ds = solved[name].to_dataset().sel(variable=variables)
        kinds = [kind for kind in ("conditional", "perfect_foresight") if f"{kind}_steady_state" in ds]
        header = ["z", *(f"{variable}, {kind.replace('_', ' ')}" for kind in kinds for variable in variables)]
        columns = [
            ds[f"{kind}_steady_state"].sel(variable=each).values for kind in kinds for each in variables
        ]
        print_table(
            header,
            zip(ds.shock_level.values, *columns, strict=True),
            title=f"{name}: steady states",
            digits=8,
        )
        say()
    _save(lee.figures(solved), folder)


def _local(out: Path | None, name: str) -> Path:
    from macrosweep.errors import InputError

    folder = out or Path("results", name)
    if folder.is_file() or (folder.parts[:1] and folder.parts[0].endswith(":")):
        raise InputError(f"--out must be a local folder, and {folder} is not one.")
    return folder


def _save(figures: "Iterable[tuple[str, Figure]]", folder: Path) -> None:
    from macrosweep.api.console import say
    from macrosweep.export.files import replacing
    from macrosweep.plots.style import styled

    with styled():
        for name, figure in figures:
            with replacing(folder / f"{name}.png") as draft:
                figure.savefig(draft, format="png")
            say(f"Figure: {folder / name}.png")
