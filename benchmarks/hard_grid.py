"""Accuracy on the hard grid: statuses, and agreement with a much finer policy iteration."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import macrosweep

SPEC = Path(__file__).parents[1] / "examples" / "deep_recessions.toml"
FINE = {"method": "policy_iteration", "nodes": 1601}
ANY_EQUILIBRIUM = {"kink_tolerance": 1e-2, "grid_tolerance": 1.0}
MOMENTS = {"variable": "u", "moment": ["mean", "std"]}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ds = macrosweep.run(SPEC, folder, prefect=False, quiet=True).load()
    for capped in (True, False):
        status = ds.status.sel(cap_filling_rate=capped).values
        counts = {macrosweep.Status(code).label: int((status == code).sum()) for code in np.unique(status)}
        print(f"cap_filling_rate = {capped}: {counts}, {counts['ok'] / status.size:.1%} ok")
    ok = ds.status == macrosweep.Status.OK
    local = ds.solved_by == ds.solved_by.flag_meanings.split().index("local_basis")
    print(
        f"ok on a local basis: {int((ok & local).sum())}; "
        f"median mean Euler error {ds.mean_euler_error.where(ok & local).median():.1e}"
    )
    ambiguous = int((ok & (ds.multiplicity_share > 1e-4)).sum())
    print(f"ok, with several equilibria over 0.01% of the time: {ambiguous}")
    _on_a_finer_grid(ds, ds.warning.astype(str).str.contains("several equilibria"))
    _accept_any_equilibrium(ds, ~ok)
    _compare("20 random ok points", ds, ok, 20)
    _compare("30 random ok points on a local basis", ds, ok & local, 30)


def _again(ds: xr.Dataset, among: xr.DataArray, solver: dict[str, float]) -> xr.Dataset:
    """Solve some points with other settings, as cases in the order of the grid."""
    points = (
        [ds[name].values[index].item() for name, index in zip(among.dims, indices, strict=True)]
        for indices in np.argwhere(among.values)
    )
    cases = {str(number): dict(zip(among.dims, values, strict=True)) for number, values in enumerate(points)}
    spec = {"model": "dmp", "cases": cases, "solver": solver, "output": {"include": ["ergodic"]}}
    with tempfile.TemporaryDirectory() as folder:
        return macrosweep.run(spec, folder, prefect=False, quiet=True).load()


def _on_a_finer_grid(ds: xr.Dataset, among: xr.DataArray) -> None:
    fine = _again(ds, among, ANY_EQUILIBRIUM | {"nodes": 900}).ergodic.sel(MOMENTS).values
    moved = np.abs(fine / ds.ergodic.sel(MOMENTS).values[among.values] - 1).max(axis=1)
    print(
        f"{len(moved)} ok points carry a warning. On 900 nodes {(moved > 2.5e-3).sum()} move by over 0.25%, "
        f"and the most is {np.nanmax(moved):.1%}"
    )


def _accept_any_equilibrium(ds: xr.Dataset, among: xr.DataArray) -> None:
    again = _again(ds, among, ANY_EQUILIBRIUM)
    failed = int((again.status != macrosweep.Status.OK).sum())
    moved = again.grid_sensitivity.quantile([0.5, 1]).values
    print(
        f"with {ANY_EQUILIBRIUM}, {failed} of the {again.status.size} others still fail; "
        f"another grid moves them by {moved[0]:.1%} at the median, and up to {moved[1]:.0%}"
    )


def _compare(title: str, ds: xr.Dataset, among: xr.DataArray, count: int) -> None:
    gaps, unsolved = [], 0
    for indices in np.random.default_rng(0).choice(np.argwhere(among.values), count, replace=False):
        point = ds.isel(dict(zip(among.dims, indices, strict=True)))
        given = {name: point[name].item() for name in among.dims}
        fine = macrosweep.solve("dmp", solver=FINE, output={"include": ["ergodic"]}, **given)  # type: ignore[arg-type]
        if fine.ok:
            gaps.append(abs(point.ergodic.sel(MOMENTS) / fine.to_dataset().ergodic.sel(MOMENTS) - 1).values)
        unsolved += not fine.ok
    mean, sd = np.max(gaps, axis=0)
    print(
        f"{title}: largest gap {mean:.3%} in the mean of u, {sd:.3%} in its s.d.; "
        f"policy iteration failed on {unsolved}"
    )
