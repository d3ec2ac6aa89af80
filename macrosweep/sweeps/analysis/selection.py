"""Parts of a stored sweep: by value, around the baseline, or slab by slab. Each keeps every dimension."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import HELD, Axes, Axis
from macrosweep.sweeps.analysis.results import Results

if TYPE_CHECKING:
    from xarray import Dataset


def select(ds: Dataset, at: Mapping[str, Any] | None, *, nearest: bool = False) -> Dataset:
    """Keep the points where each named axis has the given value, or one of a list of values."""
    axes = Axes.of(ds)
    kept: dict[str, Array] = {}
    for name, wanted in (at or {}).items():
        axis = axes.named(name)
        values = wanted if isinstance(wanted, list | tuple | np.ndarray) else [wanted]
        found = [axis.locate(value, nearest=nearest) for value in values]
        positions = np.unique(np.concatenate([np.zeros(0, int), *found]))
        if axis.position == HELD and len(positions):
            continue
        kept[axis.dim] = np.intersect1d(kept[axis.dim], positions) if axis.dim in kept else positions
        if not len(kept[axis.dim]):
            raise InputError(f"No point has all the values chosen for {', '.join(at or ())}.")
    return ds.isel(kept)


def around_baseline(ds: Dataset, free: Sequence[str], at: Mapping[str, Any] | None = None) -> Results:
    """The points that vary only in the `free` axes. The others are held nearest `at`, or the baseline.

    If none of those points solved, the others are held at the nearest solved point instead.
    """
    whole = Results(select(ds, at, nearest=True))
    if not whole.present.any():
        raise InputError("The selection holds no points.")
    axes = whole.axes
    shown, baseline = [axes.named(name) for name in free], axes.baseline()
    for among in (whole.present, whole.solved):
        if (index := axes.nearest(baseline, among)) is None:
            break
        part = Results(whole.ds.isel({dim: _kept(axes, axes[dim], shown, index) for dim in axes.dims}))
        if part.solved.any():
            break
    return part


def _kept(axes: Axes, dim: Axis, shown: list[Axis], index: tuple[int, ...]) -> Array | slice:
    here, on_dim = index[dim.position], [axis for axis in shown if axis.dim == dim.name]
    if not on_dim:
        return slice(here, here + 1)
    if dim in on_dim or axes.is_sampled:
        return slice(None)
    alike = np.ones(len(dim.values), bool)
    for other in axes.design_parameters:
        if other.dim == dim.name and other not in on_dim:
            alike &= [each == other.given[here] for each in other.given]
    return np.flatnonzero(alike) if alike.sum() > 1 else slice(None)


def held_values(part: Axes, shown: Sequence[str] = ()) -> dict[str, Any]:
    """The values of the axes that are not shown and do not vary. A case's name stands for its parameters."""
    shown_dims = {part[name].dim for name in shown}
    return {
        name: value
        for name, value in part.point((0,) * len(part.dims)).items()
        if name not in shown
        and (part[name].values == value).all()
        and (name == part[name].dim or part[name].dim in shown_dims or part[name].dim not in part)
    }


def slabs(ds: Dataset, most_points: int) -> Iterator[Dataset]:
    """Consecutive parts, in the order of the points, of at most `most_points` each."""
    dims, shape = ds["status"].dims, ds["status"].shape
    if math.prod(shape) <= max(1, most_points):
        yield ds
        return
    cut = next(each for each in range(len(shape)) if math.prod(shape[each + 1 :]) <= max(1, most_points))
    step = max(1, most_points // math.prod(shape[cut + 1 :]))
    for outer in np.ndindex(*shape[:cut]):
        leading = {dim: slice(place, place + 1) for dim, place in zip(dims, outer, strict=False)}
        for start in range(0, shape[cut], step):
            yield ds.isel(leading | {dims[cut]: slice(start, start + step)})
