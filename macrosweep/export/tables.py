"""A sweep as rows, read a slab at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xarray import Dataset

from macrosweep.errors import InputError, suggest
from macrosweep.labels import split_name
from macrosweep.schema import Layout, Status, start_name
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.derived import fitted_names
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import slabs
from macrosweep.sweeps.expressions.parser import parse_quantity
from macrosweep.sweeps.expressions.references import Reference, labels_of, parse_reference

CELLS_PER_SLAB = 4_000_000
# While it is read, a text takes as much memory as this many numbers.
TEXT_CELLS = 128
_TEXTS = ("reason", "warning")
# These say why a point failed, so they are kept for it. Its statistics are not.
DIAGNOSTICS = ("euler_error", "mean_euler_error", "parameters", "target_gap")
_PATTERN = re.compile(r"(\w+|\*)(\.(\w+|\*))*")


class Column(NamedTuple):
    """A column of numbers: one stored number, or else an expression. `label` is for `Labels.statistic`."""

    name: str
    long_name: str
    units: str | None
    source: Reference | str
    label: str


class Table:
    """One row a point: its axes, its status, the chosen columns, and the reason for a failure.

    If any point has a warning, that is the last column.

    A column is a reference, an expression, an array (`cycle`), a pattern (`cycle.u.*`), or any single
    one of these under a name (`SD of u: 100 * cycle.u.std`). By default there is a column for every
    number that is not part of a policy or a path.
    """

    def __init__(self, ds: Dataset, columns: Sequence[str] = (), *, solved: bool = False) -> None:
        self.results, self.solved = Results(ds), solved
        self.keys = list(self.results.axes)
        layout = self.results.layout
        self._named = columns
        flagged = [name for name, spec in layout.arrays.items() if spec.flags and not spec.dims]
        wanted = list(columns) or _plain_arrays(layout) + flagged
        # Arrays of codes, such as `solved_by`, which are written as their words.
        self.words = [name for name in flagged if name in wanted and name != "status"]
        numbers = [text for text in wanted if text not in (*flagged, *self.keys, "status", *_TEXTS)]
        # A parameter that the cases start is shown beside its starting value.
        started = [name for name in fitted_names(ds) if start_name(name) in self.keys and "parameters" in ds]
        found = [self._expand(name)[0]._replace(name=name) for name in started]
        found += [column for text in numbers if text not in started for column in self._expand(text)]
        self.columns = list({(column.name, column.source): column for column in found}.values())
        seen: set[str] = set()
        for name in (*self.keys, "status", *self.words, *(column.name for column in self.columns), *_TEXTS):
            if name in seen:
                raise InputError(f"Two columns are called {name!r}.")
            seen.add(name)

    @cached_property
    def texts(self) -> list[str]:
        """The last columns."""
        ds, wanted = self.results.ds, ("reason", *self._named)
        return [name for name in _TEXTS if name in ds and (name in wanted or _has_text(ds, name))]

    @property
    def row_count(self) -> int:
        return int(self._rows(self.results).sum())

    def _rows(self, part: Results) -> Array:
        return part.solved if self.solved else part.present

    @property
    def descriptions(self) -> dict[str, tuple[str, str | None]]:
        """The long name and units of each axis and column."""
        axes = {name: (axis.long_name, axis.units) for name, axis in self.results.axes.items()}
        return axes | {column.name: (column.long_name, column.units) for column in self.columns}

    def frames(self) -> Iterator[pd.DataFrame]:
        """The rows in order, in parts of bounded size."""
        sources = [column.source for column in self.columns]
        stored = {name for source in sources if isinstance(source, Reference) for name in source.arrays}
        width = len(self.columns) + sum(math.prod(self.results.layout.shape(name)) for name in stored)
        for slab in slabs(self.results.ds, CELLS_PER_SLAB // (width + len(self.keys) + TEXT_CELLS)):
            part = Results(slab)
            arrays = {name: _masked(part, name) for name in stored}
            values = {
                column.name: column.source.evaluate(arrays)
                if isinstance(column.source, Reference)
                else part.quantity(column.source).values.ravel()
                for column in self.columns
            }
            texts = {name: read_texts(part, name) for name in self.texts}
            words = {name: _words(part, name) for name in self.words}
            frame = pd.DataFrame(_point_columns(part) | words | values | texts)
            yield frame[self._rows(part).ravel()]

    def frame(self) -> pd.DataFrame:
        return pd.concat(self.frames(), ignore_index=True)

    def _expand(self, text: str) -> list[Column]:
        name, body = split_name(text)
        layout = self.results.layout
        references = _matching(body, layout) if _PATTERN.fullmatch(body) else None
        if references is None:
            node = parse_quantity(body, layout, self.results.axes)
            if (
                node.op == "reference"
                and len(node.value.elements) == 1
                and not node.value.elements[0].summary
            ):
                references = [node.value]
            elif node.op in ("reference", "axis"):
                return [Column(name or body, node.value.long_name, node.value.units, body, text)]
            else:
                return [Column(name or body, body, None, body, text)]
        if name and len(references) > 1:
            raise InputError(f"{body!r} is {len(references)} columns, so it cannot be called {name!r}.")
        return [
            Column(name or each.text, each.long_name, each.units, each, text if name else each.text)
            for each in references
        ]


class LongTable(Table):
    """One row for each number of one array, with a column for each of the array's own dimensions."""

    def __init__(self, ds: Dataset, array: str, *, solved: bool = False) -> None:
        self.results, self.solved, self.array, self.words = Results(ds), solved, array, []
        self.texts = []
        layout = self.results.layout
        numeric = [name for name, spec in layout.arrays.items() if spec.dtype == "float64"]
        if array not in numeric:
            raise InputError(f"There is no array of numbers {array[:100]!r}. {suggest(array, numeric)}")
        spec = layout.arrays[array]
        self.keys = [*self.results.axes, *spec.dims]
        # A policy means little without the levels of the state and the shock that it is given at.
        beside = [name for name in ("shock_level", "policy_state") if array == "policy" and name in numeric]
        self.columns = [
            Column(name, layout.arrays[name].long_name, layout.arrays[name].units, name, name)
            for name in (*beside, array)
        ]

    @property
    def row_count(self) -> int:
        return super().row_count * math.prod(self.results.layout.shape(self.array))

    def frames(self) -> Iterator[pd.DataFrame]:
        layout = self.results.layout
        dims, shape = layout.arrays[self.array].dims, layout.shape(self.array)
        size = math.prod(shape)
        for slab in slabs(self.results.ds, CELLS_PER_SLAB // max(1, size * (len(self.keys) + 4))):
            part = Results(slab)
            points = np.flatnonzero(self._rows(part))
            places = dict(zip(dims, np.indices(shape).reshape(len(shape), size), strict=True))
            rows = np.repeat(points, size)
            inner = {dim: np.tile(place, len(points)) for dim, place in places.items()}
            data = {name: values[rows] for name, values in _point_columns(part).items()}
            data |= {dim: np.array(layout.coords[dim].values)[place] for dim, place in inner.items()}
            for column in self.columns:
                index = (rows, *(inner[dim] for dim in layout.arrays[column.name].dims))
                data[column.name] = _masked(part, column.name)[index]
            yield pd.DataFrame(data)


def read_texts(part: Results, name: str) -> Array:
    """Each point's `reason`, which only a failure has, or its `warning`. It is read only if any could."""
    has_one = (part.status > Status.OK if name == "reason" else part.solved).ravel()
    if not has_one.any():
        return np.full(part.status.size, "")
    return np.where(has_one, np.asarray(part.spread(part.ds[name]), dtype=object).ravel(), "")


def _has_text(ds: Dataset, name: str) -> bool:
    return any(
        (read_texts(Results(slab), name) != "").any() for slab in slabs(ds, CELLS_PER_SLAB // TEXT_CELLS)
    )


def _words(part: Results, name: str) -> Array:
    codes = np.nan_to_num(part.spread(part.ds[name])).astype(int).ravel()
    return np.array(part.layout.arrays[name].flags, dtype=object)[codes]


def _point_columns(part: Results) -> dict[str, Any]:
    values = {
        name: part.axis_numbers(axis) if axis.values.dtype.kind == "f" else axis.broadcast(axis.values)
        for name, axis in part.axes.items()
    }
    axes = {name: np.broadcast_to(each, part.axes.shape).ravel() for name, each in values.items()}
    return axes | {"status": np.array([status.label for status in Status], dtype=object)[part.status.ravel()]}


def _masked(part: Results, name: str) -> Array:
    """An array with one leading dimension of points, and NaN at those whose numbers do not count."""
    values = part.spread(part.ds[name])
    values = np.array(values, dtype=float).reshape(part.status.size, *part.layout.shape(name))
    values[~(part.status > Status.PENDING if name in DIAGNOSTICS else part.solved).ravel()] = np.nan
    return values


def _plain_arrays(layout: Layout) -> list[str]:
    """The arrays whose inner labels are all words: not those over nodes, shocks or time.

    Standard errors are left out too.
    """
    return [
        name
        for name, spec in layout.arrays.items()
        if spec.dtype == "float64"
        and not (name.endswith("_error") and name.removesuffix("_error") in layout.arrays)
        and all(isinstance(label, str) for dim in spec.dims for label in layout.coords[dim].values)
    ]


def _matching(pattern: str, layout: Layout) -> list[Reference] | None:
    """The references that an array's name and some of its labels, or `*`, stand for."""
    name, *labels = pattern.split(".")
    if name not in layout.arrays or len(labels) > len(layout.arrays[name].dims):
        return None if "*" not in labels else [parse_reference(pattern, layout)]
    dims = layout.arrays[name].dims
    labels += ["*"] * (len(dims) - len(labels))
    choices = [
        labels_of(layout, dim) if label == "*" else [label] for dim, label in zip(dims, labels, strict=True)
    ]
    return [parse_reference(".".join((name, *chosen)), layout) for chosen in product(*choices)]
