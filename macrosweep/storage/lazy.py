"""A store as an xarray dataset whose arrays are read, and checked, only when they are used."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

Reader = Callable[[str, tuple[Any, ...]], NDArray[Any]]


class _LazyArray(BackendArray):
    def __init__(self, read: Reader, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.read, self.name, self.shape, self.dtype = read, name, shape, dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, lambda outer: self.read(self.name, outer)
        )


class LazyBackend(BackendEntrypoint):
    """Unlike xarray's zarr backend, it leaves no codecs in `encoding`, where `to_zarr` trips on them."""

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: str, *, drop_variables: Any = None, metadata: Mapping[str, Any], read: Reader
    ) -> xr.Dataset:
        stored = [key.removesuffix("/.zarray") for key in metadata if key.endswith("/.zarray")]
        variables = {}
        for name in stored:
            array, attrs = metadata[f"{name}/.zarray"], dict(metadata[f"{name}/.zattrs"])
            dims, dtype = attrs.pop("_ARRAY_DIMENSIONS"), np.dtype(array["dtype"])
            if attrs.pop("_Encoding", None):
                dims, dtype = dims[:-1], np.dtype(object)
            lazy = _LazyArray(read, name, tuple(array["shape"][: len(dims)]), dtype)
            encoding = {"preferred_chunks": dict(zip(dims, array["chunks"], strict=False))}
            variable = xr.Variable(dims, indexing.LazilyIndexedArray(lazy), attrs, encoding)
            variables[variable.attrs.pop("name", name)] = variable
        attrs = dict(metadata[".zattrs"])
        listed = attrs.pop("coordinates", "").split()
        second_labels = [metadata[f"{name}/.zattrs"].get("name", name) for name in listed]
        return xr.Dataset(variables, attrs=attrs).set_coords(second_labels)
