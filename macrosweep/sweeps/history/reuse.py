"""Find a new run's points among those of earlier runs on the same basis."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Layout, Status
from macrosweep.storage.damage import usable_blocks
from macrosweep.storage.store import Store
from macrosweep.storage.tiling import Indices
from macrosweep.sweeps.history.fingerprint import space_digest, value_changes
from macrosweep.sweeps.load import load_spec
from macrosweep.sweeps.spec.setting_axes import setting_axes
from macrosweep.sweeps.spec.spec import Spec


class ReusedPoints(NamedTuple):
    """Results to copy: `points` of the new run are `source_points` of the run named `run`."""

    run: str
    points: Indices
    source_points: Indices


def fixed_values(spec: Spec) -> dict[str, Any]:
    """What each name that does not vary stands at, given or by default."""
    varying = set(spec.varying_names)
    given = varying | set(spec.parameters) | set(spec.calibrate.free if spec.calibrate else ())
    implied = {name for pair in spec.model.pairs if given & set(pair) for name in pair} - given
    values = {each.name: each.default for each in spec.model.parameters if each.name not in implied}
    values |= {**spec.parameters, "method": spec.settings.solver.method}
    values |= {name: each.value_in(spec.settings) for name, each in setting_axes(spec.model).items()}
    return {name: value for name, value in values.items() if name not in varying}


def _key(value: Any) -> Hashable:
    """Equal for values that solve alike: 1 and 1.0, or a list and a tuple, but not 1 and true."""
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    return ("flag", value) if isinstance(value, bool) else value


class EarlierRun:
    """An earlier run, whose code and settings are known to be the new run's."""

    def __init__(self, store: Store, spec: Spec, layout: Layout) -> None:
        self.store, self.spec, self.layout = store, spec, layout
        self.fixed = fixed_values(spec)

    @classmethod
    def of(cls, store: Store, layout: Layout) -> EarlierRun | None:
        """None if the run's spec no longer gives the points that it holds."""
        try:
            spec = load_spec(store.record("spec"))
        except InputError:
            return None
        return cls(store, spec, layout) if space_digest(spec.space) == store.attrs["points_digest"] else None

    def conflicts(self, fixed: Mapping[str, Any], varying: Sequence[str]) -> list[str]:
        """Values fixed in both runs that differ, which leave no point in common."""
        varying = [*varying, *self.spec.varying_names]
        names = [name for name in {**self.fixed, **fixed} if name not in varying]
        return [
            change
            for name in names
            if _key(self.fixed.get(name)) != _key(fixed.get(name))
            for change in value_changes(self.fixed.get(name), fixed.get(name), name) or [f"{name} changed"]
        ]

    @cached_property
    def _positions(self) -> list[dict[Hashable, int]]:
        """For each dimension, where each combination of its values lies."""
        return [
            {
                row: position
                for position, row in enumerate(
                    zip(*(map(_key, column.tolist()) for column in dimension.columns.values()), strict=True)
                )
            }
            for dimension in self.spec.space.dimensions
        ]

    @cached_property
    def _usable(self) -> Indices:
        return np.array(sorted(usable_blocks(self.store)), dtype=np.int64)

    def locate(self, values: Mapping[str, list[Hashable]], count: int) -> Indices:
        """Each point's flat index in this run, or -1. `values` has a key for every point and name."""
        unset: list[Hashable] = [None] * count
        found = np.ones(count, dtype=bool)
        flat = np.zeros(count, dtype=np.int64)
        others = dict(values)
        for dimension, positions in zip(self.spec.space.dimensions, self._positions, strict=True):
            rows = zip(*(others.pop(name, unset) for name in dimension.columns), strict=True)
            position = np.array([positions.get(row, -1) for row in rows] or -1)
            found &= position >= 0
            flat = flat * len(dimension.values) + position
        for name in others.keys() | self.fixed.keys():
            wanted, column = _key(self.fixed.get(name)), others.get(name, unset)
            if column.count(wanted) < count:
                found &= [each == wanted for each in column]
        if found.any():
            found &= np.isin(self.store.tiling.blocks_of(flat), self._usable)
        return np.where(found, flat, -1)


class Reuse:
    """`earlier` is newest first. With `only_ok`, points that failed are solved again."""

    def __init__(self, spec: Spec, layout: Layout, earlier: Sequence[Store], *, only_ok: bool) -> None:
        self.spec, self.only_ok = spec, only_ok
        self.fixed = fixed_values(spec)
        self.sources: list[EarlierRun] = []
        # By run: why one on the same basis has nothing to reuse.
        self.conflicts: dict[str, list[str]] = {}
        for store in earlier:
            source = EarlierRun.of(store, layout)
            if source is None:
                self.conflicts[store.name] = ["its spec no longer gives the same points"]
            elif conflicts := source.conflicts(self.fixed, spec.varying_names):
                self.conflicts[store.name] = conflicts
            else:
                self.sources.append(source)

    def divide(self, points: Indices) -> tuple[Indices, list[ReusedPoints]]:
        """The points that must be solved, and where to copy the others from."""
        reused = []
        for source in self.sources:
            if not len(points):
                break
            values = {name: [_key(value)] * len(points) for name, value in self.fixed.items()}
            values |= {
                name: list(map(_key, column.tolist()))
                for name, column in self.spec.space.columns(points).items()
            }
            there = source.locate(values, len(points))
            usable = there >= 0
            if self.only_ok and usable.any():
                usable[usable] = source.store.read_points(there[usable], ["status"])["status"] == Status.OK
            if usable.any():
                reused.append(ReusedPoints(source.store.name, points[usable], there[usable]))
                points = points[~usable]
        return points, reused
