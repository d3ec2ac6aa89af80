"""What is left of a run after a partial copy, a full disk or a machine's crash."""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

from macrosweep.storage.metadata import ZARR_JSON
from macrosweep.storage.store import Store

ALWAYS_READ_BYTES = 256 * 2**20


class Inspection(NamedTuple):
    """The blocks that can be used, and a sentence on what is lost, if anything is."""

    sound_blocks: set[int]
    damage: str | None


def inspect_store(store: Store, *, checksums: bool | None = None) -> Inspection:
    """With `checksums` this reads the whole store. Without, it finds only missing and empty files.

    By default it reads all but a large run whose files still add up to the size that they were sealed with.
    """
    if checksums is None:
        sealed = store.attrs.get("bytes", 0)
        checksums = sealed <= ALWAYS_READ_BYTES or sealed != store.count_bytes()
    names = store.with_values(store.inner_dims())
    written = set(range(len(store.tiling))) if store.is_finished else store.written_blocks()
    sound = store.written_blocks(names)
    if checksums:
        sound = {
            block for block in sound if all(store.is_sound(store.file_of(name, block)) for name in names)
        }
    lost = sum(math.prod(store.tiling.block_shape(block)) for block in written - sound)
    parts = [] if has_labels(store) else ["its labels"]
    parts += [f"{lost:,} of its {math.prod(store.tiling.shape):,} points"] * bool(lost)
    damage = f"{store.name} has missing or damaged files for {' and '.join(parts)}." if parts else None
    return Inspection(sound, damage)


def has_labels(store: Store) -> bool:
    """Whether what `Store.create` wrote is still there: each array's description, and the coordinates."""
    coords = store.with_values(store.arrays.keys() - store.inner_dims().keys())
    description = ".zarray" if store.attrs["format_version"] == 1 else ZARR_JSON
    with store.folder.explaining("read"):
        described = all(store.folder.read(f"{name}/{description}") for name in store.arrays)
    return described and all(store.is_sound(f"{name}/0") for name in coords)


def usable_blocks(store: Store) -> set[int]:
    """The blocks that a sweep need not solve again. Warns of any that are lost."""
    found = inspect_store(store, checksums=True)
    if found.damage:
        warnings.warn(f"{found.damage} What is lost is not reused, but made again.", stacklevel=2)
    return found.sound_blocks
