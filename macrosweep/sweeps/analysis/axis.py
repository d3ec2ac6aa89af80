"""One direction in which a sweep varies: its values, and the lines of points along it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.spec.space import CASE, label

HELD = -1
_PADDING = -1


def _number(value: Any) -> float:
    """A label as a finite number, or else NaN."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan
    return number if math.isfinite(number) else math.nan


@dataclass(frozen=True, eq=False)
class Axis:
    """Values along the dimension `dim`, which is number `position` of the sweep's `ndim`.

    An axis that `.sel` has held at one value has the position HELD.
    """

    name: str
    dim: str
    position: int
    ndim: int
    values: Array
    long_name: str
    units: str | None
    # The values as the spec gave them, with None where a case leaves a parameter to be derived.
    given: tuple[Any, ...]
    # The same for the other parameters along this dimension, which stay put along a line.
    others: tuple[tuple[Any, ...], ...] = ()
    # A dimension without labels only counts its points.
    is_counter: bool = False
    # Whether a word among numbers, such as "hosios", is left off the lines: it has no place in their order.
    skips_words: bool = True

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fiu" and not self.is_counter

    @cached_property
    def numbers(self) -> Array:
        """The values as numbers, with NaN for a word. Numbers are stored as text if a word is among them."""
        if self.is_numeric:
            return self.values.astype(float)
        is_name = self.is_counter or self.name == CASE
        return np.array([math.nan if is_name else _number(each) for each in self.values.tolist()])

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.numbers).all()

    def broadcast(self, values: Array) -> Array:
        """Shape one value for each position on the axis so that they broadcast over the sweep."""
        return values.reshape([-1 if each == self.position else 1 for each in range(self.ndim)])

    @cached_property
    def lines(self) -> Array:
        """Rows of positions that differ in this axis alone, padded with -1.

        Numbers ascend and words stay as listed. A grid axis has one row; a random sample has none.
        """
        order = np.argsort(self.numbers, kind="stable")
        if self.has_numbers and self.skips_words:
            order = order[~np.isnan(self.numbers[order])]
        groups: dict[tuple[Any, ...], dict[Any, int]] = {}
        for at in order:
            groups.setdefault(tuple(each[at] for each in self.others), {}).setdefault(self.values[at], at)
        rows = [list(group.values()) for group in groups.values() if len(group) > 1]
        width = max(map(len, rows), default=0)
        padded = [row + [_PADDING] * (width - len(row)) for row in rows]
        return np.array(padded, dtype=int).reshape(len(rows), width)

    def to_lines(self, values: Array) -> Array:
        """Rearrange a value for each point as (other dimensions..., line, place), padded with NaN."""
        taken = np.moveaxis(values, self.position, -1)[..., self.lines]
        return np.where(self.lines == _PADDING, np.nan, taken)

    def from_lines(self, values: Array) -> Array:
        """Undo `to_lines`. Points on no line get NaN."""
        result = np.full((*values.shape[:-2], len(self.values)), np.nan)
        real = self.lines != _PADDING
        result[..., self.lines[real]] = values[..., real]
        return np.moveaxis(result, -1, self.position)

    def line_through(self, index: tuple[int, ...]) -> Array:
        """The positions on the line through a point; none if it lies on no line."""
        rows = self.lines[(self.lines == index[self.position]).any(axis=1)]
        return rows[rows != _PADDING]

    def along(self, values: Array, index: tuple[int, ...]) -> Array:
        """The values at every position of this dimension, with the others held at `index`."""
        key: list[Any] = list(index)
        key[self.position] = slice(None)
        return values[tuple(key)]

    def parse(self, value: Any) -> Any:
        """Turn a value, perhaps typed on a command line, into this axis' kind of value."""
        words = {} if self.is_numeric else {label(word): word for word in self.values.tolist()}
        text, folded = label(value), {spelling.casefold(): word for spelling, word in words.items()}
        if text.casefold() in folded:
            return words.get(text, folded[text.casefold()])
        if self.has_numbers and not math.isnan(number := _number(value)):
            return number
        if self.is_numeric:
            raise InputError(f"{self.name} takes a number, not {value!r}.")
        raise InputError(f"{self.name} has no value {value!r}. {suggest(text, list(words)[:50])}")

    def locate(self, value: Any, *, nearest: bool = False) -> Array:
        """The positions that hold `value`. Six digits are enough to name a number, as they are printed."""
        value = self.parse(value)
        if not isinstance(value, float):
            return np.flatnonzero(self.values == value)
        closest = self.numbers[np.nanargmin(np.abs(self.numbers - value))]
        if not (nearest or math.isclose(closest, value, rel_tol=1e-5)):
            raise InputError(f"{self.name} has no value {value:g}. The nearest is {closest:.6g}.")
        return np.flatnonzero(self.numbers == closest)

    def distance(self, value: Any) -> Array:
        """How far each position is from `value`: in ranges of the axis, or 1 for another word."""
        if not self.has_numbers or math.isnan(number := _number(value)):
            return (self.values != value).astype(float)
        span = np.nanmax(self.numbers) - np.nanmin(self.numbers)
        gaps = np.abs(self.numbers - number) / (span or 1.0)
        return np.where(np.isnan(gaps), np.nanmax(gaps) + 1, gaps)
