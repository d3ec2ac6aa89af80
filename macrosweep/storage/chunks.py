"""How arrays are encoded in a store's files, and how a lost or damaged file is noticed."""

from __future__ import annotations

import json
import os
import uuid
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc
from numpy.typing import NDArray
from zarr.storage import WrapperStore

from macrosweep.storage.folder import Folder
from macrosweep.storage.metadata import BLOSC_LEVEL, BLOSC_NAME, TEXT_BYTES, ZARR_JSON, StoredArray

_ELLIPSIS = "…".encode()


def add_array(folder: Folder, array: StoredArray) -> None:
    """Make an array's folder, with its description and no chunks."""
    if folder.is_local:
        os.makedirs(folder.url, exist_ok=True)
    _write(folder / ZARR_JSON, json.dumps(array.document).encode())


def write_chunk(file: Folder, values: NDArray[Any], array: StoredArray) -> None:
    """Write one whole chunk. Through zarr it takes far longer."""
    if array.is_characters:
        values = _characters(values)
    padded = np.zeros(array.chunks, array.dtype)
    padded[tuple(map(slice, values.shape))] = values
    content = Blosc(BLOSC_NAME, BLOSC_LEVEL, Blosc.SHUFFLE).encode(padded)
    _write(file, content + _checksum(content))


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")


def _write(file: Folder, content: bytes) -> None:
    if not file.is_local:
        file.fs.pipe_file(file.url, content)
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
    return len(content) > 4 and content[-4:] == _checksum(content[:-4])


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
