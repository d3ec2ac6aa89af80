"""The directions in which a finished sweep varies, and its baseline.

A grid axis and a parameter of a design look alike here, so claims, elasticities and plots treat
them alike.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Coordinate, start_name
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axis import HELD, Axis
from macrosweep.sweeps.analysis.derived import (
    as_used,
    json_attribute,
    labels_points,
    require_points,
    stored_settings,
    swept_names,
    with_starts_only,
)
from macrosweep.sweeps.expressions.parser import no_axis
from macrosweep.sweeps.spec.space import CASE, label

if TYPE_CHECKING:
    from xarray import Dataset

SAMPLED_DESIGNS = ("sobol", "latin_hypercube")


def format_value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else label(value)


def format_list(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def format_point(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {format_value(value)}" for name, value in point.items()) or "the only point"


class Axes(Mapping[str, Axis]):
    """Every axis of a sweep by name: its dimensions, the parameters of its design, then those held.

    A dimension that only counts points which other axes describe, as after `stack`, is not listed.
    """

    def __init__(
        self,
        coords: Mapping[str, Coordinate],
        defaults: Mapping[str, Any] | None = None,
        design: Mapping[str, Any] | None = None,
        *,
        dims: Sequence[str] | None = None,
        counters: Collection[str] = (),
        used: Mapping[str, Array] | None = None,
    ) -> None:
        """`coords` that lie along none of `dims` are held. `used` has values in place of their labels."""
        dim_of = {name: coord.dim or name for name, coord in coords.items()}
        self.dims = tuple([name for name in coords if dim_of[name] == name] if dims is None else dims)
        self.shape = tuple(len(coords[dim].values) for dim in self.dims)
        self.design = design or {}
        self._defaults = {**(defaults or {}), **self.design.get("baseline", {})}
        given = {name: tuple(v if v == v else None for v in each.values) for name, each in coords.items()}
        self._axes = {}
        for name in dict.fromkeys((*self.dims, *coords)):
            coord, dim = coords[name], dim_of[name]
            beside = [each for each in coords if dim_of[each] == dim != name and each not in (dim, name)]
            place = (dim, self.dims.index(dim) if dim in self.dims else HELD, len(self.dims))
            values = (used or {}).get(name, np.array(coord.values))
            labels = (given[name], tuple(given[each] for each in beside), name in counters)
            self._axes[name] = Axis(name, *place, values, coord.long_name, coord.units, *labels)
        described = {dim for name, dim in dim_of.items() if name != dim}
        self._listed = [name for name in self._axes if not (name in counters and name in described)]

    @classmethod
    def of(cls, ds: Dataset) -> Axes:
        """The axes of a run or of what xarray has made of one. Raises InputError if they are lost."""
        spec = json_attribute(ds, "spec")
        swept, on_case = swept_names(spec)
        require_points(ds, swept)
        ds, dims = with_starts_only(ds), [str(dim) for dim in ds["status"].dims]
        on_case = [start_name(name) if start_name(name) in ds.coords else name for name in on_case]
        # A store does not keep the order of its coordinates, but the spec does.
        known = [name for name in (*swept, *on_case) if name in ds.coords and ds[name].ndim < 2]
        found = sorted(str(name) for name, each in ds.coords.items() if labels_points(each, dims))
        counters = [dim for dim in dims if dim not in ds.coords or ds.get_index(dim).nlevels > 1]
        coords, used = {}, {}
        for name in dict.fromkeys((*dims, *known, *found)):
            array = ds[name]
            labels = np.arange(array.size) if name in counters else np.atleast_1d(array.values)
            dim = str(array.dims[0]) if array.ndim else CASE if name in on_case else name
            long_name, units = str(array.attrs.get("long_name", name)), array.attrs.get("units")
            coords[name] = Coordinate(long_name, tuple(labels.tolist()), units, dim)
            used[name] = labels if name in counters else as_used(ds, name)
        usual = {name: entry.get("usual") for name, entry in json_attribute(ds, "glossary").items()}
        defaults = stored_settings(spec) | json_attribute(ds, "defaults")
        defaults |= {k: v for k, v in usual.items() if v is not None}
        return cls(coords, defaults, spec.get("design"), dims=dims, counters=counters, used=used)

    def __getitem__(self, name: str) -> Axis:
        return self._axes[name]

    def __contains__(self, name: object) -> bool:
        return name in self._listed

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self._listed)

    def named(self, name: str) -> Axis:
        if name not in self:
            raise InputError(f"The sweep has {no_axis(name, self)}")
        return self._axes[name]

    @property
    def design_parameters(self) -> list[Axis]:
        return [axis for axis in self.values() if axis.name != axis.dim and axis.position != HELD]

    @property
    def is_sampled(self) -> bool:
        return self.design.get("kind") in SAMPLED_DESIGNS and {a.dim for a in self.design_parameters} == {
            CASE
        }

    @property
    def varying(self) -> list[Axis]:
        """The axes that tell points apart, with a design's parameters standing in for `case`."""
        labelled = {axis.dim for axis in self.design_parameters}
        return [axis for axis in self.values() if axis.name not in labelled and len(set(axis.given)) > 1]

    def unit_scale(self, axis: Axis) -> Array:
        """A sampled parameter on the scale, from 0 to 1, on which the design drew it evenly."""
        drawn = self.design.get("ranges", {}).get(axis.name, {})
        ends = [drawn.get("start", axis.values.min()), drawn.get("stop", axis.values.max())]
        values = np.append(axis.values, ends).astype(float)
        if drawn.get("scale") == "log":
            values = np.log(np.abs(values))
        return (values[:-2] - values[-2]) / (values[-1] - values[-2] or 1.0)

    def point(self, index: tuple[int, ...]) -> dict[str, Any]:
        """Each axis' value, but for a parameter that is derived there and whose value is not known."""
        places = {name: 0 if axis.position == HELD else index[axis.position] for name, axis in self.items()}
        values = {name: self[name].values[place].item() for name, place in places.items()}
        return {name: value for name, value in values.items() if value == value}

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
            return float(np.nanmedian(axis.values)) if axis.is_numeric else axis.values[0].item()

    def nearest(self, target: Mapping[str, Any], among: Array) -> tuple[int, ...] | None:
        """The index of the point, of those marked in `among`, that is nearest `target`."""
        if not among.any():
            return None
        distance = np.where(among, 0.0, np.inf)
        for name, value in target.items():
            distance += self[name].broadcast(self[name].distance(value) ** 2)
        return tuple(map(int, np.unravel_index(np.argmin(distance), self.shape)))
