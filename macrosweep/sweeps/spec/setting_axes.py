"""The keys of `[simulation]` and `[solver]` as things that vary over a sweep, like parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.inputs import declarations
from macrosweep.solvers.parameters import Array, Parameter
from macrosweep.solvers.settings import Settings, SimulationSettings, SolverSettings
from macrosweep.sweeps.spec.space import Dimension, Space
from macrosweep.sweeps.text.documents import folded

_MEANINGS = {
    "hp_lambda": "weight of the HP filter",
    "detrend": "how the simulation is detrended",
    "seed": "seed of the simulation",
    "samples": "simulated samples",
    "periods": "periods in a sample",
}
# The results may have arrays of these names.
_TAKEN = ("nodes", "degree")
_MOST_COMBINATIONS = 256


class Setting(NamedTuple):
    """`parameter` describes its values, under the name that its axis has."""

    table: str
    key: str
    parameter: Parameter

    def value_in(self, settings: Settings) -> Any:
        return getattr(getattr(settings, self.table), self.key)


def setting_axes(model: BaseModel) -> dict[str, Setting]:
    """By axis name: the key, or "simulation_seed" and the like where the key alone means something else."""
    own = {each.name for each in model.parameters}
    taken = {*_TAKEN, *map(folded, own)}
    named = {f"{each.table}_{each.key}" if each.key in taken else each.key: each for each in _settings()}
    return {
        name: each._replace(parameter=replace(each.parameter, name=name))
        for name, each in named.items()
        if name not in own
    }


def axis_declarations(model: BaseModel) -> dict[str, Parameter]:
    """Everything that may vary over a sweep: parameters, the method and the other settings."""
    return declarations(model) | {name: each.parameter for name, each in setting_axes(model).items()}


def with_axis_names(grid: Any, model: BaseModel) -> Any:
    """`[grid]`, in which `simulation.seed` has become the name of its axis. TOML nests it unless quoted."""
    if not isinstance(grid, dict):
        return grid
    own = {folded(name) for name in declarations(model)}
    names = {"solver.method": "method"}
    for name, (table, key, _) in setting_axes(model).items():
        names |= dict.fromkeys((key, f"{table}.{key}", f"{table}_{key}"), name)
    renamed: dict[str, Any] = {}
    for key, value in grid.items():
        is_nested = folded(key) in {"solver", "simulation"} - own and isinstance(value, dict)
        for text, axis in (
            {f"{key}.{k}": v for k, v in value.items()} if is_nested else {key: value}
        ).items():
            name = text if folded(text) in own else names.get(folded(text), text)
            if name in renamed:
                raise InputError(f"grid gives {name} twice.")
            renamed[name] = axis
    return renamed


def settings_at(model: BaseModel, settings: Settings, values: Mapping[str, Any]) -> Settings:
    """`settings`, changed by those of a point's `values` that are settings."""
    for name, (table, key, _) in setting_axes(model).items():
        if name in values:
            settings = settings.changed(table, **{key: values[name]})
    return settings


def extreme_values(model: BaseModel, space: Space) -> Iterator[dict[str, Any]]:
    """Combinations of the varying settings that stand for all: every word, and the ends of every number."""
    names = setting_axes(model).keys()
    choices = [_extremes(each, [name for name in each.columns if name in names]) for each in space.dimensions]
    for parts in itertools.islice(itertools.product(*choices), _MOST_COMBINATIONS):
        yield {name: value for part in parts for name, value in part.items()}


def _extremes(dimension: Dimension, names: list[str]) -> list[dict[str, Any]]:
    columns = {name: dimension.columns[name].tolist() for name in names}
    rows: set[int] = set()
    for values in columns.values():
        given = sorted({each for each in values if each is not None})
        ends = given if given and isinstance(given[0], str) else given[:1] + given[-1:]
        rows |= set(map(values.index, ends))
    return [{name: values[row] for name, values in columns.items()} for row in sorted(rows) or [0]]


def grouped(columns: Mapping[str, Array]) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Each distinct row of these columns, after the positions at which it occurs."""
    positions: dict[tuple[Any, ...], list[int]] = {}
    for position, row in enumerate(zip(*(column.tolist() for column in columns.values()), strict=True)):
        positions.setdefault(row, []).append(position)
    for row, found in positions.items():
        yield np.array(found), dict(zip(columns, row, strict=True))


@cache
def _settings() -> list[Setting]:
    return [
        Setting(table, key, _declared(f"{table}.{key}", key, schema))
        for table, kind in (("simulation", SimulationSettings), ("solver", SolverSettings))
        for key, schema in kind.model_json_schema()["properties"].items()
        if key != "method"
    ]


def _declared(place: str, key: str, schema: dict[str, Any]) -> Parameter:
    """From the table's own schema, so that types and limits are stated once."""
    default, schema = schema.get("default"), schema.get("anyOf", [schema])[0]
    # A case may leave out what has no default, and the solver then chooses it.
    parameter = Parameter(
        key, _MEANINGS.get(key, place), default, derived=math.nan if default is None else None
    )
    if "enum" in schema or schema["type"] == "boolean":
        return replace(parameter, kind="choice", choices=tuple(schema.get("enum", (True, False))))
    low = (
        f"[{schema['minimum']:.12g}" if "minimum" in schema else f"({schema.get('exclusiveMinimum', '-inf')}"
    )
    high = (
        f"{schema['maximum']:.12g}]" if "maximum" in schema else f"{schema.get('exclusiveMaximum', 'inf')})"
    )
    return replace(
        parameter, bounds=f"{low}, {high}", kind="integer" if schema["type"] == "integer" else "number"
    )
