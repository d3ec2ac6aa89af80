"""xarray's own operations work on a run, and the accessor is right about what they return, or refuses."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import macrosweep
from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.derived import with_fitted_values
from tests.in_process import swept
from tests.known_sweeps import known_sweep
from tests.solved_sweeps import solved_sweep

STD = "cycle.u.std"
pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore::FutureWarning", "ignore::xarray.SerializationWarning"
)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return solved_sweep("grid", tmp_path_factory)


@pytest.mark.parametrize("opened", ["format 1", "format 2", "with dask", "plainly"])
def test_everyday_operations_work(opened, tmp_path):
    folder = Path(__file__).parents[2] / "storage" / ("format_1" if opened == "format 1" else "format_2")
    ds = macrosweep.open_sweep(folder, chunks={} if opened == "with dask" else None)
    ds = xr.open_zarr(ds.encoding["source"]) if opened == "plainly" else ds
    low, high = ds.isel(depreciation=[0]), ds.isel(depreciation=[1])
    xr.testing.assert_equal(ds.where(ds.status == 1).status.isnull(), ds.status != 1)
    assert ds.max("depreciation").load().status.values.tolist() == [4, 4]
    assert ds.reindex(depreciation=[1, 3]).load().sweep.counts() == {"ok": 2}
    for joined in (
        xr.merge([low, high], join="outer", compat="no_conflicts"),
        xr.concat([low, high], "depreciation"),
        low.combine_first(high),
    ):
        xr.testing.assert_equal(joined.sweep["steady_state.k"], ds.sweep["steady_state.k"])
        assert joined.sweep.failures().reason.tolist() == ds.sweep.failures().reason.tolist()
    assert xr.concat([low, high], "run", join="outer").sweep.counts() == {"ok": 2, "invalid": 2}
    kept = ds[["status", "reason", "cycle"]]
    kept.to_zarr(tmp_path / "copy.zarr")
    kept.to_netcdf(tmp_path / "copy.nc")
    for copy in (xr.open_zarr(tmp_path / "copy.zarr"), xr.load_dataset(tmp_path / "copy.nc")):
        assert copy.cycle.equals(ds.cycle) and copy.reason.values.tolist() == ds.reason.values.tolist()


def operations(ds, rng):
    """Those that keep each point one of the sweep's, and those that do not."""
    dim = rng.choice(ds.status.dims)
    size, half = ds.sizes[dim], slice(ds.sizes[dim] // 2 + 1)
    mask = ds.status.copy(data=rng.random(ds.status.shape) < 0.8).astype(bool)
    keeping = [
        lambda: ds.isel({dim: rng.integers(size)}),
        lambda: ds.isel({dim: rng.permutation(size)[half]}),
        lambda: ds.isel({dim: slice(None, None, -1)}),
        lambda: ds.where(mask),
        lambda: ds.where(ds.status == Status.OK, drop=True),
        lambda: ds.transpose(..., dim),
        lambda: ds.sel(variable=["v", "u"]),
        lambda: xr.concat([ds.isel({dim: half}), ds.isel({dim: slice(half.stop, None)})], dim),
        lambda: ds.sweep.solved(),
    ]
    if set(ds.status.dims) <= {"benefit", "ces_sigma"}:
        keeping += [
            lambda: ds.stack(cell=ds.status.dims) if ds.status.ndim > 1 else ds,
            lambda: ds.reindex({dim: [*ds[dim].values, 100 + rng.random()]}),
            lambda: xr.concat([ds, ds], "run"),
        ]
    mixing = [
        lambda: ds.max(dim),
        lambda: ds.mean(dim),
        lambda: ds.where(ds.cycle > 0),
        lambda: ds.drop_vars(["reason", "warning"]) * 100,
    ]
    return keeping, mixing if dim in ("benefit", "ces_sigma") else []


@pytest.mark.parametrize("seed", range(40))
def test_chains_of_operations_give_what_numpy_gives(grid, seed):
    rng = np.random.default_rng(seed)
    ds = grid[["status", "reason", "warning", "cycle"]].load()
    # A point's number travels with it, so its results can be looked up in the run as it was.
    ds["number"] = ds.status.copy(data=np.arange(25.0).reshape(5, 5))
    for _ in range(4):
        if not ds.status.dims or not (ds.status == Status.OK).any():
            break
        keeping, mixing = operations(ds, rng)
        if mixing:
            with pytest.raises(InputError, match=r"Take the statistic first|one condition a point"):
                rng.choice(mixing)().sweep.counts()
        ds = rng.choice(keeping)()

    numbers = ds.number.transpose(*ds.status.dims).values.ravel()
    points = numbers[~np.isnan(numbers)].astype(int)
    status = grid.status.values.ravel()[points]
    benefit, sigma = grid.benefit.values[points // 5], grid.ces_sigma.values[points % 5]
    std = grid.cycle.sel(variable="u", moment="std").values.ravel()[points]
    ok = status == Status.OK

    assert ds.sweep.counts() == Counter(Status(code).label for code in status)
    np.testing.assert_array_equal(
        ds.sweep[f"{STD} * benefit"].values.ravel()[~np.isnan(numbers)], std * benefit
    )
    table = ds.sweep.table(STD)
    np.testing.assert_array_equal(table[["benefit", "ces_sigma", STD]].T, [benefit, sigma, std])
    assert not {"point", "cell"} & set(table)
    assert len(ds.sweep.failures()) == (~ok).sum()
    assert len(ds.sweep.tidy("cycle")) == len(points) * ds.sizes["variable"] * ds.sizes["moment"]
    claim, inside = ds.sweep.check(f"{STD} > 0.03 where ces_sigma < 3"), sigma < 3
    assert (claim.passed, claim.failed) == ((inside & (std > 0.03)).sum(), (inside & (std <= 0.03)).sum())
    assert sum(claim.unsolved.values()) == (inside & ~ok).sum()


def test_a_held_value_stays_in_tables_titles_and_claims(grid, tmp_path):
    held = grid.sel(ces_sigma=2)
    assert held.sweep[STD].dims == ("benefit",)
    assert "2" in held.sweep.export(tmp_path / "a.tex", STD).read_text().splitlines()[-3]
    assert held.sweep.check(f"{STD} > 0 where ces_sigma == 2").passed == 4
    assert held.sweep.select(ces_sigma=2).sweep.counts() == held.sweep.counts()
    with pytest.raises(InputError, match="no value 4"):
        held.sweep.select(ces_sigma=4)


def test_a_dimension_that_only_counts_points_is_no_axis(grid):
    listed = grid.sweep.solved()
    with pytest.warns(UserWarning, match="listed along point, which is not an axis"):
        assert listed.sweep.sensitivity(STD).empty
    assert listed.sweep.elasticities(STD).equals(grid.sweep.elasticities(STD))
    with pytest.raises(InputError):
        grid.drop_vars(["benefit", "parameters"]).sweep.check("benefit > 1")


def test_a_started_parameter_means_its_fitted_value(tmp_path):
    spec = {
        "model": "rbc",
        "cases": {"US": {"depreciation": 0.05}},
        "calibrate": {"free": ["depreciation"], "targets": {"steady_state.k": 25}},
        "output": {"include": []},
    }
    new = macrosweep.run(spec, tmp_path, prefect=False, workers=1, quiet=True)
    fitted = 0.33 * 25 ** (0.33 - 1) - (1 / 0.99 - 1)
    as_format_1 = xr.open_zarr(new.encoding["source"]).load().rename_vars(depreciation_start="depreciation")
    for ds in (new, with_fitted_values(as_format_1)):
        assert (ds.depreciation_start.item(), ds.depreciation.item()) == (0.05, pytest.approx(fitted, 1e-3))
    for ds in (new, as_format_1):
        assert ds.sweep["depreciation"].item() == pytest.approx(fitted, rel=1e-3)
        assert ds.sweep.check("depreciation < 0.04")
        with pytest.raises(InputError, match="it is fitted"):
            ds.sweep.select(depreciation=0.05)
        (row,) = ds.sweep.table("steady_state.k").to_dict("records")
        assert (row["depreciation_start"], row["depreciation"]) == (0.05, pytest.approx(fitted, rel=1e-3))


def test_claims_and_columns_take_their_usual_other_spellings():
    ds = known_sweep({"a": [1, 2, 3]}, y=lambda p: p.a, x=lambda p: -p.a)
    ds.attrs["spec"] = json.dumps({"checks": {"big": "steady_state.y > 1"}})
    claims = ("big", "a > 1 & a ~= 3", "a < 2 || a > 2 && a > 5")
    assert [ds.sweep.check(claim).passed for claim in claims] == [2, 1, 1]
    names = ["steady_state.y", "steady_state.x"]
    assert ds.sweep.table(names).equals(ds.sweep.table(*names))
    with pytest.raises(InputError, match="one piece of text"):
        ds.sweep[names]


def test_responses_are_drawn_from_dask_arrays():
    spec = {"model": "rbc", "grid": {"risk_aversion": [1, 2]}, "output": {"include": ["irf", "policy"]}}
    ds = swept(spec)
    for draw in (
        lambda each: each.sweep.plot_irf("c", percent=True),
        lambda each: each.sweep.plot_policy("c"),
    ):
        lazy, loaded = (draw(each).axes[0].lines[-1].get_ydata() for each in (ds.chunk(), ds))
        np.testing.assert_array_equal(lazy, loaded)


def test_the_numbers_on_an_axis_with_a_word_keep_their_order():
    ds = known_sweep({"a": ["0.4", "hosios", "0.1", "0.2"]}, y=lambda p: p.a.copy(data=[16.0, 0, 1, 4]))
    assert ds.sweep.check("increasing(steady_state.y, a)").summary.startswith("holds: true at 3 of 3")
    assert ds.sweep.elasticities("steady_state.y", at={"a": 0.19}).elasticity["a"] == pytest.approx(2)
    assert ds.sweep.select(a=["0.10", "Hosios"]).a.values.tolist() == ["hosios", "0.1"]


def test_a_parameter_left_to_be_derived_has_the_value_that_was_used():
    cases = {"a": [1.0, 2.0, 1.0, 1.0], "b": [np.nan, np.nan, 2.0, 4.0]}
    ds = known_sweep(cases=cases, y=lambda p: p.b.fillna(3 * p.a) ** 2).assign_coords(parameter=["b"])
    ds["parameters"] = ds.b.fillna(3 * ds.a).expand_dims("parameter", -1)
    ds.attrs["glossary"] = json.dumps({"a": {"usual": 1.0}, "b": {"usual": 3.0}})
    assert ds.sweep.table("steady_state.y").b.tolist() == [3, 6, 2, 4]
    assert ds.sweep.elasticities("steady_state.y").elasticity.to_dict() == pytest.approx({"a": 2, "b": 2})


def test_rounding_noise_gets_no_variance_shares(grid):
    assert 0 < np.nanmax(np.abs(grid.sweep["ergodic.z.skewness"])) < 1e-10
    with pytest.warns(UserWarning, match="the same at every solved point"):
        assert grid.sweep.sensitivity("ergodic.z.skewness").empty
