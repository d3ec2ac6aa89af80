"""`macrosweep vote`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from macrosweep.cli.commands._stored import At, Directory, Run, open_results, single_values
from macrosweep.errors import InputError, suggest

if TYPE_CHECKING:
    from xarray import Dataset

MAX_ELECTIONS_SHOWN = 50


def register(app: typer.Typer) -> None:
    app.command()(vote)


def vote(
    directory: Directory,
    voters: Annotated[Path, typer.Argument(metavar="VOTERS", help="A TOML file with `policy` and [groups].")],
    density: Annotated[
        list[str] | None, typer.Option(metavar="GROUP=NUMBER", help="Replace a group's density.")
    ] = None,
    rival: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Candidate b's platform. [default: the equilibrium]")
    ] = None,
    at: At = None,
    run: Run = None,
) -> None:
    """Find the platform that probabilistic voting selects."""
    from macrosweep.sweeps.analysis.voting import hold_election, parse_election
    from macrosweep.sweeps.text.toml import read_toml

    settings = read_toml(voters, "file of voters")
    try:
        settings = parse_election(settings).model_dump()
    except InputError as error:
        raise InputError(f"{voters}: {error}") from None
    for name, value in single_values(density, "--density").items():
        if name not in settings["groups"]:
            raise InputError(f"{voters} has no group {name!r}. {suggest(name, settings['groups'])}")
        try:
            settings["groups"][name]["density"] = float(value)
        except ValueError:
            raise InputError(f"--density takes a number for {name}, not {value!r}.") from None
    if rival is not None:
        settings["rival"] = rival
    _print_outcome(hold_election(open_results(directory, run, at), parse_election(settings)))


def _print_outcome(outcome: "Dataset") -> None:
    from itertools import islice

    import numpy as np

    from macrosweep.api.console import print_table, say
    from macrosweep.sweeps.analysis.axes import format_value

    policy, dims = outcome.attrs["policy"], outcome["platform"].dims
    if outcome["platform"].size == 1:
        one = outcome.isel(dict.fromkeys(dims, 0))
        shown = {
            name: format_value(one[name].item())
            for name in ("platform", "utilitarian", "status_quo", "rival")
        }
        say(f"Equilibrium platform: {policy} = {shown['platform']}", style="bold")
        say(f"Utilitarian optimum:  {policy} = {shown['utilitarian']}")
        for candidate, platform in (("a", "platform"), ("b", "rival")):
            chance = one[f"chance_{candidate}"].item()
            odds = "an unknown chance" if np.isnan(chance) else f"chance {chance:.4g}"
            say(f"Candidate {candidate} offers {shown[platform]} and wins with {odds}.")
        say(f"\nGroups, counted at {policy} = {shown['status_quo']}:")
        favourites = one["utility"].idxmax(policy)
        columns = [one[name].values.tolist() for name in ("group", "size", "density", "weight")]
        rows = zip(*columns, map(format_value, favourites.values.tolist()), strict=True)
        print_table(["group", "size", "density", "influence", f"favourite {policy}"], rows, digits=4)
    else:
        names = [*dims, "platform", "utilitarian", "rival", "chance_a", "chance_b"]
        places = islice(np.ndindex(outcome["platform"].shape), MAX_ELECTIONS_SHOWN)
        elections = [outcome.isel(dict(zip(dims, place, strict=True))) for place in places]
        title = f"Equilibrium {policy}: candidate a offers it, and b the rival platform"
        print_table(names, [[each[name].item() for name in names] for each in elections], title=title)
        if (hidden := outcome["platform"].size - len(elections)) > 0:
            say(f"... and {hidden:,} more. Choose some with --at, or get them all from ds.sweep.vote(...).")
    for note in _notes(outcome):
        say(note, style="yellow")


def _notes(outcome: "Dataset") -> list[str]:
    held = outcome["platform"].notnull()
    cautions = {
        "no platform is on offer, or the status quo is unsolved.": ~held,
        "some platforms are unsolved or undefined, and so not on offer.": held & (outcome["unavailable"] > 0),
        "the platform is at an end of the values on offer, so a better one may lie beyond.": held
        & ~outcome["interior"]
        & (outcome[outcome.attrs["policy"]].dtype.kind in "fiu"),
        "another platform beats this one, so it is no equilibrium: a group would vote as one, which the "
        "theory rules out. Lower the densities.": held & ~outcome["unbeaten"],
        "the rival's platform is unsolved.": held & outcome["chance_b"].isnull(),
    }
    return [
        f"Note: {text}" if held.size == 1 else f"In {int(where.sum()):,} of {held.size:,} elections, {text}"
        for text, where in cautions.items()
        if where.any()
    ]
