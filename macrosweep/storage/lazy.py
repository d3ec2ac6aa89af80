"""A store as an xarray dataset whose arrays are read, and checked, only when they are used."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from macrosweep.storage.metadata import Metadata, StoredArray

Reader = Callable[[str, tuple[Any, ...]], NDArray[Any]]


class _LazyArray(BackendArray):
    def __init__(self, read: Reader, name: str, array: StoredArray) -> None:
        self.read, self.name, self.shape = read, name, array.shape[: len(array.value_dims)]
        self.dtype = np.dtype(object) if array.is_characters else array.dtype
        # NumPy 2.0 crashes when zarr picks format 1's strings by lists, so those are read in slices.
        self.support = indexing.IndexingSupport["BASIC" if array.dtype.kind == "O" else "OUTER"]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(
            key, self.shape, self.support, lambda simpler: self.read(self.name, simpler)
        )


class LazyBackend(BackendEntrypoint):
    """Unlike xarray's zarr backend it notices lost chunks, and leaves out format 1's troublesome codecs."""

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: str, *, drop_variables: Any = None, metadata: Metadata, read: Reader
    ) -> xr.Dataset:
        variables = {}
        for name, array in metadata.arrays.items():
            dims, lazy = array.value_dims, _LazyArray(read, name, array)
            attrs = {key: value for key, value in array.attrs.items() if key not in ("_Encoding", "name")}
            encoding = {"preferred_chunks": dict(zip(dims, array.chunks, strict=False))}
            variable = xr.Variable(dims, indexing.LazilyIndexedArray(lazy), attrs, encoding)
            variables[array.attrs.get("name", name)] = variable
        attrs = dict(metadata.attrs)
        listed = attrs.pop("coordinates", "").split()
        second_labels = [metadata.arrays[name].attrs.get("name", name) for name in listed]
        return xr.Dataset(variables, attrs=attrs).set_coords(second_labels)
