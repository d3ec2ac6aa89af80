"""The directions in which a finished sweep varies, and the lines of points along each.

A grid axis and a parameter of a design look alike here, so claims, elasticities and plots treat
them alike.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.schema import Coordinate
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.spec.space import CASE, label

if TYPE_CHECKING:
    from xarray import Dataset

SAMPLED_DESIGNS = ("sobol", "latin_hypercube")
_PADDING = -1


def format_value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else label(value)


def format_list(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def format_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {format_value(value)}" for name, value in point.items()) or "the only point"


def json_attribute(ds: Dataset, name: str) -> dict[str, Any]:
    value = ds.attrs.get(name) or {}
    return json.loads(value) if isinstance(value, str) else dict(value)


@dataclass(frozen=True, eq=False)
class Axis:
    """Values along the dimension `dim`, which is number `position` of the sweep's `ndim`."""

    name: str
    dim: str
    position: int
    ndim: int
    values: Array
    long_name: str
    units: str | None
    # The values of the design's other parameters, which stay put along a line.
    others: tuple[Array, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fiu"

    def broadcast(self, values: Array) -> Array:
        """Shape one value for each position on the axis so that they broadcast over the sweep."""
        return values.reshape([-1 if each == self.position else 1 for each in range(self.ndim)])

    @cached_property
    def lines(self) -> Array:
        """Rows of positions that differ in this axis alone, padded with -1.

        Numbers ascend and words stay as listed. A grid axis has one row; a random sample has none.
        """
        order = np.argsort(self.values, kind="stable") if self.is_numeric else range(len(self.values))
        others = [values.tolist() for values in self.others]
        groups: dict[tuple[Any, ...], dict[Any, int]] = {}
        for at in order:
            groups.setdefault(tuple(each[at] for each in others), {}).setdefault(self.values[at], at)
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
        if self.is_numeric:
            try:
                number = float(value)
            except (TypeError, ValueError):
                number = math.nan
            if not math.isfinite(number):
                raise InputError(f"{self.name} takes a number, not {value!r}.")
            return number
        words, text = {label(word): word for word in self.values.tolist()}, label(value)
        folded = {spelling.casefold(): word for spelling, word in words.items()}
        if text.casefold() in folded:
            return words.get(text, folded[text.casefold()])
        raise InputError(f"{self.name} has no value {value!r}. {suggest(text, list(words)[:50])}")

    def locate(self, value: Any, *, nearest: bool = False) -> Array:
        """The positions that hold `value`. Six digits are enough to name a number, as they are printed."""
        value = self.parse(value)
        if self.is_numeric:
            closest = self.values[np.argmin(np.abs(self.values - value))].item()
            if not (nearest or math.isclose(closest, value, rel_tol=1e-5)):
                raise InputError(f"{self.name} has no value {value:g}. The nearest is {closest:.6g}.")
            value = closest
        return np.flatnonzero(self.values == value)

    def distance(self, value: Any) -> Array:
        """How far each position is from `value`: in ranges of the axis, or 1 for another word."""
        if not self.is_numeric:
            return (self.values != value).astype(float)
        return np.abs(self.values - value) / (np.ptp(self.values) or 1.0)


class Axes(Mapping[str, Axis]):
    """Every axis of a sweep by name: its dimensions, then the parameters of its design."""

    def __init__(
        self,
        coords: Mapping[str, Coordinate],
        defaults: Mapping[str, Any] | None = None,
        design: Mapping[str, Any] | None = None,
    ) -> None:
        self.dims = tuple(name for name, coord in coords.items() if coord.dim in (None, name))
        self.shape = tuple(len(coords[dim].values) for dim in self.dims)
        self.design = design or {}
        self._defaults = {**(defaults or {}), **self.design.get("baseline", {})}
        values = {name: np.array(coord.values) for name, coord in coords.items()}
        riders = [name for name in coords if name not in self.dims]
        self._axes = {}
        for name in (*self.dims, *riders):
            coord, dim = coords[name], coords[name].dim or name
            others = tuple(values[other] for other in riders if name in riders and other != name)
            place = (dim, self.dims.index(dim), len(self.dims))
            self._axes[name] = Axis(name, *place, values[name], coord.long_name, coord.units, others)

    @classmethod
    def of(cls, ds: Dataset) -> Axes:
        dims, spec = ds["status"].dims, json_attribute(ds, "spec")
        design = spec.get("design") or {}
        found = sorted(
            str(name) for name, each in ds.coords.items() if each.ndim == 1 and each.dims[0] in dims
        )
        # A store does not keep the order of its coordinates, but the spec does.
        listed: Mapping[str, Any] = (
            design.get("ranges") or design.get("values") or next(iter(spec.get("cases", {}).values()), {})
        )
        riders = [name for name in (*listed, *found) if name in found]
        coords = {
            str(name): Coordinate(
                str(ds[name].attrs.get("long_name", name)),
                tuple(ds[name].values.tolist()),
                ds[name].attrs.get("units"),
                str(ds[name].dims[0]),
            )
            for name in (*dims, *riders)
        }
        return cls(coords, json_attribute(ds, "defaults"), design)

    def __getitem__(self, name: str) -> Axis:
        return self._axes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._axes)

    def __len__(self) -> int:
        return len(self._axes)

    def named(self, name: str) -> Axis:
        if name not in self._axes:
            raise InputError(f"The sweep has no axis {name[:100]!r}. {suggest(name, self._axes)}")
        return self._axes[name]

    @property
    def design_parameters(self) -> list[Axis]:
        return [axis for axis in self.values() if axis.name != axis.dim]

    @property
    def is_sampled(self) -> bool:
        return self.design.get("kind") in SAMPLED_DESIGNS and CASE in self.dims

    @property
    def varying(self) -> list[Axis]:
        """The axes that tell points apart, with a design's parameters standing in for `case`."""
        labelled = {axis.dim for axis in self.design_parameters}
        return [
            axis
            for axis in self.values()
            if axis.name not in labelled and bool((axis.values != axis.values[:1]).any())
        ]

    def unit_scale(self, axis: Axis) -> Array:
        """A sampled parameter on the scale, from 0 to 1, on which the design drew it evenly."""
        drawn = self.design.get("ranges", {}).get(axis.name, {})
        ends = [drawn.get("start", axis.values.min()), drawn.get("stop", axis.values.max())]
        values = np.append(axis.values, ends).astype(float)
        if drawn.get("scale") == "log":
            values = np.log(np.abs(values))
        return (values[:-2] - values[-2]) / (values[-1] - values[-2] or 1.0)

    def point(self, index: tuple[int, ...]) -> dict[str, Any]:
        return {name: axis.values[index[axis.position]].item() for name, axis in self.items()}

    def baseline(self, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The calibration to measure from.

        It is what was given, else the centre of a one-at-a-time design, else the model's default,
        else the middle of the axis.
        """
        chosen = {name: self.named(name).parse(value) for name, value in (given or {}).items()}
        for axis in self.design_parameters:
            if axis.dim in chosen:
                chosen.setdefault(axis.name, axis.values[self[axis.dim].locate(chosen[axis.dim])[0]].item())
        return {axis.name: self._default(axis) for axis in self.varying} | chosen

    def _default(self, axis: Axis) -> Any:
        try:
            return axis.parse(self._defaults.get(axis.name))
        except InputError:
            return float(np.median(axis.values)) if axis.is_numeric else axis.values[0].item()

    def nearest(self, target: Mapping[str, Any], among: Array) -> tuple[int, ...] | None:
        """The index of the point, of those marked in `among`, that is nearest `target`."""
        if not among.any():
            return None
        distance = np.where(among, 0.0, np.inf)
        for name, value in target.items():
            distance += self[name].broadcast(self[name].distance(value) ** 2)
        return tuple(map(int, np.unravel_index(np.argmin(distance), self.shape)))
