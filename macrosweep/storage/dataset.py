"""How results are labelled, alike in a store and in the dataset of a single point."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from macrosweep.schema import ArraySpec, Coordinate, Layout

if TYPE_CHECKING:
    import xarray as xr

Arrays = dict[str, NDArray[Any]]


def describe(item: ArraySpec | Coordinate) -> dict[str, Any]:
    """The CF attributes of an array or a coordinate."""
    attrs: dict[str, Any] = {"long_name": item.long_name}
    if item.units:
        attrs["units"] = item.units
    if isinstance(item, ArraySpec) and item.flags:
        attrs |= {"flag_values": list(range(len(item.flags))), "flag_meanings": " ".join(item.flags)}
    return attrs


def labels(coordinate: Coordinate) -> NDArray[Any]:
    return np.asarray(coordinate.values) if len(coordinate.values) else np.array([], dtype="U1")


def point_dataset(layout: Layout, arrays: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """The dataset of one point. `arrays` may keep their leading axis of length one."""
    import xarray as xr

    return xr.Dataset(
        {
            name: (spec.dims, np.reshape(arrays[name], layout.shape(name)), describe(spec))
            for name, spec in layout.arrays.items()
        },
        coords={
            name: (coordinate.dim or name, labels(coordinate), describe(coordinate))
            for name, coordinate in layout.coords.items()
        },
    )
