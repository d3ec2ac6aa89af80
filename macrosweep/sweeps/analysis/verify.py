"""Solve a sample of a sweep again in other ways: do its claims survive, and what moves?"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from macrosweep.errors import InputError
from macrosweep.schema import Layout, Status
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.variations import DoesNotApply, Point, Variation
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import slabs
from macrosweep.sweeps.analysis.survival import Again, choose_sample, survival
from macrosweep.sweeps.evaluate import point_inputs
from macrosweep.sweeps.expressions.parser import parse_claim, parse_quantity
from macrosweep.sweeps.expressions.references import Reference, labels_of, parse_reference
from macrosweep.sweeps.expressions.tree import Node
from macrosweep.sweeps.expressions.values import Points, evaluate
from macrosweep.sweeps.spec.spec import Spec

MAX_SAMPLE = 10_000
# A statistic has moved if it changes by this share of its range or, where it has none, of its size.
MOVED = 0.01

_COMPARED_ARRAYS = ("ergodic", "filtered", "cycle", "welfare")
# Differences below this, relative to the statistic or to its variable's size, are the solver's own noise.
_NOISE = 1e-9
_CELLS_PER_SLAB = 10_000_000


class _Trial(NamedTuple):
    """One variation. `outcomes` says of each sampled point "ok", "skipped", or why it failed."""

    description: str
    outcomes: list[str]
    again: Again


def verify_sweep(
    spec: Spec, ds: xr.Dataset, points: int, seed: int, statistics: Sequence[str], claims: Mapping[str, str]
) -> xr.Dataset:
    """`ds` is the whole stored result of `spec`. See `macrosweep.verify` for what is returned."""
    results = Results(ds)
    layout = results.layout
    nodes = {text: _statistic(text, layout) for text in statistics or _default_statistics(layout)}
    parsed = {name: parse_claim(text, layout, results.axes) for name, text in claims.items()}
    sample = choose_sample(results, parsed.values(), points, seed)
    trees = [*nodes.values(), *(claim.condition for claim in parsed.values())]
    references = list(dict.fromkeys(each for tree in trees for each in tree.references))
    scalars = [name for name, array in layout.arrays.items() if not array.dims and array.dtype == "float64"]
    stored = _read_points(ds[sorted({"status", "parameters", *scalars} | _arrays(nodes))], spec, sample)

    originals = [_point(spec, index, stored, row, layout) for row, index in enumerate(sample)]
    variations = family_of(spec.model).variations()
    trials = {name: _try(vary, spec, originals, references) for name, vary in variations.items()}
    before = np.stack([Points(stored).value(node) for node in nodes.values()], axis=1)
    noise = np.array([np.fmax.reduce(Points(stored).rounding(node, _NOISE)) for node in nodes.values()])
    after = np.array(
        [[evaluate(node, each.again.leaf) for node in nodes.values()] for each in trials.values()]
    )
    outcomes = np.array([each.outcomes for each in trials.values()])
    movement = _movement(spec, before, after.transpose(0, 2, 1), _ranges(results, nodes), noise, outcomes)
    return xr.Dataset(
        movement | survival(results, parsed, sample, [each.again for each in trials.values()]),
        {
            "statistic": list(nodes),
            "variation": list(trials),
            "description": ("variation", [each.description for each in trials.values()]),
            "point": sample,
            "location": ("point", [spec.space.describe(index) for index in sample]),
            "claim": np.array(list(claims), dtype=str),
            "claim_text": ("claim", np.array(list(claims.values()), dtype=str)),
        },
    )


def _statistic(text: str, layout: Layout) -> Node:
    node = parse_quantity(text, layout, {})
    if not node.references:
        raise InputError(f"{text!r} names no statistic.")
    return node


def _default_statistics(layout: Layout) -> list[str]:
    names = [name for name in _COMPARED_ARRAYS if name in layout.arrays] or ["steady_state"]
    return [
        ".".join([name, *labels])
        for name in names
        for labels in itertools.product(*(labels_of(layout, dim) for dim in layout.arrays[name].dims))
    ]


def _arrays(nodes: Mapping[str, Node]) -> set[str]:
    references = [each for node in nodes.values() for each in node.references]
    return {element.array for each in references for element in (*each.elements, *each.gauges)}


def _read_points(ds: xr.Dataset, spec: Spec, sample: Array) -> dict[str, Array]:
    if not spec.space.dims:
        return {str(name): array.values[None] for name, array in ds.data_vars.items()}
    positions = np.unravel_index(sample, spec.space.shape)
    picked = ds.isel(
        {dim: xr.Variable("_point", at) for dim, at in zip(spec.space.dims, positions, strict=True)}
    )
    return {str(name): array.transpose("_point", ...).values for name, array in picked.data_vars.items()}


def _point(spec: Spec, index: int, stored: Mapping[str, Array], row: int, layout: Layout) -> Point:
    """Fitted parameters stay at their stored values: a new fit would hide the movement of its targets."""
    used = dict(zip(labels_of(layout, "parameter"), stored["parameters"][row].tolist(), strict=True))
    numbers = {name: values[row] for name, values in stored.items() if values.ndim == 1}
    return Point(*point_inputs(spec, index, used), numbers)


def _try(vary: Variation, spec: Spec, originals: Sequence[Point], references: Sequence[Reference]) -> _Trial:
    done: dict[str, None] = {}
    skipped: dict[str, None] = {}
    outcomes, again = [], Again.blank(references, len(originals))
    parsed_for, parsed = Layout(), {}
    for row, original in enumerate(originals):
        try:
            point, description = vary(spec.model, original)
        except DoesNotApply as why:
            skipped[f"skipped: {why}"] = None
            outcomes.append("skipped")
            continue
        done[description] = None
        layout = result_layout(spec.model, point.parameters, {}, point.settings)
        arrays = solve_points(spec.model, point.parameters, {}, point.settings, layout)
        again.status[row] = status = Status(arrays["status"][0])
        outcomes.append(status.label + f": {arrays['reason'][0]}" * (status != Status.OK))
        if layout != parsed_for:
            parsed_for, parsed = layout, dict(_found_in(layout, references))
        for each, here in parsed.items() if status == Status.OK else ():
            again.values[each][row] = Points(arrays).read(here)[0]
    return _Trial(", ".join(done or skipped), outcomes, again)


def _found_in(layout: Layout, references: Sequence[Reference]) -> Iterator[tuple[Reference, Reference]]:
    """Some arrays are filled by some methods only, or by a calibration."""
    for each in references:
        with suppress(InputError):
            yield each, parse_reference(each.text, layout)


def _ranges(results: Results, nodes: Mapping[str, Node]) -> Array:
    """Each statistic's maximum less its minimum over the solved points, reading the store part by part."""
    names, dims = sorted({"status"} | _arrays(nodes)), results.axes.dims
    width = sum(math.prod(results.layout.shape(name)) for name in names)
    least, most = np.full((2, len(nodes)), np.nan)
    for slab in slabs(results.ds[names], _CELLS_PER_SLAB // width):
        points = Points({name: slab[name].transpose(*dims, ...).values for name in names})
        values = np.array([points.value(node)[points.status == Status.OK] for node in nodes.values()])
        least = np.fmin(least, np.fmin.reduce(values, axis=1, initial=np.nan))
        most = np.fmax(most, np.fmax.reduce(values, axis=1, initial=np.nan))
    return most - least


def _movement(
    spec: Spec, before: Array, after: Array, ranges: Array, noise: Array, outcomes: Array
) -> dict[str, Any]:
    lost = (outcomes == Status.OK.label)[..., None] & np.isfinite(before) & np.isnan(after)
    change = np.fmax.reduce(np.where(lost, np.inf, np.abs(after - before)), axis=1)
    size = np.fmax.reduce(np.abs(before), axis=0)
    # What a target pins down still wavers within the calibration's tolerance.
    noise = np.nan_to_num(noise) + (2 * spec.calibrate.tolerance * size if spec.calibrate else 0)
    share = change / np.where(ranges > noise, ranges, np.nan)
    moved = change > np.maximum(MOVED * np.where(ranges > noise, ranges, size), noise)
    table = ("statistic", "variation")
    arrays = {
        "change": (table, change.T, "largest absolute change over the sampled points"),
        "sweep_range": ("statistic", ranges, "maximum less minimum over the sweep's solved points"),
        "share": (table, share.T, "largest change as a share of the range over the sweep"),
        "moved": (
            table,
            moved.T,
            f"whether the change is over {MOVED:.0%} of the range, or else of the size",
        ),
        "stored": (("point", "statistic"), before, "value in the sweep"),
        "again": (("variation", "point", "statistic"), after, "value when solved again"),
        "outcome": (("variation", "point"), outcomes, "ok, skipped, or why it failed"),
    }
    return {name: (dims, values, {"long_name": text}) for name, (dims, values, text) in arrays.items()}
