"""`macrosweep models`: what each model takes and gives."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from macrosweep.cli.commands.solve import assigned_tables

if TYPE_CHECKING:
    from macrosweep.solvers.base_model import BaseModel
    from macrosweep.solvers.parameters import Parameter

_FREQUENCIES = {1: "annual", 4: "quarterly", 12: "monthly", 52: "weekly"}


def register(app: typer.Typer) -> None:
    app.command()(models)


def models(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]", help="A built-in model, mine.mod or my_model.py:MyModel. Default: all."
        ),
    ] = None,
    macros: Annotated[
        list[str] | None,
        typer.Argument(metavar="[macros.NAME=VALUE]...", help="Macro variables for a Dynare file."),
    ] = None,
) -> None:
    """List the models, with each parameter's meaning, default and bounds."""
    from macrosweep.api.console import say
    from macrosweep.errors import InputError
    from macrosweep.solvers.registry import MODEL_NAMES
    from macrosweep.sweeps.model_files.loading import load_model

    tables = assigned_tables(macros or [])
    if tables.keys() - {"macros"}:
        raise InputError("Only macro variables can follow the model here, as in macros.with_capital=1.")
    for count, name in enumerate([model] if model else MODEL_NAMES):
        if count:
            say()
        _describe(name, load_model(name, macros=tables.get("macros")), with_variables=bool(model))


def _describe(name: str, model: "BaseModel", with_variables: bool) -> None:
    from macrosweep.api.console import print_table, say

    frequency = _FREQUENCIES.get(model.periods_per_year, f"{model.periods_per_year} periods a year")
    summary = (type(model).__doc__ or "").strip().partition("\n")[0]
    say(f"{name} ({frequency})" + (f": {summary}" if summary else ""), style="bold")
    paired = {half for pair in model.pairs for half in pair}
    rows: list[tuple[str, ...]] = [
        (each.name, _default(each, paired), _allowed(each), each.meaning) for each in model.parameters
    ]
    header: tuple[str, ...] = ("parameter", "default", "bounds", "meaning")
    if origins := model.origins():
        header, rows = (*header, "derived from"), [(*row, origins.get(row[0], "")) for row in rows]
    print_table(header, rows)
    if model.pairs:
        say("\nOf each pair give at most one; the other is implied by the steady state:")
        for pair in model.pairs:
            say(f"  {' / '.join(pair)}")
    if with_variables:
        say()
        variables = [(key, each.long_name, each.units) for key, each in model.variables.items()]
        print_table(("variable", "meaning", "units"), variables)
        if model.innovations:
            say()
            print_table(
                ("shock", "meaning"), [(key, each.long_name) for key, each in model.innovations.items()]
            )
        if states := model.states():
            say(f"\nStates: {', '.join(states)}")
        if method := model.default_settings.get("solver", {}).get("method"):
            say(f"Default method: {method}")
        for note in model.notes:
            say(f"Note: {note}", style="yellow")
    else:
        say(f"Variables: {' '.join(model.variables)}")


def _default(parameter: "Parameter", paired: set[str]) -> str:
    default = parameter.usual
    if default is None:
        return "implied" if parameter.name in paired else "not set"
    if isinstance(default, float):
        return f"{default:.6g}"
    return default if isinstance(default, str) else json.dumps(default, default=str)


def _allowed(parameter: "Parameter") -> str:
    numbers = {
        "number": [parameter.bounds],
        "integer": [f"whole, {parameter.bounds}"],
        "vector": ["a list"],
        "matrix": ["a list of lists"],
    }
    words = [str(choice).lower() if isinstance(choice, bool) else choice for choice in parameter.choices]
    return " | ".join(numbers.get(parameter.kind, []) + words)
