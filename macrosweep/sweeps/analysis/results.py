"""A stored sweep, seen as one number a point: the values of parsed expressions."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes, Axis
from macrosweep.sweeps.analysis.derived import ABSENT, read_status
from macrosweep.sweeps.analysis.expressions import (
    ARITHMETIC,
    EXTREMES,
    FUNCTIONS,
    TRENDS,
    Node,
    parse_quantity,
)
from macrosweep.sweeps.analysis.references import Reference, dataset_layout

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# Numbers this close, relatively, are equal: rounding must not decide a claim.
TIE = 1e-10


class Quantity(NamedTuple):
    """A number for each point: NaN where it is undefined or the point is unsolved."""

    text: str
    long_name: str
    units: str | None
    values: Array


class Outcome(NamedTuple):
    """Where a condition holds, and by how much. The margin is NaN where that cannot be told."""

    holds: Array
    margin: Array


class Results:
    """Reads only the numbers asked for, so that memory follows the points and not the store."""

    def __init__(self, ds: Dataset) -> None:
        self.ds = ds
        self.layout = dataset_layout(ds)
        self.axes = Axes.of(ds)
        self._read: dict[str, Array] = {}
        if 0 in self.axes.shape:
            raise InputError("The selection holds no points.")

    @cached_property
    def status(self) -> Array:
        """The codes of `Status`, with ABSENT where xarray has masked a point."""
        return read_status(self.ds)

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
        values = np.where(self.solved, self.number(node), np.nan)
        if node.op in ("reference", "axis"):
            return Quantity(text, node.value.long_name, node.value.units, values)
        return Quantity(text, text, None, values)

    def read(self, reference: Reference) -> Array:
        if reference.text not in self._read:
            with np.errstate(all="ignore"):
                self._read[reference.text] = _finite(self.spread(reference.evaluate(self.ds)))
        return self._read[reference.text]

    def spread(self, array: DataArray) -> Array:
        """An array's values with the sweep's dimensions first, even if the user's array lacks some."""
        inner = {dim: size for dim, size in array.sizes.items() if dim not in self.axes.dims}
        return array.variable.set_dims(dict(zip(self.axes.dims, self.axes.shape, strict=True)) | inner).values

    def axis_numbers(self, axis: Axis) -> Array:
        """An axis as numbers. Where it holds a word or nothing, the parameter's value as it was used."""
        numbers, recorded = axis.broadcast(axis.numbers), self.layout.coords.get("parameter")
        if np.isnan(numbers).any() and "parameters" in self.ds and recorded and axis.name in recorded.values:
            used = self.spread(self.ds["parameters"].sel(parameter=axis.name))
            return np.where(np.isnan(numbers), used, numbers)
        return numbers

    def number(self, node: Node) -> Array:
        """The value of a numeric expression, shaped to broadcast over the sweep."""
        if node.op == "constant":
            return np.asarray(node.value)
        if node.op == "axis":
            return self.axis_numbers(node.value)
        if node.op == "reference":
            return self.read(node.value)
        operands = [self.number(operand) for operand in node.operands]
        with np.errstate(all="ignore"):
            if node.op in FUNCTIONS:
                return _finite(FUNCTIONS[node.op](operands[0]))
            result = reduce((ARITHMETIC | EXTREMES)[node.op], operands)
        # NaN ^ 0 is 1, but what was undefined must stay so.
        return np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, _finite(result))

    def condition(self, node: Node, among: Array) -> Outcome:
        """Test a condition. A trend looks only at the neighbours marked in `among`."""
        if node.op == "not":
            holds, margin = self.condition(node.operands[0], among)
            return Outcome(~holds, -margin)
        if node.op in ("and", "or"):
            left, right = (self.condition(operand, among) for operand in node.operands)
            if node.op == "and":
                return Outcome(left.holds & right.holds, np.minimum(left.margin, right.margin))
            return Outcome(left.holds | right.holds, np.maximum(left.margin, right.margin))
        if node.op in TRENDS:
            return self._trend(node, among)
        if node.operands[0].kind == "word":
            axis, word = (operand.value for operand in node.operands)
            holds = axis.broadcast(axis.values == word) == (node.op == "==")
            return Outcome(holds, np.where(holds, np.inf, -np.inf))
        return _compare(node.op, *map(self.number, node.operands))

    def _trend(self, node: Node, among: Array) -> Outcome:
        """A point passes when the steps to its nearest solved neighbours both go the right way."""
        axis, op = node.value, TRENDS[node.op]
        lines = axis.to_lines(np.where(among, self.number(node.operands[0]), np.nan))
        before = _compare(op, lines, previous_known(lines))
        after = _compare(op, previous_known(lines[..., ::-1])[..., ::-1], lines)
        holds = (before.holds | np.isnan(before.margin)) & (after.holds | np.isnan(after.margin))
        return Outcome(axis.from_lines(holds) == 1, axis.from_lines(np.fmin(before.margin, after.margin)))


def previous_place(lines: Array) -> Array:
    """For each place along the last dimension, the last earlier one that is not NaN, or -1."""
    latest = np.maximum.accumulate(np.where(np.isnan(lines), -1, np.arange(lines.shape[-1])), axis=-1)
    return np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)


def previous_known(lines: Array) -> Array:
    place = previous_place(lines)
    return np.where(place < 0, np.nan, np.take_along_axis(lines, place, axis=-1))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _compare(op: str, left: Array, right: Array) -> Outcome:
    with np.errstate(over="ignore"):
        gap = left - right if op.startswith(">") else right - left
    gap = np.where(np.abs(gap) <= TIE * np.maximum(np.abs(left), np.abs(right)), 0.0, gap)
    margin = -np.abs(gap) if op == "==" else np.abs(gap) if op == "!=" else gap
    return Outcome(np.asarray(margin >= 0 if op in ("<=", ">=", "==") else margin > 0), margin)
