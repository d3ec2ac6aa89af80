"""`macrosweep solve`: one calibration, printed. It loads neither xarray nor the pipeline."""

import json
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from macrosweep.schema import Layout
    from macrosweep.sweeps.spec.spec import Spec

_TABLES = ("solver", "simulation", "output", "macros")
_HOME_TABLES = {"method": "solver", "include": "output", "variables": "output"}
_MOST_CELLS = 600
_ONLY_IN_JSON = ("correlation", "cycle_error", "correlation_error")


def register(app: typer.Typer) -> None:
    app.command()(solve)


def solve(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A built-in model, mine.mod or my_model.py:MyModel.")
    ],
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="Parameters (ces_sigma=0.5) and settings (method=linear, simulation.seed=1).",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every result as JSON, in full.")] = False,
) -> None:
    """Solve one calibration and print its steady state and moments.

    Exits 1 if the solution is not ok.
    """
    from macrosweep.api.console import err, out, say
    from macrosweep.api.first_solve import announced_compiling
    from macrosweep.errors import MacrosweepError
    from macrosweep.schema import Status
    from macrosweep.sweeps.evaluate import evaluate, spec_layout
    from macrosweep.sweeps.load import load_spec

    tables = assigned_tables(values or [])
    spec = load_spec({"model": model, **tables})
    if not (as_json or "simulation" in tables):
        spec = _as_dynare_prints(spec)
    for note in spec.notes:
        say(f"Note: {note}", style="yellow", console=err if as_json else out)
    layout = spec_layout(spec)
    with announced_compiling(spec.settings):
        point = {name: array[0] for name, array in evaluate(spec, [0]).items()}
    status = Status(point["status"])
    if as_json:
        typer.echo(json.dumps({name: _as_json(layout, name, point[name]) for name in point}, indent=2))
    elif status == Status.OK:
        _print(spec.model_name, layout, point)
    if status != Status.OK:
        raise MacrosweepError(f"{spec.model_name} is {status.label}: {point['reason']}")


def _as_dynare_prints(spec: "Spec") -> "Spec":
    """For a perturbed .mod file, exact moments under its own filter. Simulating would double the wait."""
    from macrosweep.sweeps.model_files.mod_files import is_mod_file

    settings = spec.settings
    is_chosen = "include" in settings.output.model_fields_set
    if is_chosen or not is_mod_file(spec.model_name) or settings.solver.method == "newton":
        return spec
    is_filtered = settings.output.band or settings.simulation.detrend != "none"
    include = ("ergodic", "filtered") if is_filtered else ("ergodic",)
    return replace(spec, settings=settings.changed("output", include=include))


def assigned_tables(assignments: list[str]) -> dict[str, dict[str, Any]]:
    """The spec's tables that NAME=VALUE words stand for."""
    from macrosweep.errors import InputError, shown, suggest

    tables: dict[str, dict[str, Any]] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"{shown(assignment)} is not NAME=VALUE. Write it without spaces: benefit=0.9.")
        table, _, key = name.rpartition(".")
        if table and table.lower() not in (*_TABLES, "parameters"):
            raise InputError(f"{shown(name)}: there is no table {shown(table)}. {suggest(table, _TABLES)}")
        # A model may have a parameter called `method`, and only that takes a number.
        home = _HOME_TABLES.get(key.lower()) if not isinstance(_value(text), int | float) else None
        table = table.lower() or home or "parameters"
        if key in tables.setdefault(table, {}):
            raise InputError(f"{name} is given twice.")
        is_word_list = table == "output" and key.lower() in ("include", "variables") and '"' not in text
        words = text.strip("[]").replace(",", " ").split()
        tables[table][key] = words if is_word_list else _value(text)
    return tables


def _value(text: str) -> Any:
    for parse in (json.loads, float):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return text


def _print(model_name: str, layout: "Layout", point: dict[str, Any]) -> None:
    from macrosweep.api.console import print_table, say

    how = layout.arrays["solved_by"].flags[point["solved_by"]]
    errors = f"Euler error {point['mean_euler_error']:.1e} on average and {point['euler_error']:.1e} at most"
    say(f"{model_name}: ok, solved by {how}, {errors}", style="bold")
    for text in point["warning"].splitlines():
        say(f"Warning: {text}", style="yellow")
    if point.get("multiplicity_share", 0) > 0:
        say(
            f"A period has several equilibria {100 * point['multiplicity_share']:.2g}% of the time.",
            style="yellow",
        )
    unprinted = []
    for name, spec in layout.arrays.items():
        values = point[name]
        if not spec.dims or not values.size:
            continue
        if len(spec.dims) > 2 or values.size > _MOST_CELLS or name in _ONLY_IN_JSON:
            unprinted.append(name)
            continue
        labels = [layout.coords[dim].values for dim in spec.dims]
        header = [spec.dims[0], *(labels[1] if len(labels) == 2 else ["value"])]
        rows = [
            (label, *row)
            for label, row in zip(labels[0], values.reshape(len(values), -1).tolist(), strict=True)
            if not all(map(math.isnan, row))
        ]
        if not rows:
            continue
        say()
        title = (
            spec.long_name
            if spec.long_name.startswith(name.replace("_", " "))
            else f"{name}: {spec.long_name}"
        )
        print_table(header, rows, title=title)
    if unprinted:
        say(f"\n--json also prints: {', '.join(unprinted)}")


def _as_json(layout: "Layout", name: str, values: Any) -> Any:
    """Tables nested by label, with null for what is undefined."""
    spec = layout.arrays[name]

    def nested(part: Any, dims: tuple[str, ...]) -> Any:
        if dims:
            labels = layout.coords[dims[0]].values
            return {str(label): nested(item, dims[1:]) for label, item in zip(labels, part, strict=True)}
        if spec.dtype == "float64":
            return float(part) if math.isfinite(part) else None
        return spec.flags[part] if spec.flags else part if isinstance(part, str) else int(part)

    return nested(values, spec.dims)
