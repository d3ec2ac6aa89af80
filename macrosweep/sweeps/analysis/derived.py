"""What is left of a sweep's grid and statuses in a dataset that xarray has selected, masked or joined."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Status, start_name
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.spec.space import CASE

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# The status of a point that `where` has masked, or that `reindex` or an outer join has made up.
ABSENT = -1
_REDUCE_LAST = 'Take the statistic first and compute on that, as in ds.sweep["cycle.u.std"].max("benefit").'


def json_attribute(ds: Dataset, name: str) -> dict[str, Any]:
    value = ds.attrs.get(name) or {}
    return json.loads(value) if isinstance(value, str) else dict(value)


def swept_names(spec: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The dimensions that a stored spec gives, and the parameters that vary along `case`, in its order."""
    design = spec.get("design") or {}
    tables = [design.get("ranges", {}), design.get("values", {}), *spec.get("cases", {}).values()]
    on_case = list(dict.fromkeys(name for table in tables for name in table))
    return [CASE] * bool(on_case) + list(spec.get("grid", {})), on_case


def stored_settings(spec: dict[str, Any]) -> dict[str, Any]:
    """The settings of a stored spec, under both names that an axis of each may have."""
    tables = {table: spec.get(table, {}) for table in ("simulation", "solver")}
    return {
        name: value
        for table, keys in tables.items()
        for key, value in keys.items()
        for name in (key, f"{table}_{key}")
    }


def fitted_names(ds: Dataset) -> list[str]:
    return list((json_attribute(ds, "spec").get("calibrate") or {}).get("free", ()))


def stored_targets(ds: Dataset) -> dict[str, float]:
    return dict((json_attribute(ds, "spec").get("calibrate") or {}).get("targets") or {})


def with_starts_only(ds: Dataset) -> Dataset:
    """Label the points by where each fit started, as NAME_start. Format 1 stores that as NAME."""
    for name in fitted_names(ds):
        if name in ds.coords:
            start = start_name(name)
            ds = ds.drop_vars(name) if start in ds.coords else ds.rename_vars({name: start})
    return ds


def with_fitted_values(ds: Dataset) -> Dataset:
    """Give each fitted parameter that a case started a coordinate NAME, with its fitted values."""
    ds = with_starts_only(ds)
    for name in fitted_names(ds):
        if start_name(name) in ds.coords and "parameter" in ds.indexes and name in ds.indexes["parameter"]:
            fitted = ds["parameters"].variable.isel(parameter=ds.indexes["parameter"].get_loc(name))
            fitted.attrs = ds[start_name(name)].attrs | {"long_name": f"fitted value of {name}"}
            ds = ds.assign_coords({name: fitted})
    return ds


def _is_recomputed(ds: Dataset) -> bool:
    """xarray keeps an array's `encoding` while it only selects or joins, and drops it when it computes."""
    return not ds["status"].encoding


def require_points(ds: Dataset, swept: list[str]) -> None:
    """Refuse a dataset in which an element of `status` is no longer one point of the sweep."""
    if "status" not in ds:
        raise InputError("This dataset has no `status` array, so it is not the result of a sweep.")
    gone = [name for name in swept if name not in ds.coords and name not in ds.dims]
    if gone and _is_recomputed(ds):
        raise InputError(
            f"This dataset has lost the axis {gone[0]}, so its points may be mixtures of the sweep's. "
            + _REDUCE_LAST
        )
    # A stored coordinate has a long name. One that is not in the spec may be an axis under a new name.
    foreign = [dim for dim in ds["status"].dims if dim not in swept and "long_name" in ds[dim].attrs]
    if "grid" in json_attribute(ds, "spec") and len(foreign) > len(gone):
        raise InputError(
            f"`status` has been spread along {foreign[0]}, which is not an axis of the sweep. Mask with one "
            'condition a point, as in ds.where(ds.sweep["cycle.u.std"] > 0.1), and join with '
            'data_vars="minimal".'
        )


def read_status(ds: Dataset) -> Array:
    """The codes of `Status`, or ABSENT. Refuses codes that arithmetic has changed."""
    codes = np.asarray(ds["status"].values)
    found = set(np.unique(codes[codes == codes]).tolist())
    possible = set(Status)
    if _is_recomputed(ds) and (counts := json_attribute(ds, "summary").get("counts")):
        # Arithmetic drops the reasons. While they are here, other runs may have brought other failures.
        kinds = [each for each in Status if each.label in counts]
        possible = possible - {Status.PENDING} if "reason" in ds else {Status.OK, *kinds}
    if codes.dtype.kind not in "fiu" or not found <= possible:
        raise InputError(
            f"`status` has been computed with, and no longer says how points ended. {_REDUCE_LAST}"
        )
    return np.asarray(np.where(codes == codes, codes, ABSENT), dtype=np.int8)


def labels_points(coordinate: DataArray, dims: list[str]) -> bool:
    """Whether it runs along one of `dims`. The tuples that `stack` leaves only repeat other coordinates."""
    is_along = coordinate.ndim == 1 and coordinate.dims[0] in dims
    return is_along and not any(isinstance(each, tuple) for each in coordinate.values[:1])


def as_used(ds: Dataset, name: str) -> Array:
    """A coordinate's values. Where a case leaves one to be derived, what it was, if that is one number."""
    values = np.atleast_1d(ds[name].values)
    if values.dtype.kind != "f" or not np.isnan(values).any() or "parameters" not in ds:
        return np.array(values.tolist())
    if "parameter" not in ds["parameters"].dims or name not in ds["parameter"]:
        return values
    used = ds["parameters"].sel(parameter=name)
    across = [dim for dim in used.dims if dim not in ds[name].dims]
    low, high = used.min(across).values, used.max(across).values
    return np.where(np.isnan(values) & (low == high), low, values)
