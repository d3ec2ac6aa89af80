"""What a store says of itself and its arrays, in zarr's JSON. Our format 1 is zarr's 2, and our 2 its 3.

We write the JSON ourselves: zarr would warn, at every run, of consolidated metadata and fixed-width text.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.storage.folder import Folder

FORMAT_VERSION = 2
# A folder is a run once it has this file. It holds all the metadata of format 1. In later formats it holds
# only the version, from which an earlier release knows to ask for an upgrade.
MARKER = ".zmetadata"
ZARR_JSON = "zarr.json"
# Text is kept as rows of characters, as in netCDF. xarray reads those as Python strings, which all its
# operations accept, while zarr's own strings break `where`, `max`, `merge` and `reindex`.
TEXT_BYTES = 1024
BLOSC_NAME, BLOSC_LEVEL = "lz4", 5
_STRING_TYPES = {"S": "null_terminated_bytes", "U": "fixed_length_utf32"}


@dataclass(frozen=True)
class StoredArray:
    """An array as its files hold it. `document` is the same description, in the form that zarr reads."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    document: dict[str, Any]

    @classmethod
    def new(
        cls, sizes: dict[str, int], chunks: tuple[int, ...], dtype: Any, attrs: dict[str, Any]
    ) -> StoredArray:
        """An array of numbers, of labels or, if `dtype` is "str", of text."""
        if isinstance(dtype, str) and dtype == "str":
            sizes, chunks = sizes | {f"string{TEXT_BYTES}": TEXT_BYTES}, (*chunks, TEXT_BYTES)
            dtype, attrs = "S1", attrs | {"_Encoding": "utf-8"}
        dtype = np.dtype(dtype)
        data_type = dtype.name
        if dtype.kind in _STRING_TYPES:
            data_type = _named(_STRING_TYPES[dtype.kind], length_bytes=dtype.itemsize)
        blosc = {"cname": BLOSC_NAME, "clevel": BLOSC_LEVEL, "shuffle": "shuffle", "blocksize": 0}
        return cls.from_zarr_3(
            {
                "zarr_format": 3,
                "node_type": "array",
                "dimension_names": list(sizes),
                "shape": list(sizes.values()),
                "data_type": data_type,
                "fill_value": {"f": "NaN", "b": False, "S": "", "U": ""}.get(dtype.kind, 0),
                "chunk_grid": _named("regular", chunk_shape=[max(1, edge) for edge in chunks]),
                "chunk_key_encoding": _named("v2", separator="."),
                "codecs": [
                    _named("bytes", endian="little"),
                    _named("blosc", typesize=dtype.itemsize, **blosc),
                    {"name": "crc32c"},
                ],
                "attributes": attrs,
            }
        )

    @classmethod
    def from_zarr_3(cls, document: dict[str, Any]) -> StoredArray:
        dtype = document["data_type"]
        if isinstance(dtype, dict):
            length = dtype["configuration"]["length_bytes"]
            dtype = f"S{length}" if dtype["name"] == _STRING_TYPES["S"] else f"U{length // 4}"
        dims, shape = tuple(document["dimension_names"]), tuple(document["shape"])
        chunks = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        return cls(dims, shape, chunks, np.dtype(dtype), document["attributes"], document)

    @classmethod
    def from_zarr_2(cls, document: dict[str, Any], attrs: dict[str, Any]) -> StoredArray:
        dims, shape = tuple(attrs.pop("_ARRAY_DIMENSIONS")), tuple(document["shape"])
        return cls(dims, shape, tuple(document["chunks"]), np.dtype(document["dtype"]), attrs, document)

    @property
    def is_characters(self) -> bool:
        return self.dtype.kind == "S"

    @property
    def value_dims(self) -> tuple[str, ...]:
        """The dimensions that are left once characters are joined into strings."""
        return self.dims[:-1] if self.is_characters else self.dims


def _named(name: str, **configuration: Any) -> Any:
    return {"name": name, "configuration": configuration}


@dataclass(frozen=True)
class Metadata:
    """A run's attributes, and its arrays by the names of their folders."""

    attrs: dict[str, Any]
    arrays: Mapping[str, StoredArray]

    @classmethod
    def read(cls, folder: Folder) -> Metadata:
        file = MARKER
        try:
            with folder.explaining("read"):
                entries = json.loads(folder.read(file) or "")["metadata"]
                version = int(entries[".zattrs"]["format_version"])
                if version == 1:
                    return cls._from_zarr_2(entries)
                if version == FORMAT_VERSION:
                    file = ZARR_JSON
                    return cls._from_zarr_3(json.loads(folder.read(file) or ""))
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{folder} is not a macrosweep run, or its {file} is damaged.") from None
        raise MacrosweepError(
            f"{folder} is in format version {version}, and this macrosweep reads versions up to "
            f"{FORMAT_VERSION}. Upgrade macrosweep to use it."
        )

    @classmethod
    def _from_zarr_2(cls, entries: dict[str, Any]) -> Metadata:
        names = [key.removesuffix("/.zarray") for key in entries if key.endswith("/.zarray")]
        arrays = {
            name: StoredArray.from_zarr_2(entries[f"{name}/.zarray"], entries[f"{name}/.zattrs"])
            for name in names
        }
        return cls(entries[".zattrs"], arrays)

    @classmethod
    def _from_zarr_3(cls, root: dict[str, Any]) -> Metadata:
        documents = root["consolidated_metadata"]["metadata"]
        return cls(root["attributes"], {name: StoredArray.from_zarr_3(documents[name]) for name in documents})

    def write(self, folder: Folder) -> None:
        """Replace the root's metadata whole: what it says is the truth about the run."""
        documents = {name: self.arrays[name].document for name in sorted(self.arrays)}
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self.attrs,
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": documents},
        }
        folder.write(ZARR_JSON, json.dumps(root))


def mark_as_run(folder: Folder) -> None:
    folder.write(MARKER, json.dumps({"metadata": {".zattrs": {"format_version": FORMAT_VERSION}}}))
