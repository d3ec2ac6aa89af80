"""Names for one number of a point's result, such as `cycle.u.std`: an array, then its labels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.statistics.welfare import CONSUMPTION_SHARE
from macrosweep.sweeps.expressions.responses import SUMMARIES

if TYPE_CHECKING:
    from xarray import Dataset

SLOPE = "slope"
HORIZON = "horizon"
UNIT_FREE = "1"

_MOMENT_NAMES = {"std": "s.d.", "kurtosis": "excess kurtosis"}
_MOMENTS_IN_LEVELS = ("mean", "std")
_MOST_PEERS = 8
_ARRAY_NAMES = {"cycle": "cyclical", "steady_state": "steady-state"}
_SUMMARY = re.compile(rf"({'|'.join(SUMMARIES)})\((.*)\)")


class Element(NamedTuple):
    """One position along each of an array's inner dimensions, or several, or None for all.

    `summary` names the function that makes one number of a path over `horizons`.
    """

    array: str
    positions: tuple[tuple[str, int | tuple[int, ...] | None], ...]
    summary: str | None = None
    horizons: tuple[int, ...] = ()

    def read(self, source: Mapping[str, Any] | Dataset) -> Any:
        values = source[self.array]
        key = {
            dim: slice(None) if at is None else list(at) if isinstance(at, tuple) else at
            for dim, at in self.positions
        }
        if isinstance(values, np.ndarray):
            return self._summarised(values[(..., *key.values())])
        values = values.isel(key, drop=True)
        if not self.summary:
            return values.transpose(..., *(dim for dim in key if isinstance(key[dim], list)))
        paths = values.transpose(..., HORIZON)
        return paths.isel({HORIZON: 0}, drop=True).copy(data=self._summarised(paths.values))

    def _summarised(self, values: Any) -> Any:
        return SUMMARIES[self.summary](values, np.array(self.horizons)) if self.summary else values


@dataclass(frozen=True)
class Reference:
    """A parsed name. A slope has three elements: a correlation and two standard deviations.

    To tell the number from zero, rounding is measured against 1 if it `is_pure`, and against the size of its
    variable if it has `gauges`. Each of those holds that variable, and then some others in the same units.
    """

    text: str
    long_name: str
    units: str
    elements: tuple[Element, ...]
    gauges: tuple[Element, ...] = ()
    is_pure: bool = False
    is_standardised: bool = False

    @property
    def arrays(self) -> frozenset[str]:
        return frozenset(element.array for element in self.elements)

    def evaluate(self, source: Mapping[str, Any] | Dataset) -> Any:
        """One value a point: an array from `solve_points`' arrays, or a DataArray from a Dataset."""
        return self.combine([element.read(source) for element in self.elements])

    def combine(self, values: Sequence[Any]) -> Any:
        """The number, given those of its elements."""
        if len(values) == 1:
            return values[0]
        correlation, left, right = values
        with np.errstate(divide="ignore", invalid="ignore"):
            return correlation * left / right


def parse_reference(text: str, source: Layout | Dataset) -> Reference:
    """Resolve `text` against the arrays of a layout or a stored sweep, or raise InputError."""
    layout = source if isinstance(source, Layout) else dataset_layout(source)
    summary, path = found.groups() if (found := _SUMMARY.fullmatch(text)) else (None, text)
    name, *labels = (part.strip() for part in path.split("."))
    try:
        if name == SLOPE and SLOPE not in layout.arrays and not summary:
            return _slope(text, labels, layout)
        element = _element(name, labels, layout, summary)
    except InputError as error:
        raise InputError(f"{text[:200]!r}: {error}") from None
    at = {dim: position for dim, position in element.positions if isinstance(position, int)}
    is_standardised = "other" in at or (
        "moment" in at and labels_of(layout, "moment")[at["moment"]] not in _MOMENTS_IN_LEVELS
    )
    long_name, units = _describe(name, at, layout)
    own_units = layout.arrays[name].units
    # A diagnostic without labels, such as the Euler error, and a gap to a target are about the last digits.
    is_pure = units == CONSUMPTION_SHARE or (own_units == UNIT_FREE and bool(at) and name != "target_gap")
    in_variable_units = "variable" in at and not own_units and not is_standardised
    gauges = _gauges(name, at["variable"], layout) if in_variable_units else ()
    if summary:
        long_name = f"{summary.replace('_', '-')} of {long_name}"
        units = "periods" if summary == "half_life" else units
    return Reference(text, long_name, units, (element,), gauges, is_pure or is_standardised, is_standardised)


