"""One run's zarr store: created empty, filled a block at a time, then sealed."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from macrosweep.errors import MacrosweepError
from macrosweep.schema import Coordinate, Layout
from macrosweep.storage.dataset import Arrays, describe, labels
from macrosweep.storage.folder import Folder
from macrosweep.storage.metadata import FORMAT_VERSION, Metadata, StoredArray, mark_as_run
from macrosweep.storage.tiling import Indices, Tiling

if TYPE_CHECKING:
    import xarray as xr


class DamagedStore(MacrosweepError, RuntimeError):
    """A file of a run is missing, or is not as it was written."""


class Store:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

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
        from macrosweep.storage.chunks import add_array, write_chunk

        coords = {**coords, **layout.coords}
        folders = _folder_names([*layout.arrays, *coords])
        attrs = {"format_version": FORMAT_VERSION, **attrs}
        if second := [folders[name] for name, each in coords.items() if (each.dim or name) != folders[name]]:
            attrs["coordinates"] = " ".join(second)
        arrays = {}
        for name, spec in layout.arrays.items():
            inner = layout.shape(name)
            sizes = dict(zip(dims + spec.dims, tiling.shape + inner, strict=True))
            arrays[name] = StoredArray.new(sizes, tiling.edges + inner, spec.dtype, describe(spec))
            add_array(folder / name, arrays[name])
        for name, coordinate in coords.items():
            values, place = labels(coordinate), folders[name]
            about = describe(coordinate) | ({} if place == name else {"name": name})
            sizes = {coordinate.dim or name: len(values)}
            arrays[place] = StoredArray.new(sizes, values.shape, values.dtype, about)
            add_array(folder / place, arrays[place])
            if len(values):
                write_chunk(folder / place / "0", values, arrays[place])
        Metadata(attrs, arrays).write(folder)
        mark_as_run(folder)
        return cls(folder)

    @cached_property
    def _metadata(self) -> Metadata:
        return Metadata.read(self.folder)

    @property
    def arrays(self) -> Mapping[str, StoredArray]:
        """Results and labels, by the names of their folders."""
        return self._metadata.arrays

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self._metadata.attrs)

    def record(self, name: str) -> Any:
        """An attribute that is kept as JSON, or None."""
        return json.loads(self._metadata.attrs.get(name, "null"))

    @property
    def is_finished(self) -> bool:
        return "finished" in self._metadata.attrs

    @property
    def dims(self) -> tuple[str, ...]:
        return self.arrays["status"].dims

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(self.arrays["status"].shape, self.arrays["status"].chunks)

    @cached_property
    def _reading(self) -> Any:
        return self.folder.zarr_store(read_only=True)

    def read(self, name: str, key: tuple[Any, ...] = ()) -> NDArray[Any]:
        """An array at one integer, slice or list for each leading dimension. Raises DamagedStore."""
        import zarr
        from zarr.storage import StorePath

        from macrosweep.storage.chunks import CheckedReads, decoded

        checked = CheckedReads(self._reading, self.attrs["format_version"])
        array = zarr.Array.from_dict(StorePath(checked, name), dict(self.arrays[name].document))
        with self.folder.explaining("read"):
            try:
                values = np.asarray(array.oindex[key] if key else array[...])
            except (RuntimeError, ValueError) as error:
                raise DamagedStore(f"{self.folder / name} is damaged: {error}") from None
        if lost := self._lost(name, checked.faults):
            raise DamagedStore(
                f"{self.folder / min(lost)} is missing or damaged. Restore it from a copy, or delete it "
                "and run the spec again to solve its points."
            )
        return decoded(values)

    def _lost(self, name: str, faults: list[str]) -> list[str]:
        """Those of the unreadable chunks that should be there: a pending block's need not be."""
        if not faults or self.is_finished or name not in self.inner_dims():
            return faults
        written = self.written_blocks()
        # A writer may have finished the block since the first look.
        return [file for file in faults if self._block_of(file) in written and not self.is_sound(file)]

    def is_sound(self, file: str) -> bool:
        """Whether a chunk's file, such as "cycle/0.1.0.0", is there and is as it was written."""
        from macrosweep.storage.chunks import is_sound

        with self.folder.explaining("read"), suppress(FileNotFoundError):
            return is_sound(self.folder.fs.cat_file((self.folder / file).url), self.attrs["format_version"])
        return False

    def _block_of(self, file: str) -> int:
        position = tuple(map(int, file.rpartition("/")[2].split(".")[: len(self.dims)]))
        return int(np.ravel_multi_index(position, self.tiling.counts)) if position else 0

    def file_of(self, name: str, block: int) -> str:
        inner = len(self.arrays[name].shape) - len(self.dims)
        return f"{name}/{'.'.join(map(str, self.tiling.position(block) + (0,) * inner)) or 0}"

    def with_values(self, names: Iterable[str]) -> list[str]:
        """An array with an empty dimension has no files."""
        return [name for name in names if 0 not in self.arrays[name].shape]

    def labels(self, dim: str) -> NDArray[Any]:
        return self.read(
            next(name for name, each in self.arrays.items() if each.attrs.get("name", name) == dim)
        )

    def inner_dims(self) -> dict[str, list[str]]:
        """Each result array's dimensions after the grid's."""
        second_labels = self.attrs.get("coordinates", "").split()
        return {
            name: list(each.value_dims[len(self.dims) :])
            for name, each in self.arrays.items()
            if each.dims != (name,) and name not in second_labels
        }

    def describe_point(self, point: int) -> str:
        """A flat index as labels, such as "benefit=0.93, ces_sigma=0.5"."""
        pairs = zip(self.dims, np.unravel_index(point, self.tiling.shape), strict=True)
        return ", ".join(f"{dim}={self.labels(dim)[position]}" for dim, position in pairs)

    def write_block(self, block: int, arrays: Arrays) -> None:
        """`status` goes last, so a block that has one is whole."""
        from macrosweep.storage.chunks import write_chunk

        shape = self.tiling.block_shape(block)
        with self.folder.explaining("write to"):
            for name in sorted(self.with_values(arrays), key=lambda name: name == "status"):
                values = arrays[name].reshape(shape + arrays[name].shape[1:])
                write_chunk(self.folder / self.file_of(name, block), values, self.arrays[name])

    def read_block(self, block: int, names: Iterable[str]) -> Arrays:
        """Each array with one leading axis, over the block's points."""
        region, size = self.tiling.region(block), len(self.tiling.points(block))
        arrays = {name: self.read(name, region) for name in names}
        return {name: values.reshape(size, *values.shape[len(region) :]) for name, values in arrays.items()}

    def read_points(self, points: Indices, names: Iterable[str]) -> Arrays:
        names = list(names)
        blocks = self.tiling.blocks_of(points)
        arrays: Arrays = {}
        for block in np.unique(blocks):
            wanted = blocks == block
            rows = np.searchsorted(self.tiling.points(block), points[wanted])
            for name, values in self.read_block(block, names).items():
                if name not in arrays:
                    arrays[name] = np.empty((len(points), *values.shape[1:]), values.dtype)
                arrays[name][wanted] = values[rows]
        return arrays

    def written_blocks(self, names: Iterable[str] = ("status",)) -> set[int]:
        """The blocks that have a chunk in each of these arrays. A machine's crash can leave empty files."""
        blocks = set(range(len(self.tiling)))
        for name in self.with_values(names):
            with self.folder.explaining("read"):
                files = (self.folder / name).sizes()
            blocks = {block for block in blocks if files.get(self.file_of(name, block).rpartition("/")[2])}
        return blocks

    def count_bytes(self) -> int:
        """The size of the results' chunks, from listing them."""
        with self.folder.explaining("read"):
            listings = [(self.folder / name).sizes() for name in self.inner_dims()]
        return sum(size for each in listings for file, size in each.items() if file[-1].isdecimal())

    def remove_drafts(self, names: Iterable[str]) -> None:
        """Delete the half-written files that a killed writer left."""
        for folder in (self.folder, *(self.folder / name for name in names)):
            for file in folder.sizes():
                if file.endswith(".partial"):
                    folder.remove(file)

    def seal(self, attrs: Mapping[str, Any]) -> None:
        """Add the closing attributes. Nothing in the store changes after this."""
        metadata = Metadata({**self.attrs, **attrs, "bytes": self.count_bytes()}, self.arrays)
        with self.folder.explaining("write to"):
            metadata.write(self.folder)
        self._metadata = metadata

    def dataset(self, chunks: Any = None) -> xr.Dataset:
        """The run, lazily: indexing reads only the chunks that it touches."""
        import xarray as xr

        from macrosweep.storage.lazy import LazyBackend

        stored = {"metadata": self._metadata, "read": self.read}
        return xr.open_dataset(self.folder.url, engine=LazyBackend, chunks=chunks, backend_kwargs=stored)


def _folder_names(names: list[str]) -> dict[str, str]:
    """Some file systems ignore letter case, so after `r` the name `R` is stored as `R.2`."""
    seen: Counter[str] = Counter()
    folders = {}
    for name in names:
        seen[name.casefold()] += 1
        folders[name] = name if seen[name.casefold()] == 1 else f"{name}.{seen[name.casefold()]}"
    return folders
