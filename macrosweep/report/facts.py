"""The tables of a report, as plain text. A store is read one number a point, or a slab at a time."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from macrosweep.export.tables import CELLS_PER_SLAB, read_reasons
from macrosweep.plots.style import unit_name
from macrosweep.schema import Status
from macrosweep.solvers.settings import SimulationSettings
from macrosweep.sweeps.analysis.axes import Axis, format_list, format_point, format_value, json_attribute
from macrosweep.sweeps.analysis.references import labels_of, parse_reference
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import slabs

MAX_REASONS_PER_STATUS = 5
POINTS_PER_SLAB = 200_000
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(e[-+]?\d+)?")


class Listing(NamedTuple):
    """A table. Cells that are numbers are set flush right."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def _settings(table: Mapping[str, Any]) -> str:
    given = {name: value for name, value in table.items() if value is not None}
    return ", ".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in given.items())


def overview(results: Results) -> list[tuple[str, str]]:
    attrs, spec = results.ds.attrs, json_attribute(results.ds, "spec")
    design = {name: value for name, value in results.axes.design.items() if not isinstance(value, dict)}
    if "simulation" in spec and "periods_per_year" in attrs:
        used = SimulationSettings(**spec["simulation"]).at_frequency(int(attrs["periods_per_year"]))
        spec["simulation"] = used.model_dump() if "cycle" in results.ds else {}
    versions = {"macrosweep": attrs.get("macrosweep_version")} | json_attribute(results.ds, "libraries")
    facts = {
        "Model": spec.get("model"),
        "Design": _settings(design),
        "Fixed parameters": _settings(spec.get("parameters", {}))
        or "none: the rest take the model's defaults",
        **{
            name.capitalize(): _settings(spec.get(name) or {})
            for name in ("calibrate", "solver", "simulation")
        },
        "Code fingerprint": attrs.get("fingerprint"),
        "Started": _time(attrs.get("created")),
        "Finished": _time(attrs.get("finished")) or "not yet",
        "Software": ", ".join(f"{name} {version}" for name, version in versions.items() if version),
    }
    return [(label, str(text)) for label, text in facts.items() if text]


def _time(stamp: str | None) -> str | None:
    return stamp and f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M:%S %Z}"


def axes_listing(results: Results) -> Listing:
    def span(axis: Axis) -> str:
        if axis.is_numeric and len(axis.values) > 6:
            return f"{format_value(axis.values.min().item())} to {format_value(axis.values.max().item())}"
        return format_list([*map(format_value, dict.fromkeys(axis.values.tolist()))], 8)

    rows = [
        (name, axis.long_name, len(np.unique(axis.values)), span(axis)) for name, axis in results.axes.items()
    ]
    return Listing(("Axis", "Meaning", "Count", "Values"), rows)


def failures(results: Results) -> Listing:
    """Reasons that differ only in their numbers count as one, with the first of them as the example."""
    counts: Counter[tuple[int, str]] = Counter()
    examples: dict[tuple[int, str], tuple[str, str]] = {}
    if "reason" in results.ds and (results.status > Status.OK).any():
        for slab in slabs(results.ds, POINTS_PER_SLAB):
            part = Results(slab)
            status, reasons = part.status.ravel(), read_reasons(part)
            for point in np.flatnonzero(status > Status.OK):
                kind = (int(status[point]), _NUMBER.sub("#", reasons[point]))
                counts[kind] += 1
                if kind not in examples:
                    index = tuple(map(int, np.unravel_index(point, part.axes.shape)))
                    examples[kind] = (reasons[point], format_point(part.axes.point(index)))
    rows: list[tuple[Any, ...]] = []
    for code in sorted({code for code, _ in counts}):
        kinds = [(kind, count) for kind, count in counts.most_common() if kind[0] == code]
        rows += [
            (Status(code).label, count, *examples[kind]) for kind, count in kinds[:MAX_REASONS_PER_STATUS]
        ]
        if rest := sum(count for _, count in kinds[MAX_REASONS_PER_STATUS:]):
            rows.append((Status(code).label, rest, "other reasons", ""))
    return Listing(("Status", "Points", "Reason, at the example", "Example"), rows)


def accuracy(results: Results) -> Listing:
    """The Euler errors of the solved points, by the way in which they were solved."""
    rows = []
    if "euler_error" in results.ds:
        errors = results.ds["euler_error"].values
        means = results.ds.get("mean_euler_error", results.ds["euler_error"] * np.nan).values
        solved = results.solved & np.isfinite(errors)
        groups = {"all": solved}
        if "solved_by" in results.ds:
            ways = results.ds["solved_by"].values
            groups = {
                name: solved & (ways == code)
                for code, name in enumerate(results.layout.arrays["solved_by"].flags)
            }
        for name, where in groups.items():
            if where.any():
                figures = (np.median(errors[where]), errors[where].max(), means[where].max())
                rows.append((name, int(where.sum()), *(float(f"{each:.2g}") for each in figures)))
    return Listing(("Solved by", "Points", "Median", "Largest", "Largest mean"), rows)


def ranges(results: Results) -> Listing:
    """How far each variable's level and volatility move over the solved points."""
    layout = results.layout
    level = "ergodic.{}.mean" if "ergodic" in layout.arrays else "steady_state.{}"
    spread = [f"{name}.{{}}.std" for name in ("cycle", "ergodic") if name in layout.arrays][:1]
    variables = labels_of(layout, "variable")
    references = [
        parse_reference(form.format(name), layout) for name in variables for form in (level, *spread)
    ]
    arrays = {name for reference in references for name in reference.arrays}
    width = sum(math.prod(layout.shape(name)) for name in arrays)
    count, total = np.zeros(len(references)), np.zeros(len(references))
    low, high = np.full(len(references), np.inf), np.full(len(references), -np.inf)
    for slab in slabs(results.ds, CELLS_PER_SLAB // width):
        solved = Results(slab).solved
        if not solved.any():
            continue
        read = {name: slab[name].transpose(*results.axes.dims, ...).values[solved] for name in arrays}
        values = np.stack([reference.evaluate(read) for reference in references])
        known = np.isfinite(values)
        count, total = count + known.sum(axis=1), total + values.sum(axis=1, where=known)
        low = np.minimum(low, values.min(axis=1, where=known, initial=np.inf))
        high = np.maximum(high, values.max(axis=1, where=known, initial=-np.inf))
    rows = [
        (
            each.text,
            each.long_name,
            unit_name(each.units),
            low[at],
            total[at] / count[at],
            high[at],
        )
        for at, each in enumerate(references)
        if count[at]
    ]
    return Listing(("Statistic", "Meaning", "Units", "Lowest", "Mean", "Highest"), rows)
