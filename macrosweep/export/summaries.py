"""The two small tables of a paper: the calibration, and the model's moments beside the data's."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xarray import Dataset

from macrosweep.errors import InputError, shown, suggest
from macrosweep.export.tables import CELLS_PER_SLAB
from macrosweep.labels import Labels, capitalised, split_name
from macrosweep.labels.markup import as_plain
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.axes import Axes, format_list, format_value
from macrosweep.sweeps.analysis.derived import fitted_names, json_attribute, stored_targets
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import around_baseline, held_values, select, slabs
from macrosweep.sweeps.expressions.references import labels_of
from macrosweep.sweeps.spec.space import CASE
from macrosweep.sweeps.spec.targets import read_targets
from macrosweep.sweeps.spec.values import json_safe

MAX_ACROSS = 30
Data = Mapping[str, float] | str | os.PathLike[str]


class Span(NamedTuple):
    """The values of a parameter that differs between the points."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:.6g} to {self.high:.6g}"


class Summary(NamedTuple):
    """Facts about each row, and its values: one column, or one for each value of the axis `across`."""

    facts: pd.DataFrame
    values: pd.DataFrame
    across: str | None
    held: dict[str, Any]

    def frame(self) -> pd.DataFrame:
        """With the held values as its `attrs["point"]`."""
        if clashes := set(self.values) & {*self.facts, self.facts.index.name, *self.held}:
            raise InputError(f"Two columns are called {clashes.pop()!r}.")
        frame = pd.concat([self.facts, self.values], axis=1)
        frame.attrs = {"point": self.held}
        return frame


def _across(axes: Axes, across: str | None) -> tuple[str | None, list[Any]]:
    """The axis that heads the columns, and its values. Named cases do so unless `across` is ""."""
    if across is None and CASE in axes.dims and not axes[CASE].is_numeric:
        across = CASE if 1 < len(axes[CASE].values) <= MAX_ACROSS else None
    values = list(dict.fromkeys(axes.named(across).values.tolist())) if across else []
    if len(values) > MAX_ACROSS:
        raise InputError(
            f"At most {MAX_ACROSS} values can head the columns, and {across} has {len(values):,}."
        )
    return across or None, values


def calibration(ds: Dataset, labels: Labels, names: Sequence[str] = (), across: str | None = None) -> Summary:
    """Each parameter in use, with its value or, where the points differ, its range."""
    across, values = _across(Axes.of(ds), across)
    whole = _values_used(ds)
    for name in names:
        if name not in whole:
            raise InputError(f"No parameter {shown(name)} is in use. {suggest(name, whole)}")
    index = pd.Index(list(dict.fromkeys(names or whole)), name="parameter")
    columns = {value: _values_used(select(ds, {str(across): value})) for value in values} or {"value": whole}
    cells = {head: [column.get(name, math.nan) for name in index] for head, column in columns.items()}
    facts = {
        "meaning": [as_plain(capitalised(labels.words(name))) for name in index],
        "symbol": [as_plain(labels.symbol(name)) for name in index],
        "source": _sources(ds, {name: whole[name] for name in index}),
    }
    return Summary(pd.DataFrame(facts, index), pd.DataFrame(cells, index, dtype=object), across, {})


def _values_used(ds: Dataset) -> dict[str, Any]:
    """Numbers as the solver recorded them, and options as the spec or the model gives them."""
    results, defaults = Results(ds), json_attribute(ds, "defaults")
    given = defaults | json_attribute(ds, "spec").get("parameters", {})
    numbers = _spans(results)
    used: dict[str, Any] = {}
    for name in {**given, **numbers}:
        if name in numbers and not isinstance(defaults.get(name), bool):
            low, high = numbers[name]
            used[name] = (
                low if math.isclose(low, high, rel_tol=1e-9) else numbers[name] if low < high else None
            )
        elif name in results.axes:
            words = list(dict.fromkeys(results.axes[name].values.tolist()))
            used[name] = words[0] if len(words) == 1 else format_list([*map(format_value, words)])
        else:
            used[name] = str(given[name]) if isinstance(given[name], list) else given[name]
    return {name: value for name, value in used.items() if value is not None}


def _spans(results: Results) -> dict[str, Span]:
    """Over the solved points or, if there are none, over those that were tried. Low > high if never used."""
    if "parameters" not in results.ds or "parameter" not in results.layout.coords:
        return {}
    names, any_solved = labels_of(results.layout, "parameter"), results.solved.any()
    low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    for slab in slabs(results.ds, CELLS_PER_SLAB // max(len(names), 1)):
        part = Results(slab)
        values = part.spread(slab["parameters"])[part.solved if any_solved else part.status > Status.PENDING]
        low = np.fmin(low, np.fmin.reduce(values, axis=0, initial=np.inf))
        high = np.fmax(high, np.fmax.reduce(values, axis=0, initial=-np.inf))
    return dict(zip(names, map(Span, low.tolist(), high.tolist()), strict=True))


def _sources(ds: Dataset, used: Mapping[str, Any]) -> list[str]:
    axes, fitted, defaults = Axes.of(ds), fitted_names(ds), json_attribute(ds, "defaults")
    fixed, varying = json_attribute(ds, "spec").get("parameters", {}), {axis.name for axis in axes.varying}

    def source(name: str) -> str:
        if name in fitted or name in varying:
            return "fitted" if name in fitted else "varied"
        if name in axes or name in fixed:
            return "set"
        return "default" if used[name] == defaults.get(name) else "implied"

    return [source(name) for name in used]


def model_and_data(ds: Dataset, data: Data | None = None, across: str | None = None) -> Summary:
    """Each statistic of `data`, or else each target, at the baseline or for each value of `across`."""
    targets = stored_targets(ds)
    wanted = targets if data is None else read_targets(json_safe(data, "data"), Path())
    if not wanted:
        raise InputError(
            "This sweep has no targets. Give the data, as a file of statistics and their values."
        )
    across, values = _across(Axes.of(ds), across)
    part = around_baseline(ds, [across] if across else [])
    axes, statistics = part.axes, [split_name(column)[1] for column in wanted]
    numbers = [part.quantity(statistic).values for statistic in statistics]
    places = {value: axes[str(across)].broadcast(axes[str(across)].values == value) for value in values}
    cells = {}
    for head, where in (places or {"model": part.present}).items():
        point = axes.nearest(axes.baseline(), where & part.present)
        cells[head] = [math.nan if point is None else float(each[point]) for each in numbers]
    index = pd.Index(list(wanted), name="statistic")
    targeted = {"".join(name.split()) for name in targets}
    facts = {
        "targeted": ["".join(statistic.split()) in targeted for statistic in statistics],
        "data": [float(value) for value in wanted.values()],
    }
    held = held_values(axes, [across] if across else [])
    return Summary(pd.DataFrame(facts, index), pd.DataFrame(cells, index), across, held)
