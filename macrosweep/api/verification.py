"""How much of a sweep's results is owed to numerical choices."""

from __future__ import annotations

import os
from collections.abc import Sequence
from numbers import Integral

import xarray as xr

from macrosweep.api.running import open_sweep
from macrosweep.api.stored import stored_spec
from macrosweep.errors import InputError
from macrosweep.sweeps.analysis.verify import MAX_SAMPLE, verify_sweep
from macrosweep.sweeps.expressions.parser import is_claim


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
        Numbers such as "cycle.v.std / cycle.u.std", and claims such as "cycle.u.skewness > 0". The default
        numbers are every ergodic and cycle moment and welfare measure, and the default claims the spec's.
    points, seed
        The size and seed of the sample, which holds the largest Euler error and the claims' closest calls.
    run
        A run in the folder, other than the latest.
    trust_model
        Run the copy of a user's model file that the sweep stores, even if no such file is here.

    Returns
    -------
    xarray.Dataset
        `survives(claim)` is true if no sampled point changed sides, and `flipped(claim, variation)` counts
        those that did. `change(statistic, variation)` is the largest absolute change,
        `sweep_range(statistic)` the range over the sweep, and `share` their ratio. `stored`, `again` and
        `outcome` hold each point.
    """
    if not isinstance(points, Integral) or not 1 <= points <= MAX_SAMPLE:
        raise InputError(f"points must be a whole number from 1 to {MAX_SAMPLE:,}, not {points!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    ds = sweep if isinstance(sweep, xr.Dataset) else open_sweep(sweep, run, chunks={})
    spec = stored_spec(ds, trust_model)
    is_whole = ds["status"].dims == spec.space.dims and all(
        tuple(ds[dim].values.tolist()) == spec.space.coords[dim].values for dim in spec.space.dims
    )
    if not is_whole:
        raise InputError("verify needs a whole run as it was stored: these points are not those of its spec.")
    texts = [statistics] if isinstance(statistics, str) else list(statistics)
    claims = {text: spec.checks.get(text, text) for text in texts if text in spec.checks or is_claim(text)}
    numbers = [text for text in texts if text not in claims]
    return verify_sweep(spec, ds, points, seed, numbers, claims or spec.checks)
