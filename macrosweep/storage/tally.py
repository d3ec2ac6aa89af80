"""How a run's points ended, added up block by block so that no whole array is ever held."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from macrosweep.schema import Status
from macrosweep.storage.dataset import Arrays
from macrosweep.storage.store import Store
from macrosweep.storage.tiling import Indices


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    # For each kind of failure, its first point (as a flat index) and that point's reason.
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    largest_euler_error: float | None = None

    @classmethod
    def of_block(cls, points: Indices, arrays: Arrays) -> Tally:
        tally = cls()
        for code, first, count in zip(
            *np.unique(arrays["status"], return_index=True, return_counts=True), strict=True
        ):
            status = Status(int(code))
            tally.counts[status.label] = int(count)
            if status not in (Status.OK, Status.PENDING):
                tally.examples[status.label] = (int(points[first]), str(arrays["reason"][first]))
        errors = arrays["euler_error"][(arrays["status"] == Status.OK) & np.isfinite(arrays["euler_error"])]
        tally.largest_euler_error = float(errors.max()) if errors.size else None
        return tally

    @classmethod
    def of_stored(cls, store: Store, blocks: Iterable[int]) -> Tally:
        tally = cls()
        for block in blocks:
            arrays = store.read_block(block, ("status", "reason", "euler_error"))
            tally.add(cls.of_block(store.tiling.points(block), arrays))
        return tally

    def add(self, other: Tally) -> None:
        self.counts.update(other.counts)
        for label, example in other.examples.items():
            self.examples[label] = min(example, self.examples.get(label, example))
        errors = [each.largest_euler_error for each in (self, other) if each.largest_euler_error is not None]
        self.largest_euler_error = max(errors, default=None)

    def to_dict(self, store: Store) -> dict[str, Any]:
        return {
            "counts": {each.label: self.counts[each.label] for each in Status if self.counts[each.label]},
            "examples": {
                label: {"point": store.describe_point(index), "reason": reason}
                for label, (index, reason) in sorted(self.examples.items())
            },
            "largest_euler_error": self.largest_euler_error,
        }


def summarise(store: Store) -> dict[str, Any]:
    """A finished run's stored summary, or the count so far of an unfinished one."""
    if store.is_finished:
        return dict(store.record("summary"))
    tally = Tally.of_stored(store, sorted(store.written_blocks(("status", "reason", "euler_error"))))
    tally.counts[Status.PENDING.label] += int(np.prod(store.tiling.shape)) - tally.counts.total()
    return tally.to_dict(store)
