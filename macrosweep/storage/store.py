"""One run's zarr store: created empty, filled a block at a time, then sealed."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Coordinate, Layout
from macrosweep.storage.dataset import Arrays, describe, labels
from macrosweep.storage.folder import Folder
from macrosweep.storage.tiling import Indices, Tiling

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
# Written last, and replaced whole: what it says is the truth about the run.
METADATA = ".zmetadata"
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}


class Store:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._arrays: dict[str, Any] = {}

    @classmethod
    def create(
        cls,
        folder: Folder,
        dims: tuple[str, ...],
        coords: Mapping[str, Coordinate],
        layout: Layout,
        tiling: Tiling,
        attrs: Mapping[str, Any],
    ) -> Store:
        """Write the labels and no results: every point reads as pending."""
        import zarr

        coords = {**coords, **layout.coords}
        attrs = {"format_version": FORMAT_VERSION, **attrs}
        if second_labels := [name for name, each in coords.items() if each.dim not in (None, name)]:
            attrs["coordinates"] = " ".join(second_labels)
        # Format 3 has no standard yet for consolidated metadata or for text, and warns of both.
        group = zarr.create_group(folder.zarr_store(read_only=False), zarr_format=2, attributes=attrs)
        for name, coordinate in coords.items():
            values = labels(coordinate)
            along = (coordinate.dim or name,)
            array = _add_array(
                group, name, along, values.shape, values.shape, values.dtype, describe(coordinate)
            )
            array[...] = values
        for name, spec in layout.arrays.items():
            inner = layout.shape(name)
            dtype = str if spec.dtype == "str" else np.dtype(spec.dtype)
            _add_array(
                group,
                name,
                dims + spec.dims,
                tiling.shape + inner,
                tiling.edges + inner,
                dtype,
                describe(spec),
            )
        zarr.consolidate_metadata(group.store, zarr_format=2)
        return cls(folder)

    @cached_property
    def _metadata(self) -> dict[str, Any]:
        with self.folder.explaining("read"):
            text = self.folder.read(METADATA)
        try:
            metadata: dict[str, Any] = json.loads(text or "")["metadata"]
            version = int(metadata[".zattrs"]["format_version"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.folder} is not a macrosweep run, or its {METADATA} is damaged."
            ) from None
        if version > FORMAT_VERSION:
            raise MacrosweepError(
                f"{self.folder} is in format version {version}, and this macrosweep reads versions up to "
                f"{FORMAT_VERSION}. Upgrade macrosweep to use it."
            )
        return metadata

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self._metadata[".zattrs"])

    def record(self, name: str) -> Any:
        """An attribute that is kept as JSON, or None."""
        return json.loads(self._metadata[".zattrs"].get(name, "null"))

    @property
    def is_finished(self) -> bool:
        return "finished" in self._metadata[".zattrs"]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self._metadata["status/.zattrs"]["_ARRAY_DIMENSIONS"])

    @cached_property
    def tiling(self) -> Tiling:
        status = self._metadata["status/.zarray"]
        return Tiling(tuple(status["shape"]), tuple(status["chunks"]))

    def _array(self, name: str) -> Any:
        import zarr

        if name not in self._arrays:
            store = self.folder.zarr_store(read_only=self.is_finished)
            array = zarr.open_array(store, path=name, mode="r" if self.is_finished else "r+", zarr_format=2)
            # A chunk's file is the evidence that it was written, so even an all-NaN one gets a file.
            self._arrays[name] = array.with_config({"write_empty_chunks": True})
        return self._arrays[name]

    def labels(self, dim: str) -> NDArray[Any]:
        with self.folder.explaining("read"):
            return np.asarray(self._array(dim)[:])

    def inner_dims(self) -> dict[str, list[str]]:
        """Each result array's dimensions after the grid's."""
        second_labels = self.attrs.get("coordinates", "").split()
        every = {
            key.removesuffix("/.zattrs"): value["_ARRAY_DIMENSIONS"]
            for key, value in self._metadata.items()
            if key.endswith("/.zattrs")
        }
        return {
            name: dims[len(self.dims) :]
            for name, dims in every.items()
            if dims != [name] and name not in second_labels
        }

    def describe_point(self, point: int) -> str:
        """A flat index as labels, such as "benefit=0.93, ces_sigma=0.5"."""
        pairs = zip(self.dims, np.unravel_index(point, self.tiling.shape), strict=True)
        return ", ".join(f"{dim}={self.labels(dim)[position]}" for dim, position in pairs)

    def write_block(self, block: int, arrays: Arrays) -> None:
        """`status` goes last, so a block that has one is whole."""
        region, shape = self.tiling.region(block), self.tiling.block_shape(block)
        with self.folder.explaining("write to"):
            for name in sorted(arrays, key=lambda name: name == "status"):
                if arrays[name].size:
                    self._array(name)[(*region, ...)] = arrays[name].reshape(shape + arrays[name].shape[1:])

    def read_block(self, block: int, names: Iterable[str]) -> Arrays:
        """Each array with one leading axis, over the block's points."""
        region, size = self.tiling.region(block), len(self.tiling.points(block))
        arrays = {}
        with self.folder.explaining("read"):
            for name in names:
                try:
                    values = np.asarray(self._array(name)[(*region, ...)])
                except (RuntimeError, ValueError) as error:
                    raise MacrosweepError(f"{self.folder / name} is damaged: {error}") from None
                arrays[name] = values.reshape(size, *values.shape[len(region) :])
        return arrays

    def read_points(self, points: Indices, names: Iterable[str]) -> Arrays:
        names = list(names)
        blocks = self.tiling.blocks_of(points)
        arrays: Arrays = {}
        for block in np.unique(blocks):
            wanted = blocks == block
            rows = np.searchsorted(self.tiling.points(block), points[wanted])
            for name, values in self.read_block(block, names).items():
                if name not in arrays:
                    dtype = object if values.dtype.kind in "UT" else values.dtype
                    arrays[name] = np.empty((len(points), *values.shape[1:]), dtype)
                arrays[name][wanted] = values[rows]
        return arrays

    def written_blocks(self, names: Iterable[str] = ("status",)) -> set[int]:
        """The blocks that have a chunk in each of these arrays. A machine's crash can leave empty files."""
        if self.is_finished:
            return set(range(len(self.tiling)))
        depth = len(self.dims)
        positions: set[tuple[str, ...]] | None = None
        for name in names:
            if 0 in self._metadata[f"{name}/.zarray"]["shape"]:
                continue
            with self.folder.explaining("read"):
                files = (self.folder / name).sizes()
            found = {
                tuple(file.split(".")[:depth])
                for file, size in files.items()
                if size and file.replace(".", "").isdecimal()
            }
            positions = found if positions is None else positions & found
        return {
            int(np.ravel_multi_index(tuple(map(int, position)), self.tiling.counts)) if depth else 0
            for position in positions or ()
        }

    def remove_drafts(self, names: Iterable[str]) -> None:
        """Delete the half-written files that a killed writer left."""
        for folder in (self.folder, *(self.folder / name for name in names)):
            for file in folder.sizes():
                if file.endswith(".partial"):
                    folder.remove(file)

    def seal(self, attrs: Mapping[str, Any]) -> None:
        """Add the closing attributes. Nothing in the store changes after this."""
        metadata = self._metadata | {".zattrs": self.attrs | dict(attrs)}
        with self.folder.explaining("write to"):
            self.folder.write(".zattrs", json.dumps(metadata[".zattrs"], indent=1))
            self.folder.write(METADATA, json.dumps({"metadata": metadata, "zarr_consolidated_format": 1}))
        self._metadata = metadata

    def dataset(self, chunks: Any = None) -> xr.Dataset:
        """The run, lazily: indexing reads only the chunks that it touches."""
        import xarray as xr

        self._metadata  # noqa: B018 - refuses what is no run, or is too new
        with self.folder.explaining("read"):
            store = self.folder.zarr_store(read_only=True)
            dataset: xr.Dataset = xr.open_dataset(
                store, engine="zarr", chunks=chunks, consolidated=True, zarr_format=2
            )
        dataset.encoding["source"] = self.folder.url
        return dataset


def _add_array(
    group: Any,
    name: str,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    attrs: dict[str, Any],
) -> Any:
    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(max(1, edge) for edge in chunks),
        dtype=dtype,
        # xarray masks whatever equals the fill value, which would turn `status` into floats.
        fill_value=np.nan if dtype == np.float64 else None,
        compressors=_COMPRESSOR,
        attributes={**attrs, "_ARRAY_DIMENSIONS": list(dims)},
        config={"write_empty_chunks": True},
    )
