"""How arrays are encoded in a store's files, and how a lost or damaged file is noticed."""

from __future__ import annotations

import os
import uuid
import zlib
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import WrapperStore

from macrosweep.storage.folder import Folder

# Text is kept as rows of characters, as in netCDF. xarray reads those as Python strings, which all its
# operations accept, while zarr's own strings break `where`, `max`, `merge` and `reindex`.
TEXT_BYTES = 1024
_ELLIPSIS = "…".encode()


def add_array(
    group: zarr.Group,
    name: str,
    sizes: dict[str, int],
    chunks: tuple[int, ...],
    dtype: Any,
    attrs: dict[str, Any],
) -> Any:
    """Create an array of numbers, of labels or, if `dtype` is "str", of text."""
    if isinstance(dtype, str) and dtype == "str":
        sizes, chunks = sizes | {f"string{TEXT_BYTES}": TEXT_BYTES}, (*chunks, TEXT_BYTES)
        dtype, attrs = "S1", attrs | {"_Encoding": "utf-8"}
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=tuple(max(1, edge) for edge in chunks),
        dtype=dtype,
        # xarray masks whatever equals the fill value, which would turn `status` into floats.
        fill_value=np.nan if np.dtype(dtype) == np.float64 else None,
        # The checksum is applied last, so that it covers the file as it is stored.
        filters=[numcodecs.Blosc("lz4", clevel=5, shuffle=numcodecs.Blosc.SHUFFLE)],
        compressors=numcodecs.CRC32(),
        attributes={**attrs, "_ARRAY_DIMENSIONS": list(sizes)},
        config={"write_empty_chunks": True},
    )


def write_chunk(file: Folder, values: NDArray[Any], array: dict[str, Any]) -> None:
    """Write one whole chunk of the array whose `.zarray` is given. Through zarr it takes far longer."""
    if array["dtype"] == "|S1":
        values = _characters(values)
    content: Any = np.zeros(array["chunks"], array["dtype"])
    content[tuple(map(slice, values.shape))] = values
    for codec in (*array["filters"], array["compressor"]):
        content = numcodecs.get_codec(codec).encode(content)
    if not file.is_local:
        file.fs.pipe_file(file.url, bytes(content))
        return
    # Readers see the whole file or none. It is not synced to the disk, since a crash's damage is detected.
    draft = Path(f"{file}.{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(content)
        os.replace(draft, file.url)
    finally:
        draft.unlink(missing_ok=True)


def _characters(values: NDArray[Any]) -> NDArray[Any]:
    rows = np.array([_fitted(text.encode(errors="replace")) for text in values.flat], f"S{TEXT_BYTES}")
    return rows.view("S1").reshape(*values.shape, TEXT_BYTES)


def _fitted(text: bytes) -> bytes:
    if len(text) <= TEXT_BYTES:
        return text
    return text[: TEXT_BYTES - len(_ELLIPSIS)].decode(errors="ignore").encode() + _ELLIPSIS


def decoded(values: NDArray[Any]) -> NDArray[Any]:
    """Numbers and labels as they are, and the text of either format as Python's strings."""
    if values.dtype.kind != "S":
        return values.astype(object) if values.dtype.kind == "T" else values
    rows = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    texts, filled = np.full(rows.shape, "", object), values[..., 0] != b""
    texts[filled] = [row.decode() for row in rows[filled]]
    return texts


def is_sound(content: bytes | None, format_version: int) -> bool:
    """Whether a chunk's file is as it was written. Format 1 has only Blosc's record of its length."""
    if not content:
        return False
    if format_version == 1:
        return int.from_bytes(content[12:16], "little") == len(content)
    return len(content) > 4 and int.from_bytes(content[:4], "little") == zlib.crc32(memoryview(content)[4:])


class CheckedReads(WrapperStore[Any]):
    """Lists in `faults` the chunks that are lost or damaged, which zarr would fill in silently.

    It does not raise, because zarr would then leave its other reads running.
    """

    def __init__(self, store: Any, format_version: int) -> None:
        super().__init__(store)
        self.format_version = format_version
        self.faults: list[str] = []

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await self._store.get(key, prototype)
        if chunk is not None and is_sound(chunk.to_bytes(), self.format_version):
            return chunk
        self.faults.append(key)
        return None
