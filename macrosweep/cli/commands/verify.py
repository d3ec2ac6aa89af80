"""`macrosweep verify`: how far numerical choices move a sweep's statistics."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from xarray import Dataset

_MAIN_MOMENTS = ("mean", "std", "skewness")
_MOST_ROWS = 24


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")],
    statistics: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STATISTIC]...", help="Such as cycle.u.std. Default: every moment."),
    ] = None,
    points: Annotated[int, typer.Option(help="How many solved points to solve again.")] = 20,
    seed: Annotated[int, typer.Option(help="The seed that picks them.")] = 0,
    run: Annotated[str | None, typer.Option(help="A run other than the latest.")] = None,
    show_all: Annotated[bool, typer.Option("--all", help="Print a row for every statistic.")] = False,
    tolerance: Annotated[
        float | None,
        typer.Option(
            help="Exit 1 if a statistic moves by more than this share of its range, or a point fails."
        ),
    ] = None,
    trust_model: Annotated[
        bool, typer.Option("--trust-model", help="Run the model file that is stored in the sweep.")
    ] = False,
) -> None:
    """Solve a sample again with other numerical choices, and compare.

    Uses more nodes, another method, more shock states and another seed, and shows how far each statistic
    moves beside how far it moves over the sweep.
    """
    from macrosweep.api import verification
    from macrosweep.errors import InputError

    if tolerance is not None and not 0 < tolerance < float("inf"):
        raise InputError(f"--tolerance must be a share above 0, such as 0.05, not {tolerance:g}.")
    result = verification.verify(
        directory, statistics or (), points=points, seed=seed, run=run, trust_model=trust_model
    )
    _print_changes(result, everything=show_all or bool(statistics))
    _print_variations(result)
    if tolerance is not None:
        _enforce(result, tolerance)


def _print_changes(result: "Dataset", everything: bool) -> None:
    from macrosweep.api.console import print_table, say

    names = result["statistic"].values.tolist() if everything else _main_statistics(result)
    shown = result.sel(statistic=names, variation=(result["outcome"] != "skipped").any("point"))
    rows = [
        (name, span, *map(_cell, changes, shares))
        for name, span, changes, shares in zip(
            names, shown["sweep_range"].values, shown["change"].values, shown["share"].values, strict=True
        )
    ]
    title = (
        f"Largest change in a sample of {result.sizes['point']} (and its share of the range over the sweep)"
    )
    print_table(("statistic", "range", *shown["variation"].values), rows, title=title, digits=3)
    if hidden := result.sizes["statistic"] - len(names):
        say(f"--all prints {hidden} more statistics.")


def _main_statistics(result: "Dataset") -> list[str]:
    """The first moments of the first variables, leaving out those that the sweep does not move."""
    varies = result["share"].notnull().any("variation")
    defined = result["change"].notnull().any("variation")
    names = result["statistic"].values[(varies if varies.any() else defined).values].tolist()
    main = [name for name in names if name.count(".") != 2 or name.endswith(_MAIN_MOMENTS)]
    main = [name for name in main if not (name.startswith("cycle.") and name.endswith(".mean"))]
    variables = list(dict.fromkeys(name.split(".")[1] for name in main))
    return sorted(main, key=lambda name: variables.index(name.split(".")[1]))[:_MOST_ROWS]


def _cell(change: float, share: float) -> str:
    if change != change:
        return "-"
    if change == float("inf"):
        return "undefined"
    return f"{change:.1e}" if share != share else f"{change:.1e} ({_percent(share)})"


def _percent(share: float) -> str:
    return "<0.1%" if share < 0.001 else f"{share:.1%}" if share < 10 else ">1000%"


def _print_variations(result: "Dataset") -> None:
    from macrosweep.api.console import say

    say()
    for name in result["variation"].values:
        one = result.sel(variation=name)
        outcomes, shares = one["outcome"].values, one["share"].dropna("statistic")
        tried, solved = int((outcomes != "skipped").sum()), int((outcomes == "ok").sum())
        line = f"{name} ({one['description'].item()})"
        if tried:
            line += f": {solved} of {tried} points solved"
        if shares.size:
            worst = shares.isel(shares.argmax(...))
            line += (
                f"; {int((shares > 0.1).sum())} of {shares.size} statistics move by over 10% of their range"
                + (f", most {worst['statistic'].item()} ({_percent(worst.item())})" if worst > 0.001 else "")
            )
        say(line)
        if solved < tried:
            failed = one.isel(point=int(((outcomes != "ok") & (outcomes != "skipped")).argmax()))
            say(f"  e.g. at {failed['location'].item() or 'the only point'}: {failed['outcome'].item()}")


def _enforce(result: "Dataset", tolerance: float) -> None:
    from macrosweep.errors import MacrosweepError

    over = int((result["share"] > tolerance).any("variation").sum())
    failed = int((~result["outcome"].isin(["ok", "skipped"])).sum())
    if over or failed:
        raise MacrosweepError(
            f"{over} statistics move by more than {tolerance:g} of their range, and {failed} solves failed."
        )
    if result["share"].isnull().all():
        raise MacrosweepError(
            "No statistic varies over this sweep, so --tolerance has no range to compare with."
        )
