"""From a stored run back to its spec and its solutions. Code inside a store runs only if it is trusted."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from macrosweep.api.solution import solution_of
from macrosweep.api.solutions.base import Solution
from macrosweep.errors import InputError, SolutionWarning
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.axes import format_list
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import select
from macrosweep.sweeps.evaluate import point_inputs
from macrosweep.sweeps.load import load_spec
from macrosweep.sweeps.model_files.loading import ModelText, read_model
from macrosweep.sweeps.spec.spec import Spec
from macrosweep.sweeps.spec.values import underscored


def stored_spec(ds: xr.Dataset, trust_model: bool) -> Spec:
    if "spec" not in ds.attrs or "status" not in ds:
        raise InputError("This dataset is not the result of a sweep: it lacks the spec or the status.")
    table = json.loads(ds.attrs["spec"])
    if not isinstance(table.get("model"), str) or not (trust_model or _is_known_code(table)):
        raise InputError(
            f"This sweep holds a copy of the model {table.get('model')}, which is Python code that would "
            "now run, and no identical file is here. If you trust it, add --trust-model (trust_model=True)."
        )
    return load_spec(table)


def _is_known_code(table: dict[str, Any]) -> bool:
    """Results get passed around like data, so code inside them runs only if the user has it too."""
    if not ModelText(table["model"]).file:
        return True
    # A run stores the source. Without it, loading would run whichever file the spec names.
    try:
        return read_model(table["model"], Path()).source == table.get("model_source")
    except InputError:
        return False


def stored_solution(ds: xr.Dataset, at: Mapping[str, Any], trust_model: bool) -> Solution:
    """The one point of `ds` that has the values `at`, solved again."""
    names = list(Results(ds).axes)
    point = select(ds, {underscored(name, value, names): value for name, value in at.items()})
    if (count := point["status"].size) != 1:
        open_axes = [str(dim) for dim, size in point["status"].sizes.items() if size > 1]
        raise InputError(f"That leaves {count:,} points. Give a value for {format_list(open_axes)} too.")
    spec = stored_spec(ds, trust_model)
    point = point.squeeze(point["status"].dims)
    used = point["parameters"].to_series().to_dict() if "parameters" in point else {}
    if spec.calibrate and (point["status"] != Status.OK or not used.keys() >= set(spec.calibrate.free)):
        reason = f": {point['reason'].values}" if "reason" in point and point["reason"] != "" else ""
        raise InputError(f"This point has no fitted parameters to solve it with{reason}.")
    solution = solution_of(spec.model, *point_inputs(spec, _flat_index(spec, point), used))
    if differing := _differences(point, solution.to_dataset()):
        warnings.warn(
            f"Solved again, this point differs from the stored one in {format_list(differing)}. "
            "The code or the dataset has changed since the run.",
            SolutionWarning,
            stacklevel=3,
        )
    return solution


def _flat_index(spec: Spec, point: xr.Dataset) -> int:
    positions = []
    for dim in spec.space.dims:
        labels = spec.space.coords[dim].values
        if dim not in point.coords or point[dim].item() not in labels:
            raise InputError(f"This is no point of the run: it has none of the run's values of {dim}.")
        positions.append(labels.index(point[dim].item()))
    return int(np.ravel_multi_index(positions, spec.space.shape)) if positions else 0


def _differences(stored: xr.Dataset, again: xr.Dataset) -> list[str]:
    if stored["status"] != Status.OK:
        return []
    names = [name for name in ("status", "parameters", "steady_state", "ergodic", "cycle") if name in stored]
    pairs = {name: xr.align(stored[name], again[name]) for name in names if name in again}
    return [
        name for name, (old, new) in pairs.items() if bool((abs(old - new) > 1e-6 * (1 + abs(old))).any())
    ]
