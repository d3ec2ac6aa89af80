"""Names for one number of a point's result, such as `cycle.u.std`: an array, then its labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.schema import ArraySpec, Coordinate, Layout

if TYPE_CHECKING:
    from xarray import Dataset

SLOPE = "slope"
UNIT_FREE = "1"

_MOMENT_NAMES = {"std": "s.d.", "kurtosis": "excess kurtosis"}
_MOMENTS_IN_LEVELS = ("mean", "std")
_ARRAY_NAMES = {"cycle": "cyclical", "steady_state": "steady-state"}


class Element(NamedTuple):
    """One position along each of an array's inner dimensions."""

    array: str
    positions: tuple[tuple[str, int], ...]

    def read(self, source: Mapping[str, Any] | Dataset) -> Any:
        values = source[self.array]
        if isinstance(values, np.ndarray):
            key: tuple[Any, ...] = (..., *(position for _, position in self.positions))
            return values[key]
        return values.isel(dict(self.positions), drop=True)


@dataclass(frozen=True)
class Reference:
    """A parsed name. A slope has three elements: a correlation and two standard deviations."""

    text: str
    long_name: str
    units: str
    elements: tuple[Element, ...]

    @property
    def arrays(self) -> frozenset[str]:
        return frozenset(element.array for element in self.elements)

    def evaluate(self, source: Mapping[str, Any] | Dataset) -> Any:
        """One value a point: an array from `solve_points`' arrays, or a DataArray from a Dataset."""
        values = [element.read(source) for element in self.elements]
        if len(values) == 1:
            return values[0]
        correlation, left, right = values
        with np.errstate(divide="ignore", invalid="ignore"):
            return correlation * left / right


def parse_reference(text: str, source: Layout | Dataset) -> Reference:
    """Resolve `text` against the arrays of a layout or a stored sweep, or raise InputError."""
    layout = source if isinstance(source, Layout) else dataset_layout(source)
    name, *labels = (part.strip() for part in text.split("."))
    try:
        if name == SLOPE and SLOPE not in layout.arrays:
            return _slope(text, labels, layout)
        element = _element(name, labels, layout)
    except InputError as error:
        raise InputError(f"{text[:200]!r}: {error}") from None
    return Reference(text, *_describe(element, layout), (element,))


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


def _element(name: str, labels: list[str], layout: Layout) -> Element:
    spec = layout.arrays.get(name)
    if spec is None:
        raise InputError(f"there is no array {name[:100]!r}. {_missing_array_hint(name, layout)}")
    if spec.dtype != "float64":
        raise InputError(f"{name} does not hold numbers.")
    if 0 in layout.shape(name):
        raise InputError(f"{name} is empty for this model.")
    if len(spec.dims) == 1 and ".".join(labels) in labels_of(layout, spec.dims[0]):
        # A calibration's targets are labelled with references, dots and all.
        labels = [".".join(labels)]
    if len(labels) != len(spec.dims):
        example = ".".join([name, *(labels_of(layout, dim)[0] for dim in spec.dims)])
        wanted = f"a label for {' and then for '.join(spec.dims)}" if spec.dims else "no labels"
        raise InputError(f"{name} takes {wanted}, as in {example}.")
    positions = []
    for dim, label in zip(spec.dims, labels, strict=True):
        known = labels_of(layout, dim)
        if label not in known:
            raise InputError(f"there is no {dim} {label[:100]!r} in {name}. {suggest(label, known)}")
        positions.append((dim, known.index(label)))
    return Element(name, tuple(positions))


def _missing_array_hint(name: str, layout: Layout) -> str:
    included_by = {
        "correlation": "cycle",
        "conditional_steady_state": "saddles",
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
    names = [_label_name(layout, *element.positions[0]) for element in (left, right)]
    return Reference(text, f"slope of {names[0]} on {names[1]}", UNIT_FREE, (correlation, left, right))


def _second_label(layout: Layout, dim: str, kind: str, position: int) -> str | None:
    """The long name or the units of one label, from coordinates such as `variable_units`."""
    coord = layout.coords.get(f"{dim}_{kind}")
    return str(coord.values[position]) if coord else None


def _label_name(layout: Layout, dim: str, position: int) -> str:
    label = labels_of(layout, dim)[position]
    if dim == "other" and "variable" in layout.coords and label in labels_of(layout, "variable"):
        dim, position = "variable", labels_of(layout, "variable").index(label)
    return _second_label(layout, dim, "name", position) or label.replace("_", " ")


def _describe(element: Element, layout: Layout) -> tuple[str, str]:
    """A long name and units, fit for the label of an axis."""
    spec, at = layout.arrays[element.array], dict(element.positions)
    names = {dim: _label_name(layout, dim, position) for dim, position in at.items()}
    own_units = [_second_label(layout, dim, "units", position) for dim, position in at.items()]
    units = spec.units or next(filter(None, own_units), UNIT_FREE)
    prefix = _ARRAY_NAMES.get(element.array, element.array.replace("_", " "))
    if not at:
        return spec.long_name, units
    if at.keys() == {"variable", "moment"}:
        moment = names["moment"]
        units = "fraction" if (element.array, spec.units) == ("cycle", UNIT_FREE) else units
        long_name = f"{prefix} {_MOMENT_NAMES.get(moment, moment)} of {names['variable']}"
        return long_name, units if moment in _MOMENTS_IN_LEVELS else UNIT_FREE
    if at.keys() == {"variable", "other"}:
        return f"{prefix} of {names['variable']} and {names['other']}", UNIT_FREE
    if element.array == "steady_state" and "variable" in at:
        return f"{prefix} {names['variable']}", units
    if element.array in ("parameters", "welfare") and len(at) == 1:
        return next(iter(names.values())), units
    parts = [name if dim == "variable" else f"{dim} {name}" for dim, name in names.items()]
    return f"{prefix}: {', '.join(parts)}", units
