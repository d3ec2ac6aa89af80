"""What changed between two runs: in the spec, in the code, and in the results at the points they share."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.storage.store import Store
from macrosweep.storage.tiling import Indices
from macrosweep.sweeps.analysis.derived import stored_settings
from macrosweep.sweeps.history.fingerprint import code_changes, value_changes
from macrosweep.sweeps.spec.space import label

if TYPE_CHECKING:
    from xarray import Dataset

RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 1e-9
# These tell how a point was solved, not what was found.
_DIAGNOSTICS = {
    "status",
    "reason",
    "warning",
    "cycle_batches",
    "correlation_batches",
    "euler_error",
    "mean_euler_error",
    "solved_by",
    "judged_by",
    "nodes",
    "grid_sensitivity",
    "target_gap",
}
_MOST_LINES = 30


@dataclass
class ArrayChange:
    compared: int = 0
    beyond: int = 0
    # A number in one run and NaN in the other.
    unmatched: int = 0
    largest: float = 0.0
    example: str = ""
    example_gap: float = 0.0


@dataclass
class Comparison:
    old: str
    new: str
    spec: list[str]
    code: list[str]
    only_old: int = 0
    only_new: int = 0
    shared: int = 0
    pending: int = 0
    contents: list[str] = field(default_factory=list)
    statuses: Counter[tuple[int, int]] = field(default_factory=Counter)
    arrays: dict[str, ArrayChange] = field(default_factory=dict)

    @property
    def agrees(self) -> bool:
        """Having nothing to compare is no agreement."""
        moved = any(change.beyond or change.unmatched for change in self.arrays.values())
        return self.shared > self.pending and not self.statuses and not moved

    def lines(self) -> list[str]:
        points = f"Points: {self.shared:,} in both, {self.only_old:,} removed, {self.only_new:,} added"
        results = [
            f"status: {Status(old).label} to {Status(new).label} at {count:,} of the points"
            for (old, new), count in sorted(self.statuses.items())
        ]
        same = [name for name, change in self.arrays.items() if not (change.largest or change.unmatched)]
        for name, change in self.arrays.items():
            if name in same:
                continue
            facts = [f"largest change {change.largest:.3g}" if change.largest else "no number changed"]
            if change.beyond:
                share = f"{change.beyond:,} of {change.compared:,} values"
                facts = [f"{share} past the tolerance, most {change.example}"]
            if change.unmatched:
                facts.append(f"{change.unmatched:,} NaN in one run only")
            results.append(f"{name}: {'; '.join(facts)}")
        if same and results:
            results.append(f"the same: {', '.join(same)}")
        verdict = "The shared results agree." if self.agrees else "The results differ."
        return [
            f"From {self.old} to {self.new}",
            *_section("Spec", self.spec),
            *_section("Code", self.code),
            points + (f"; {self.pending:,} of those in both are pending" if self.pending else ""),
            *(_section("Contents", self.contents) if self.contents else []),
            *(_section("Results", results) if self.shared > self.pending else []),
            verdict if self.shared > self.pending else "There is no solved point in both runs to compare.",
        ]


def _section(title: str, items: list[str]) -> list[str]:
    more = [f"... and {len(items) - _MOST_LINES:,} more"] if len(items) > _MOST_LINES else []
    return (
        [f"{title}:", *(f"  {item}" for item in items[:_MOST_LINES] + more)]
        if items
        else [f"{title}: the same"]
    )


def compare_runs(
    old: Store, new: Store, *, rtol: float = RELATIVE_TOLERANCE, atol: float = ABSOLUTE_TOLERANCE
) -> Comparison:
    """Values agree when |old - new| <= atol + rtol max(|old|, |new|). Reads a block at a time."""
    if not (0 <= rtol < math.inf and 0 <= atol < math.inf):
        raise InputError("A tolerance must be a finite number, and not below 0.")
    specs = [run.record("spec") | {"model_source": None} for run in (old, new)]
    files = code_changes(old.record("basis")["code"], new.record("basis")["code"])
    code = [
        *([f"changed: {files}"] if files else []),
        *value_changes(old.record("libraries"), new.record("libraries")),
    ]
    found = Comparison(old.name, new.name, value_changes(*specs), code)

    before, after = _at_fixed_values(old, new), _at_fixed_values(new, old)
    dims = tuple(dim for dim in new.dims if dim in old.dims)
    if before is not None and after is not None:
        pairs = {str(dim): _pairs(before, after, str(dim)) for dim in after.dims if dim in before.dims}
        found.shared = math.prod(len(pairs[dim][0]) for dim in dims)
        found.contents = list(_content_changes(before, after, pairs, dims))
        edges = dict(zip(new.dims, new.tiling.edges, strict=True))
        for piece in itertools.product(*(_split(*pairs[dim], edges[dim]) for dim in dims)):
            places = pairs | dict(zip(dims, piece, strict=True))
            sides = [
                dataset.isel({dim: each[side] for dim, each in places.items()})
                for side, dataset in enumerate((before, after))
            ]
            _compare_piece(found, sides[0], sides[1], dims, rtol, atol)
    found.only_old = math.prod(old.tiling.shape) - found.shared
    found.only_new = math.prod(new.tiling.shape) - found.shared
    return found


def _text(value: Any) -> str:
    """Labels are matched as text, because an axis of numbers turns to text when a word joins it."""
    return label(tuple(value) if isinstance(value, list) else value)


def _at_fixed_values(run: Store, other: Store) -> Dataset | None:
    """`run`, cut at the value where `other` holds fixed what `run` varies. None if it lacks that value."""
    dataset, spec = run.dataset(), other.record("spec")
    fixed = stored_settings(spec) | other.record("defaults") | spec.get("parameters", {})
    fixed["method"] = spec.get("solver", {}).get("method", "newton")
    for dim in set(run.dims) - set(other.dims):
        labels = [_text(each) for each in dataset[dim].values.tolist()]
        if fixed.get(dim) is None or _text(fixed[dim]) not in labels:
            return None
        dataset = dataset.isel({dim: labels.index(_text(fixed[dim]))}, drop=True)
    return dataset


def _pairs(before: Dataset, after: Dataset, dim: str) -> tuple[Indices, Indices]:
    """The positions, in each run, of the labels that both have along a dimension."""
    known = {_text(each): position for position, each in enumerate(before[dim].values.tolist())}
    there = np.array([known.get(_text(each), -1) for each in after[dim].values.tolist()], dtype=np.int64)
    return there[there >= 0], np.flatnonzero(there >= 0)


def _split(old: Indices, new: Indices, edge: int) -> list[tuple[Indices, Indices]]:
    cuts = np.flatnonzero(np.diff(new // edge)) + 1
    return list(zip(np.split(old, cuts), np.split(new, cuts), strict=True)) if len(new) else []


def _content_changes(
    before: Dataset, after: Dataset, pairs: dict[str, tuple[Indices, Indices]], dims: tuple[str, ...]
) -> Iterator[str]:
    for side, (verb, one, other) in enumerate((("removed", before, after), ("added", after, before))):
        if names := [str(name) for name in one.data_vars if name not in other.data_vars]:
            yield f"arrays {verb}: {', '.join(names)}"
        for dim in sorted(pairs.keys() - set(dims)):
            if labels := np.delete(one[dim].values, pairs[dim][side]).tolist():
                yield f"{dim} {verb}: {', '.join(map(str, labels[:10]))}{', ...' * (len(labels) > 10)}"


def _compare_piece(
    found: Comparison, before: Dataset, after: Dataset, dims: tuple[str, ...], rtol: float, atol: float
) -> None:
    old, new = (np.asarray(each["status"].transpose(*dims).values) for each in (before, after))
    final = np.asarray((old != Status.PENDING) & (new != Status.PENDING))
    found.pending += int((~final).sum())
    changed = final & (old != new)
    found.statuses.update(zip(old[changed].tolist(), new[changed].tolist(), strict=True))
    for name, array in after.data_vars.items():
        if name in _DIAGNOSTICS or name not in before or set(before[name].dims) != set(array.dims):
            continue
        if array.dtype.kind not in "fi" or not array.size:
            continue
        a, b = (np.asarray(each[name].transpose(*array.dims).values, float) for each in (before, after))
        live = np.broadcast_to(final.reshape(final.shape + (1,) * (b.ndim - final.ndim)), b.shape)
        change = found.arrays.setdefault(str(name), ArrayChange())
        both = live & np.isfinite(a) & np.isfinite(b)
        change.compared += int(both.sum())
        change.unmatched += int((live & ~both & (a != b) & ~(np.isnan(a) & np.isnan(b))).sum())
        a, b = np.where(both, a, 0.0), np.where(both, b, 0.0)
        gap = np.abs(a - b)
        change.largest = max(change.largest, float(gap.max()))
        allowed = atol + rtol * np.maximum(np.abs(a), np.abs(b))
        change.beyond += int((gap > allowed).sum())
        _keep_example(change, np.where(gap > allowed, gap, 0.0), a, b, array)


def _keep_example(
    change: ArrayChange, gap: NDArray[Any], old: NDArray[Any], new: NDArray[Any], array: Any
) -> None:
    worst = np.unravel_index(gap.argmax(), gap.shape)
    if gap[worst] > change.example_gap:
        where = ", ".join(f"{dim}={array[dim].values[at]}" for dim, at in zip(array.dims, worst, strict=True))
        change.example_gap = float(gap[worst])
        change.example = f"at {where or 'the one point'}: {old[worst]:.9g} to {new[worst]:.9g}"
