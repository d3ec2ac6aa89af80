"""`macrosweep verify`: whether a sweep's claims survive other numerical choices, and what moves."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_ROWS = 12


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    directory: Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")],
    statistics: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CLAIM | STATISTIC]...",
            help='Such as "cycle.u.skewness > 0" or cycle.u.std. [default: the spec\'s checks; every moment]',
        ),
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

    Uses more nodes, another method, more shock states and another seed, and says whether each claim
    survives. Then it lists the statistics that moved, beside how far they move over the sweep.
    """
    from macrosweep.api import verification
    from macrosweep.errors import InputError

    if tolerance is not None and not 0 < tolerance < float("inf"):
        raise InputError(f"--tolerance must be a share above 0, such as 0.05, not {tolerance:g}.")
    result = verification.verify(
        directory, statistics or (), points=points, seed=seed, run=run, trust_model=trust_model
    )
    _print_claims(result)
    _print_changes(result, everything=show_all or bool(set(statistics or ()) - set(result["claim"].values)))
    _print_variations(result)
    if tolerance is not None:
        _enforce(result, tolerance)


def _print_claims(result: "Dataset") -> None:
    from macrosweep.api.console import say

    for name in result["claim"].values:
        one = result.sel(claim=name)
        text, tested = one["claim_text"].item(), one["claim_again"].count("point")
        say(text if name == text else f"{name}: {text}", style="bold")
        true, false = one["true_at"].item(), one["false_at"].item()
        stored = f"true at {true:,} of {true + false:,} points"
        if not tested.any():
            say(
                f"  not tested again ({stored}): it is about a fit, or undefined in the sample",
                style="yellow",
            )
        elif not one["survives"]:
            flips = zip(one["variation"].values, one["flipped"].values, tested.values, strict=True)
            where = ", ".join(f"{count} of {total} under {each}" for each, count, total in flips if count)
            say(f"  does not survive: {stored}, but sampled points change sides, {where}", style="red")
        else:
            verdict, style = ("fails either way", "red") if false else ("survives", "green")
            under = ", ".join(one["variation"].values[tested.values > 0])
            say(
                f"  {verdict}: {stored}, and none of {tested.max().item()} changes sides under {under}",
                style=style,
            )
    if result.sizes["claim"]:
        say()


def _print_changes(result: "Dataset", everything: bool) -> None:
    from macrosweep.api.console import print_table, say
    from macrosweep.sweeps.analysis.verify import MOVED

    shown, title = result.sel(variation=(result["outcome"] != "skipped").any("point")), "Largest change"
    moved = result["moved"].any("variation")
    if not everything:
        shown = shown.sel(statistic=moved)
        # Kurtosis moves with almost anything, and would crowd out the moments that papers report.
        order = [shown["statistic"].str.endswith("kurtosis"), -shown["share"].fillna(0).max("variation")]
        shown = shown.sortby(order).head(statistic=_MOST_ROWS)
        shown, title = shown.sel(variation=shown["moved"].any("statistic")), "What moved: largest change"
    columns = (shown[name].values for name in ("statistic", "sweep_range", "change", "share"))
    rows = [
        (name, span, *map(_cell, changes, shares))
        for name, span, changes, shares in zip(*columns, strict=True)
    ]
    if rows:
        title += f" in a sample of {result.sizes['point']} (and its share of the range over the sweep)"
        print_table(("statistic", "range", *shown["variation"].values), rows, title=title, digits=3)
    if not everything:
        count = f"{int(moved.sum())} of {moved.size} statistics"
        say(f"{count} moved by over {MOVED:.0%} of their range. --all prints every one.")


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
        if shares.size and shares.max() > 0.001:
            worst = shares.isel(shares.argmax(...))
            line += (
                f"; {int((shares > 0.1).sum())} of {shares.size} statistics move by over 10% of their range"
                f", most {worst['statistic'].item()} ({_percent(worst.item())})"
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
