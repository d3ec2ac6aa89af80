"""What the commands that read a stored sweep share."""

from typing import TYPE_CHECKING, Annotated

import typer

from macrosweep.errors import InputError

if TYPE_CHECKING:
    from macrosweep.sweeps.analysis.results import Results

Directory = Annotated[str, typer.Argument(metavar="DIR", help="A results folder, or one run in it.")]
Run = Annotated[
    str | None, typer.Option("--run", metavar="RUN", help="A run's name or number. [default: the latest]")
]
At = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="AXIS=VALUE", help="Keep only these points. Repeat it for more values."),
]
Baseline = Annotated[
    list[str] | None,
    typer.Option(metavar="AXIS=VALUE", help="The baseline calibration. [default: the model's defaults]"),
]
Label = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=TEXT", help="Your own label for an axis, a variable, a case or a statistic."),
]
Latex = Annotated[bool, typer.Option("--latex", help="Your labels, column names and caption are LaTeX.")]


def assignments(items: list[str] | None, option: str) -> dict[str, list[str]]:
    """The values given for each name by a repeated NAME=VALUE option."""
    found: dict[str, list[str]] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"{option} takes NAME=VALUE, not {item!r}.")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


def single_values(items: list[str] | None, option: str) -> dict[str, str]:
    found = assignments(items, option)
    for name, values in found.items():
        if len(values) > 1:
            raise InputError(f"{option} gives {name} more than once.")
    return {name: values[0] for name, values in found.items()}


def open_results(directory: str, run: str | None, at: list[str] | None) -> "Results":
    from macrosweep.api.running import open_sweep
    from macrosweep.sweeps.analysis.results import Results
    from macrosweep.sweeps.analysis.selection import select

    return Results(select(open_sweep(directory, run), assignments(at, "--at")))
