"""Datasets shaped like a sweep's, holding functions whose properties are known."""

import json

import numpy as np
import xarray as xr

from macrosweep.schema import Status


def known_sweep(grid=None, cases=None, *, status=None, design=None, defaults=None, **functions):
    """Each function of the axes becomes `steady_state.NAME`. `cases` maps a parameter to a value a case."""
    grid, cases = grid or {}, dict(cases or {})
    coords = {}
    if cases:
        coords["case"] = cases.pop("case", None) or np.arange(len(next(iter(cases.values()))))
    coords |= grid
    dims = list(coords)
    ds = xr.Dataset(coords=coords | {name: ("case", values) for name, values in cases.items()})
    blank = xr.DataArray(np.zeros([ds.sizes[dim] for dim in dims]), dims=dims)
    ds["status"] = (blank + (Status.OK if status is None else status(ds))).astype("int8")
    with np.errstate(all="ignore"):
        values = [(blank + function(ds)).where(ds.status == Status.OK) for function in functions.values()]
    ds["steady_state"] = xr.concat(values, "variable").transpose(*dims, "variable")
    ds["reason"] = xr.where(ds.status > Status.OK, "made to fail", "")
    spec = {"name": "known", "model": "known"} | ({"design": design} if design else {})
    return ds.assign_coords(variable=list(functions)).assign_attrs(
        spec=json.dumps(spec), defaults=json.dumps(defaults or {})
    )


def failing(where, code=Status.NOT_CONVERGED):
    """A `status` argument that marks the points where a function of the axes is true."""
    return lambda p: xr.where(where(p), int(code), int(Status.OK))
