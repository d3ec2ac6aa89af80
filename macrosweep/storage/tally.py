"""How a run's points ended, added up block by block so that no whole array is ever held."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from macrosweep.schema import Standard, Status
from macrosweep.storage.dataset import Arrays
from macrosweep.storage.store import Store
from macrosweep.storage.tiling import Indices

# A point is worth a warning when its periods have several equilibria more often than this.
AMBIGUOUS_SHARE = 1e-4
MOST_WARNINGS = 10
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(e[-+]?\d+)?")
_TALLIED = (
    "status",
    "reason",
    "warning",
    "euler_error",
    "mean_euler_error",
    "judged_by",
    "multiplicity_share",
)


class Warned(NamedTuple):
    """How many points have one kind of warning, the first of them, and its text there."""

    points: int
    first: int
    text: str


def kind_of(message: str) -> str:
    """Reasons or warnings that differ only in their numbers are of one kind."""
    return _NUMBER.sub("#", message)


def count_warnings(texts: NDArray[Any], points: Indices | None = None) -> dict[str, Warned]:
    """By kind, among the `warning` of some points. `first` is one of `points`, or else a position."""
    kinds: dict[str, Warned] = {}
    for position in np.flatnonzero(texts != "").tolist():
        for text in str(texts[position]).splitlines():
            _add_warning(kinds, Warned(1, position if points is None else int(points[position]), text))
    return kinds


def _add_warning(kinds: dict[str, Warned], new: Warned) -> None:
    kind = kind_of(new.text)
    old = kinds.get(kind, new._replace(points=0))
    kinds[kind] = Warned(old.points + new.points, *min(old[1:], new[1:]))


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    # For each kind of failure, its first point (as a flat index) and that point's reason.
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    # Among the ok points: how many are "kinked", "unjudged" or "ambiguous", and the largest errors.
    kinds: Counter[str] = field(default_factory=Counter)
    errors: dict[str, float] = field(default_factory=dict)
    warnings: dict[str, Warned] = field(default_factory=dict)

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
        ok = arrays["status"] == Status.OK
        if "warning" in arrays:
            tally.warnings = count_warnings(arrays["warning"], points)
        kinked = ok & (arrays.get("judged_by", Standard.NONE) == Standard.MEAN_ERROR)
        tally.kinds["kinked"] = int(kinked.sum())
        tally.kinds["unjudged"] = int((ok & (arrays.get("judged_by", -1) == Standard.NONE)).sum())
        tally.kinds["ambiguous"] = int((ok & (arrays.get("multiplicity_share", 0) > AMBIGUOUS_SHARE)).sum())
        # At a kink it is the mean error that decides, and the largest may sit on a jump.
        for key, name, where in (
            ("largest_euler_error", "euler_error", ok & ~kinked),
            ("largest_mean_error_at_kinks", "mean_euler_error", kinked),
        ):
            if where.any() and np.isfinite(arrays[name][where]).any():
                tally.errors[key] = float(np.nanmax(arrays[name][where]))
        return tally

    @classmethod
    def of_stored(cls, store: Store, blocks: Iterable[int]) -> Tally:
        tally = cls()
        names = [name for name in store.inner_dims() if name in _TALLIED]
        for block in blocks:
            arrays = store.read_block(block, names)
            tally.add(cls.of_block(store.tiling.points(block), arrays))
        return tally

    def add(self, other: Tally) -> None:
        self.counts.update(other.counts)
        for label, example in other.examples.items():
            self.examples[label] = min(example, self.examples.get(label, example))
        self.kinds.update(other.kinds)
        for key, error in other.errors.items():
            self.errors[key] = max(error, self.errors.get(key, error))
        for warned in other.warnings.values():
            _add_warning(self.warnings, warned)

    def to_dict(self, store: Store) -> dict[str, Any]:
        warnings = [
            {"count": count, "point": store.describe_point(first), "text": text}
            for count, first, text in sorted(
                self.warnings.values(), key=lambda each: (-each.points, each[1:])
            )
        ]
        return {
            "counts": {each.label: self.counts[each.label] for each in Status if self.counts[each.label]},
            "examples": {
                label: {"point": store.describe_point(index), "reason": reason}
                for label, (index, reason) in sorted(self.examples.items())
            },
            **+self.kinds,
            **self.errors,
            **({"warnings": warnings[:MOST_WARNINGS]} if warnings else {}),
        }


def summarise(store: Store) -> dict[str, Any]:
    """A finished run's stored summary, or the count so far of an unfinished one."""
    if store.is_finished:
        return dict(store.record("summary"))
    tally = Tally.of_stored(store, sorted(store.written_blocks(store.inner_dims())))
    tally.counts[Status.PENDING.label] += int(np.prod(store.tiling.shape)) - tally.counts.total()
    return tally.to_dict(store)
