"""The tables of a report, as plain text. A store is read one number a point, or a slab at a time."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from macrosweep.errors import InputError
from macrosweep.export import summaries
from macrosweep.export.tables import CELLS_PER_SLAB, TEXT_CELLS, read_texts
from macrosweep.labels import Labels
from macrosweep.schema import Status
from macrosweep.solvers.settings import SimulationSettings
from macrosweep.storage.tally import kind_of
from macrosweep.sweeps.analysis.axes import Axis, format_list, format_point, format_value
from macrosweep.sweeps.analysis.derived import json_attribute, stored_targets
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import slabs
from macrosweep.sweeps.expressions.references import labels_of, parse_reference

MAX_KINDS = 5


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
        "Given parameters": _settings(spec.get("parameters", {})),
        "Macros": _settings(spec.get("macros") or {}),
        "Design": _settings(design),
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
            return str(summaries.Span(np.nanmin(axis.values), np.nanmax(axis.values)))
        return format_list([*map(format_value, dict.fromkeys(axis.values.tolist()))], 8)

    rows = [
        (name, axis.long_name, len(np.unique(axis.values)), span(axis)) for name, axis in results.axes.items()
    ]
    return Listing(("Axis", "Meaning", "Count", "Values"), rows)


def calibration(results: Results, labels: Labels) -> Listing:
    frame = summaries.calibration(results.ds, labels, across="").frame().reset_index()
    frame["value"] = [str(each) if isinstance(each, tuple) else format_value(each) for each in frame["value"]]
    rows = frame[["parameter", "meaning", "symbol", "value", "source"]].to_numpy().tolist()
    return Listing(("Parameter", "Meaning", "Symbol", "Value", "Source"), rows)


def targets(results: Results) -> Listing:
    """Each target beside the lowest and the highest value that the solved points give it."""
    rows = []
    for name, value in stored_targets(results.ds).items():
        # A target need not be among the arrays that were stored.
        with suppress(InputError):
            values = results.quantity(name).values
            rows.append((name, value, np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)))
    return Listing(("Target", "Data", "Model, lowest", "Model, highest"), rows)


def _kinds(results: Results, array: str) -> dict[Status, list[tuple[int, str, str]]]:
    """By status, the commonest kinds of `reason` or `warning`: a count, the first text and its point."""
    counts: Counter[tuple[int, str]] = Counter()
    examples: dict[tuple[int, str], tuple[str, str]] = {}
    for slab in slabs(results.ds, CELLS_PER_SLAB // TEXT_CELLS) if array in results.ds else ():
        part = Results(slab)
        status, texts = part.status.ravel(), read_texts(part, array)
        for point in np.flatnonzero(texts != ""):
            for text in texts[point].splitlines() if array == "warning" else [texts[point]]:
                counts[kind := (int(status[point]), kind_of(text))] += 1
                if kind not in examples:
                    index = tuple(map(int, np.unravel_index(point, part.axes.shape)))
                    examples[kind] = (text, format_point(part.axes.point(index)))
    found = {}
    for code in sorted({code for code, _ in counts}):
        kinds = [(count, *examples[kind]) for kind, count in counts.most_common() if kind[0] == code]
        rest = sum(count for count, _, _ in kinds[MAX_KINDS:])
        found[Status(code)] = kinds[:MAX_KINDS] + [(rest, f"other {array}s", "")] * bool(rest)
    return found


def failures(results: Results) -> Listing:
    rows = [(status.label, *kind) for status, kinds in _kinds(results, "reason").items() for kind in kinds]
    return Listing(("Status", "Points", "Reason, at the example", "Example"), rows)


def warnings(results: Results) -> Listing:
    return Listing(
        ("Points", "Warning, at the example", "Example"), _kinds(results, "warning").get(Status.OK, [])
    )


def variables(results: Results) -> list[str]:
    if not results.ds.sizes.get("variable"):
        raise InputError("A report needs the dimension variable. Select from it with a list, which keeps it.")
    return labels_of(results.layout, "variable")


def accuracy(results: Results) -> Listing:
    """The Euler errors of the solved points, by the way in which they were solved."""
    rows = []
    if "euler_error" in results.ds:
        errors = results.spread(results.ds["euler_error"])
        means = results.spread(results.ds.get("mean_euler_error", results.ds["euler_error"] * np.nan))
        solved = results.solved & np.isfinite(errors)
        groups = {"all": solved}
        if "solved_by" in results.ds:
            ways = results.spread(results.ds["solved_by"])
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
    references = [
        parse_reference(form.format(name), layout) for name in variables(results) for form in (level, *spread)
    ]
    arrays = {name for reference in references for name in reference.arrays}
    width = sum(math.prod(layout.shape(name)) for name in arrays)
    count, total = np.zeros(len(references)), np.zeros(len(references))
    low, high = np.full(len(references), np.inf), np.full(len(references), -np.inf)
    for slab in slabs(results.ds, CELLS_PER_SLAB // width):
        part = Results(slab)
        if not part.solved.any():
            continue
        read = {name: part.spread(slab[name])[part.solved] for name in arrays}
        values = np.stack([reference.evaluate(read) for reference in references])
        known = np.isfinite(values)
        count, total = count + known.sum(axis=1), total + values.sum(axis=1, where=known)
        low = np.minimum(low, values.min(axis=1, where=known, initial=np.inf))
        high = np.maximum(high, values.max(axis=1, where=known, initial=-np.inf))
    rows = [
        (
            each.text,
            each.long_name,
            "" if each.units == "1" else each.units,
            low[at],
            total[at] / count[at],
            high[at],
        )
        for at, each in enumerate(references)
        if count[at]
    ]
    return Listing(("Statistic", "Meaning", "Units", "Lowest", "Mean", "Highest"), rows)
