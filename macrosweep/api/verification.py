"""How much of a sweep's results is owed to numerical choices."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from macrosweep.api.running import open_sweep
from macrosweep.errors import InputError
from macrosweep.sweeps.analysis.verify import MAX_SAMPLE, verify_sweep
from macrosweep.sweeps.load import load_spec
from macrosweep.sweeps.model_files.loading import read_model
from macrosweep.sweeps.spec.spec import Spec


def verify(
    sweep: str | os.PathLike[str] | xr.Dataset,
    statistics: str | Sequence[str] = (),
    *,
    points: int = 20,
    seed: int = 0,
    run: str | None = None,
    trust_model: bool = False,
) -> xr.Dataset:
    """Solve some points again with more nodes, another method, more shock states and another seed.

    Parameters
    ----------
    sweep
        A results folder, or the whole dataset of a run.
    statistics
        Names such as "cycle.u.std". By default, every ergodic and cycle moment and welfare measure.
    points, seed
        The size and seed of the sample, which always holds the point with the largest Euler error.
    run
        A run in the folder, other than the latest.
    trust_model
        Run the copy of a user's model file that the sweep stores, even if no such file is here.

    Returns
    -------
    xarray.Dataset
        `change(statistic, variation)` is the largest absolute change, `sweep_range(statistic)` the
        range over the sweep, and `share` their ratio. `stored`, `again` and `outcome` hold each point.
    """
    if not isinstance(points, Integral) or not 1 <= points <= MAX_SAMPLE:
        raise InputError(f"points must be a whole number from 1 to {MAX_SAMPLE:,}, not {points!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    ds = sweep if isinstance(sweep, xr.Dataset) else open_sweep(sweep, run, chunks={})
    spec = _stored_spec(ds, trust_model)
    return verify_sweep(spec, ds, points, seed, [statistics] if isinstance(statistics, str) else statistics)


def _stored_spec(ds: xr.Dataset, trust_model: bool) -> Spec:
    if "spec" not in ds.attrs or "status" not in ds:
        raise InputError("This dataset is not the result of a sweep: it lacks the spec or the status.")
    table = json.loads(ds.attrs["spec"])
    if not isinstance(table.get("model"), str) or not (trust_model or _is_known_code(table)):
        raise InputError(
            f"This sweep holds a copy of the model {table.get('model')}, which is Python code that verify "
            "would run, and no identical file is here. If you trust it, add --trust-model (trust_model=True)."
        )
    spec = load_spec(table)
    is_whole = ds["status"].dims == spec.space.dims and all(
        tuple(ds[name].values.tolist()) == coord.values for name, coord in spec.space.coords.items()
    )
    if not is_whole:
        raise InputError("verify needs a whole run as it was stored: these points are not those of its spec.")
    return spec


def _is_known_code(table: dict[str, Any]) -> bool:
    """Results get passed around like data, so code inside them runs only if the user has it too."""
    if ":" not in table["model"]:
        return True
    # A run stores the source. Without it, loading would run whichever file the spec names.
    try:
        return read_model(table["model"], Path()).source == table.get("model_source")
    except InputError:
        return False
