"""A stored sweep, seen as one number a point: the values of parsed expressions."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes, Axis
from macrosweep.sweeps.analysis.derived import ABSENT, read_status
from macrosweep.sweeps.expressions.parser import parse_quantity
from macrosweep.sweeps.expressions.references import dataset_layout
from macrosweep.sweeps.expressions.values import Points, spread

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


class Quantity(NamedTuple):
    """A number for each point: NaN where it is undefined or the point is unsolved."""

    text: str
    long_name: str
    units: str | None
    values: Array


class Results:
    """Reads only the numbers asked for, so that memory follows the points and not the store."""

    def __init__(self, ds: Dataset) -> None:
        self.ds = ds
        self.layout = dataset_layout(ds)
        self.axes = Axes.of(ds)
        if 0 in self.axes.shape:
            raise InputError("The selection holds no points.")

    @cached_property
    def status(self) -> Array:
        """The codes of `Status`, with ABSENT where xarray has masked a point."""
        return read_status(self.ds)

    @cached_property
    def points(self) -> Points:
        return Points(self.ds, status=self.status)

    @cached_property
    def present(self) -> Array:
        return np.asarray(self.status != ABSENT)

    @cached_property
    def solved(self) -> Array:
        return np.asarray(self.status == Status.OK)

    def counts(self, among: Array | None = None) -> dict[str, int]:
        """The number of points of each status that occurs."""
        status = self.status[self.present if among is None else self.present & among]
        return {Status(code).label: int(count) for code, count in enumerate(np.bincount(status)) if count}

    def quantity(self, text: str) -> Quantity:
        node = parse_quantity(text, self.layout, self.axes)
        is_name = node.op in ("reference", "axis")
        long_name, units = (node.value.long_name, node.value.units) if is_name else (text, None)
        return Quantity(text, long_name, units, np.where(self.solved, self.points.value(node), np.nan))

    def rounding(self, text: str) -> Array:
        """The most that rounding could have moved a quantity."""
        node = parse_quantity(text, self.layout, self.axes)
        return np.where(self.solved, self.points.rounding(node), np.nan)

    def spread(self, array: DataArray) -> Array:
        """An array's values with the sweep's dimensions first, even if the user's array lacks some."""
        return spread(array, self.ds)

    def axis_numbers(self, axis: Axis) -> Array:
        """An axis as numbers. Where it holds a word or nothing, the parameter's value as it was used."""
        numbers, recorded = axis.broadcast(axis.numbers), self.layout.coords.get("parameter")
        if np.isnan(numbers).any() and "parameters" in self.ds and recorded and axis.name in recorded.values:
            used = self.spread(self.ds["parameters"].sel(parameter=axis.name))
            return np.where(np.isnan(numbers), used, numbers)
        return numbers
