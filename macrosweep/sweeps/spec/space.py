"""The points of a sweep: the product of its dimensions, never listed in full."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from macrosweep.schema import Coordinate, start_name
from macrosweep.solvers.parameters import Array, Parameter

CASE = "case"


@dataclass(frozen=True, eq=False)
class Dimension:
    """A grid axis, which varies the name it bears, or the `case` dimension, which varies several."""

    name: str
    values: Array
    columns: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Space:
    """With no dimensions there is one point. `design` is the spec's [design] table, if it has one.

    `fitted` are the parameters for which a case gives only the value that their fit starts from.
    """

    dimensions: tuple[Dimension, ...] = ()
    declared: dict[str, Parameter] = field(default_factory=dict)
    design: dict[str, Any] | None = None
    fitted: tuple[str, ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dimension.name for dimension in self.dimensions)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension.values) for dimension in self.dimensions)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def varying(self) -> dict[str, list[Any]]:
        """The values that each varying name takes along its dimension."""
        return {name: column.tolist() for name, column in self.varying_arrays.items()}

    @property
    def varying_arrays(self) -> dict[str, Any]:
        return {name: column for each in self.dimensions for name, column in each.columns.items()}

    @property
    def coords(self) -> dict[str, Coordinate]:
        """Each dimension's labels, and each parameter of a design as a second coordinate on `case`."""
        coords = {}
        for dimension in self.dimensions:
            if dimension.name == CASE:
                coords[CASE] = Coordinate("case", _labels(dimension.values))
            for name, column in dimension.columns.items():
                along = CASE if dimension.name == CASE else None
                parameter, labels = self.declared[name], _labels(column)
                units = parameter.units if type(labels[0]) in (float, int) else None
                if name in self.fitted:
                    coords[start_name(name)] = Coordinate(f"starting value of {name}", labels, units, along)
                else:
                    coords[name] = Coordinate(parameter.meaning, labels, units, along)
        return coords

    def axis_values(self, dim: str) -> tuple[Any, ...]:
        """The real values along a dimension, of which the labels may be text."""
        return tuple(self.dimensions[self.dims.index(dim)].values.tolist())

    def columns(self, flat_indices: Sequence[int] | Array) -> dict[str, Array]:
        """Each varying name's value at the given points, which are numbered in C order."""
        if not self.dimensions:
            return {}
        positions = np.unravel_index(np.asarray(flat_indices, dtype=np.int64), self.shape)
        return {
            name: column[position]
            for dimension, position in zip(self.dimensions, positions, strict=True)
            for name, column in dimension.columns.items()
        }

    def describe(self, flat_index: int) -> str:
        """One point, as in "case=baseline, benefit=0.93"."""
        positions = np.unravel_index(flat_index, self.shape) if self.dimensions else ()
        pairs = zip(self.dimensions, positions, strict=True)
        return ", ".join(f"{each.name}={label(each.values[position])}" for each, position in pairs)


def as_column(values: Sequence[Any]) -> Array:
    """A float array if all the values are floats, and otherwise an array of the objects themselves."""
    if all(isinstance(value, float) for value in values):
        return np.array(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))


def label(value: Any) -> str:
    """A value as text, spelt as in a spec."""
    if isinstance(value, bool | tuple):
        return json.dumps(value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _labels(column: Array) -> tuple[Any, ...]:
    """A derived parameter that a case leaves out is None in its column, and has the label NaN."""
    values = [math.nan if each is None else each for each in column.tolist()]
    kinds = set(map(type, values))
    return tuple(values if len(kinds) == 1 and kinds != {tuple} else map(label, values))