def _gauges(array: str, variable: int, layout: Layout) -> tuple[Element, ...]:
    """Steady states, standard deviations and first responses, as far as they are stored."""
    units = [
        _second_label(layout, "variable", "units", at) for at in range(len(labels_of(layout, "variable")))
    ]
    peers = [at for at, each in enumerate(units) if each == units[variable] and at != variable]
    choices: dict[str, list[Any]] = {
        "variable": [(variable, *peers[:: 1 + len(peers) // _MOST_PEERS])],
        "innovation": [None],
    }
    if "moment" in layout.coords:
        choices["moment"] = [at for at, each in enumerate(labels_of(layout, "moment")) if each == "std"]
    if HORIZON in layout.coords:
        choices[HORIZON] = [0, 1][: len(labels_of(layout, HORIZON))]
    dims = {
        name: layout.arrays[name].dims for name in ("steady_state", "ergodic", array) if name in layout.arrays
    }
    return tuple(
        Element(name, tuple(zip(dims[name], positions, strict=True)))
        for name in dims
        if "variable" in dims[name]
        for positions in product(*(choices.get(dim, ()) for dim in dims[name]))
    )


def dataset_layout(ds: Dataset) -> Layout:
    """The layout of the points of a stored sweep, or of a selection from one."""
    if "status" not in ds:
        raise InputError("This dataset has no `status` array, so it is not the result of a sweep.")
    grid = set(ds["status"].dims)
    arrays = {
        str(name): ArraySpec(
            str(array.attrs.get("long_name", name)),
            tuple(str(dim) for dim in array.dims if dim not in grid),
            array.attrs.get("units"),
            "float64" if array.dtype.kind == "f" else "int8" if array.dtype.kind in "iub" else "str",
            tuple(str(array.attrs.get("flag_meanings", "")).split()),
        )
        for name, array in ds.data_vars.items()
    }
    coords = {str(dim): Coordinate(str(dim), tuple(range(ds.sizes[dim]))) for dim in ds.sizes.keys() - grid}
    for name, coord in ds.coords.items():
        if coord.ndim == 1 and coord.dims[0] not in grid:
            coords[str(name)] = Coordinate(
                str(coord.attrs.get("long_name", name)),
                tuple(coord.values.tolist()),
                coord.attrs.get("units"),
                None if coord.dims[0] == name else str(coord.dims[0]),
            )
    return Layout(arrays, coords)


def array_names(layout: Layout) -> list[str]:
    """The words that a reference can start with."""
    names = [name for name, spec in layout.arrays.items() if spec.dtype == "float64"]
    return [*names, SLOPE] if "correlation" in names else names


def labels_of(layout: Layout, dim: str) -> list[str]:
    return [f"{value:g}" if isinstance(value, float) else str(value) for value in layout.coords[dim].values]


def _element(name: str, labels: list[str], layout: Layout, summary: str | None = None) -> Element:
    spec = layout.arrays.get(name)
    if spec is None:
        raise InputError(f"there is no array {name[:100]!r}. {_missing_array_hint(name, layout)}")
    if spec.dtype != "float64":
        raise InputError(f"{name} does not hold numbers.")
    if 0 in layout.shape(name):
        raise InputError(f"{name} is empty for this model.")
    if summary and HORIZON not in spec.dims:
        raise InputError(f"{summary} takes a response, and {name} has no horizons.")
    dims = [dim for dim in spec.dims if not (summary and dim == HORIZON)]
    if len(dims) == 1 and ".".join(labels) in labels_of(layout, dims[0]):
        # A calibration's targets are labelled with references, dots and all.
        labels = [".".join(labels)]
    if len(labels) != len(dims):
        example = ".".join([name, *(labels_of(layout, dim)[0] for dim in dims)])
        wanted = f"a label for {' and then for '.join(dims)}" if dims else "no labels"
        raise InputError(f"{name} takes {wanted}, as in {f'{summary}({example})' if summary else example}.")
    positions = {}
    for dim, label in zip(dims, labels, strict=True):
        known = labels_of(layout, dim)
        if label not in known:
            raise InputError(f"there is no {dim} {label[:100]!r} in {name}. {suggest(label, known)}")
        positions[dim] = known.index(label)
    horizons = layout.coords[HORIZON].values if summary else ()
    return Element(name, tuple((dim, positions.get(dim)) for dim in spec.dims), summary, horizons)


def _missing_array_hint(name: str, layout: Layout) -> str:
    included_by = {
        "correlation": "cycle",
        "conditional_steady_state": "saddles",
        "curvature": "shape",
        **{each: each for each in ("ergodic", "cycle", "policy", "irf", "welfare", "shape")},
    }
    if name in included_by:
        return f'Add "{included_by[name]}" to `include` under [output].'
    return suggest(name, array_names(layout))


def _slope(text: str, labels: list[str], layout: Layout) -> Reference:
    if len(labels) != 2:
        raise InputError("slope takes two variables, as in slope.w.z for the slope of w on z.")
    correlation = _element("correlation", labels, layout)
    left, right = (_element("cycle", [label, "std"], layout) for label in labels)
    names = [_label_name(layout, "variable", labels_of(layout, "variable").index(each)) for each in labels]
    long_name = f"slope of {names[0]} on {names[1]}"
    return Reference(
        text, long_name, UNIT_FREE, (correlation, left, right), is_pure=True, is_standardised=True
    )


def _second_label(layout: Layout, dim: str, kind: str, position: int) -> str | None:
    """The long name or the units of one label, from coordinates such as `variable_units`."""
    coord = layout.coords.get(f"{dim}_{kind}")
    return str(coord.values[position]) if coord else None


def _label_name(layout: Layout, dim: str, position: int) -> str:
    label = labels_of(layout, dim)[position]
    if dim == "other" and "variable" in layout.coords and label in labels_of(layout, "variable"):
        dim, position = "variable", labels_of(layout, "variable").index(label)
    return _second_label(layout, dim, "name", position) or label.replace("_", " ")


def _describe(array: str, at: Mapping[str, int], layout: Layout) -> tuple[str, str]:
    """A long name and units, fit for the label of an axis."""
    spec = layout.arrays[array]
    names = {dim: _label_name(layout, dim, position) for dim, position in at.items()}
    own_units = [_second_label(layout, dim, "units", position) for dim, position in at.items()]
    units = spec.units or next(filter(None, own_units), UNIT_FREE)
    prefix = _ARRAY_NAMES.get(array, array.replace("_", " "))
    if not at:
        return spec.long_name, units
    if at.keys() == {"variable", "moment"}:
        moment = names["moment"]
        units = "fraction" if (array, spec.units) == ("cycle", UNIT_FREE) else units
        long_name = f"{prefix} {_MOMENT_NAMES.get(moment, moment)} of {names['variable']}"
        return long_name, units if moment in _MOMENTS_IN_LEVELS else UNIT_FREE
    if at.keys() == {"variable", "other"}:
        return f"{prefix} of {names['variable']} and {names['other']}", UNIT_FREE
    if array == "irf" and "variable" in at:
        to = f" to {names['innovation']}" if "innovation" in names else ""
        when = f" at horizon {names[HORIZON]}" if HORIZON in names else ""
        return f"response of {names['variable']}{to}{when}", units
    if array == "steady_state" and "variable" in at:
        return f"{prefix} {names['variable']}", units
    if array in ("parameters", "welfare") and len(at) == 1:
        return next(iter(names.values())), units
    parts = [name if dim == "variable" else f"{dim} {name}" for dim, name in names.items()]
    return f"{prefix}: {', '.join(parts)}", units
