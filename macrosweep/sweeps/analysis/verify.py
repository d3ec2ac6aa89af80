"""Solve a sample of a sweep again in other ways, and measure how far its statistics move."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Layout, Status
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.variations import DoesNotApply, Point
from macrosweep.sweeps.analysis.references import Reference, dataset_layout, labels_of, parse_reference
from macrosweep.sweeps.spec.spec import Spec

MAX_SAMPLE = 10_000

_COMPARED_ARRAYS = ("ergodic", "cycle", "welfare")
# Differences below this, relative to the statistic or to 1, are the solver's own noise.
_NOISE = 1e-9


def verify_sweep(spec: Spec, ds: xr.Dataset, points: int, seed: int, statistics: Sequence[str]) -> xr.Dataset:
    """`ds` is the whole stored result of `spec`. See `macrosweep.verify` for what is returned."""
    layout = dataset_layout(ds)
    references = [
        parse_reference(text, layout) for text in dict.fromkeys(statistics or _default_statistics(layout))
    ]
    sample = _sample(ds, points, seed)
    scalars = [name for name, array in layout.arrays.items() if not array.dims and array.dtype == "float64"]
    needed = {"parameters", *scalars}.union(*(each.arrays for each in references))
    stored = _read_points(ds[sorted(needed)], spec, sample)
    before = np.stack([each.evaluate(stored) for each in references], axis=1)

    variations = family_of(spec.model).variations()
    after = np.full((len(variations), *before.shape), np.nan)
    outcomes = np.full(after.shape[:2], "", dtype=object)
    descriptions = {}
    originals = _points(spec, sample, stored, labels_of(layout, "parameter"))
    for index, (name, vary) in enumerate(variations.items()):
        done: dict[str, None] = {}
        skipped: dict[str, None] = {}
        for row, original in enumerate(originals):
            try:
                point, description = vary(spec.model, original)
            except DoesNotApply as why:
                skipped[f"skipped: {why}"], outcomes[index, row] = None, "skipped"
                continue
            done[description] = None
            outcomes[index, row], after[index, row] = _solve(spec, point, references)
        descriptions[name] = ", ".join(done or skipped)

    ranges = _ranges(ds, references)
    return _as_dataset(spec, sample, references, before, after, ranges, outcomes, descriptions)


def _default_statistics(layout: Layout) -> list[str]:
    names = [name for name in _COMPARED_ARRAYS if name in layout.arrays] or ["steady_state"]
    return [
        ".".join([name, *labels])
        for name in names
        for labels in itertools.product(*(labels_of(layout, dim) for dim in layout.arrays[name].dims))
    ]


def _sample(ds: xr.Dataset, points: int, seed: int) -> Array:
    """The solved point with the largest Euler error, and others at random."""
    solved = np.flatnonzero(ds["status"].values.ravel() == Status.OK)
    if not solved.size:
        raise MacrosweepError("The sweep has no solved point to verify.")
    worst = int(np.argmax(np.nan_to_num(ds["euler_error"].values.ravel()[solved])))
    others = np.random.default_rng(seed).choice(
        np.delete(solved, worst), min(points, solved.size) - 1, replace=False
    )
    return np.sort(np.append(others, solved[worst]))


def _read_points(ds: xr.Dataset, spec: Spec, sample: Array) -> dict[str, Array]:
    if not spec.space.dims:
        return {str(name): array.values[None] for name, array in ds.data_vars.items()}
    positions = np.unravel_index(sample, spec.space.shape)
    picked = ds.isel(
        {dim: xr.Variable("_point", at) for dim, at in zip(spec.space.dims, positions, strict=True)}
    )
    return {str(name): array.transpose("_point", ...).values for name, array in picked.data_vars.items()}


def _points(spec: Spec, sample: Array, stored: dict[str, Array], parameter_names: list[str]) -> list[Point]:
    """Fitted parameters stay at their stored values: a new fit would hide the movement of its targets."""
    columns = {name: values.tolist() for name, values in spec.space.columns(sample).items()}
    for name in spec.calibrate.free if spec.calibrate else ():
        columns[name] = stored["parameters"][:, parameter_names.index(name)].tolist()
    points = []
    for row in range(len(sample)):
        parameters = spec.parameters | {name: values[row] for name, values in columns.items()}
        method = parameters.pop("method", spec.settings.solver.method)
        numbers = {name: values[row] for name, values in stored.items() if values.ndim == 1}
        points.append(Point(parameters, spec.settings.changed("solver", method=method), numbers))
    return points


def _solve(spec: Spec, point: Point, references: Sequence[Reference]) -> tuple[str, Array]:
    layout = result_layout(spec.model, point.parameters, {}, point.settings)
    arrays = solve_points(spec.model, point.parameters, {}, point.settings, layout)
    status = Status(arrays["status"][0])
    if status != Status.OK:
        return f"{status.label}: {arrays['reason'][0]}", np.full(len(references), np.nan)
    return status.label, np.array([_value(each.text, layout, arrays) for each in references])


def _value(text: str, layout: Layout, arrays: dict[str, Array]) -> float:
    try:
        return float(parse_reference(text, layout).evaluate(arrays)[0])
    except InputError:
        # An array that only some methods fill.
        return np.nan


def _ranges(ds: xr.Dataset, references: Sequence[Reference]) -> Array:
    """Each statistic's maximum less its minimum over the solved points, reading a store chunk by chunk."""
    dims = ds["status"].dims
    solved = ds["status"] == Status.OK
    arrays = {each.elements[0].array for each in references if len(each.elements) == 1}
    values = {name: ds[name] for name in arrays}
    values |= {each.text: each.evaluate(ds) for each in references if len(each.elements) > 1}
    masked = xr.Dataset(values).where(solved)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        spans = (masked.max(dims) - masked.min(dims)).compute()
    return np.array(
        [float(spans[each.text] if each.text in spans else each.evaluate(spans)) for each in references]
    )


def _as_dataset(
    spec: Spec,
    sample: Array,
    references: Sequence[Reference],
    before: Array,
    after: Array,
    ranges: Array,
    outcomes: Array,
    descriptions: dict[str, str],
) -> xr.Dataset:
    lost = (outcomes == Status.OK.label)[..., None] & np.isfinite(before) & np.isnan(after)
    change = np.fmax.reduce(np.where(lost, np.inf, np.abs(after - before)), axis=1)
    size = np.fmax.reduce(np.abs(before), axis=0)
    # What a target pins down still wavers within the calibration's tolerance.
    noise = _NOISE * np.fmax(size, 1) + (2 * spec.calibrate.tolerance * size if spec.calibrate else 0)
    share = change / np.where(ranges > noise, ranges, np.nan)

    def labelled(dims: Any, values: Any, long_name: str) -> xr.Variable:
        return xr.Variable(dims, values, {"long_name": long_name})

    table = ("statistic", "variation")
    return xr.Dataset(
        {
            "change": labelled(table, change.T, "largest absolute change over the sampled points"),
            "sweep_range": labelled(
                "statistic", ranges, "maximum less minimum over the sweep's solved points"
            ),
            "share": labelled(table, share.T, "largest change as a share of the range over the sweep"),
            "stored": labelled(("point", "statistic"), before, "value in the sweep"),
            "again": labelled(("variation", "point", "statistic"), after, "value when solved again"),
            "outcome": labelled(
                ("variation", "point"), outcomes.astype(str), "ok, skipped, or why it failed"
            ),
        },
        {
            "statistic": [each.text for each in references],
            "variation": list(descriptions),
            "description": ("variation", list(descriptions.values())),
            "point": sample,
            "location": ("point", [spec.space.describe(index) for index in sample]),
        },
    )
