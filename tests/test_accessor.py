import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.selection import slabs
from tests.solved_sweeps import KINDS, solved_sweep, sweep_folder


@pytest.fixture
def grid(tmp_path_factory):
    return solved_sweep("grid", tmp_path_factory)


@pytest.mark.parametrize("kind", KINDS)
def test_only_solved_points_give_numbers(kind, tmp_path_factory):
    ds = solved_sweep(kind, tmp_path_factory)
    ok = (ds.status == Status.OK).values
    expected = ds.steady_state.sel(variable="c").values[ok]
    assert ds.sweep.counts()["ok"] == ok.sum()
    np.testing.assert_array_equal(ds.sweep.solved().steady_state.sel(variable="c"), expected)
    np.testing.assert_array_equal(ds.sweep["steady_state.c"].notnull(), ok)
    np.testing.assert_array_equal(ds.sweep.table("steady_state.c")["steady_state.c"].dropna(), expected)
    np.testing.assert_array_equal(
        ds.sweep.tidy("steady_state").query("variable == 'c'").steady_state.dropna(), expected
    )
    assert len(ds.sweep.failures()) == (~ok).sum()
    assert ds.sweep.solved().sweep.check("steady_state.c > 0").passed == ok.sum()


def test_a_statistic_is_labelled(grid):
    mean = grid.sweep["ergodic.u.mean"]
    assert mean.attrs == {"long_name": "ergodic mean of unemployment rate", "units": "share of workers"}
    xr.testing.assert_equal(mean, grid.ergodic.sel(variable="u", moment="mean", drop=True))
    xr.testing.assert_allclose(grid.sweep["2 * vacancy_cost"], 2 * grid.sweep["parameters.vacancy_cost"])


def test_failures_carry_their_reasons(grid):
    failures = grid.sweep.failures()
    assert list(failures) == ["benefit", "ces_sigma", "status", "reason"]
    assert set(failures.benefit) == {1.05} and failures.reason.str.contains("benefit").all()


def test_columns_by_pattern_and_by_name(grid):
    table = grid.sweep.table("cycle.u.*", "SD: 100 * cycle.u.std", "benefit", "slope.w.z", solved=True)
    moments = [f"cycle.u.{moment}" for moment in grid.moment.values]
    assert list(table) == ["benefit", "ces_sigma", "status", *moments, "SD", "slope.w.z", "reason"]
    np.testing.assert_allclose(table["SD"], 100 * table["cycle.u.std"])
    assert len(table) == 20
    with pytest.raises(InputError, match="Two columns are called 'benefit'"):
        grid.sweep.table("benefit: cycle.u.std")


def test_gaps_to_targets_and_coded_arrays_are_columns(tmp_path_factory):
    (row,) = solved_sweep("one_point", tmp_path_factory).sweep.table().to_dict("records")
    assert row["target_gap.steady_state.k"] == pytest.approx(0, abs=1e-3)
    assert row["solved_by"] == "chebyshev"


def test_a_tidy_policy_has_its_states(grid):
    row = grid.sweep.tidy("policy").query("benefit == 0.9 and ces_sigma == 2 and shock == 1 and node == 3")
    point = grid.sel(benefit=0.9, ces_sigma=2, shock=1, node=3)
    np.testing.assert_array_equal(row.policy, point.policy)
    assert set(row.policy_state) == {point.policy_state.item()}


def test_xarray_selections_keep_working(grid):
    claim = "increasing(cycle.u.std, benefit)"
    assert grid.sel(ces_sigma=2).sweep.check(claim).passed == 4
    assert grid.transpose(..., "benefit").sweep.check(claim).passed == 20
    assert grid.sweep.select(benefit=[0.8, 0.9], ces_sigma=1).sweep.check(claim).passed == 2
    with pytest.raises(InputError, match=r"no value 0\.86\. The nearest is 0\.85"):
        grid.sweep.select(benefit=0.86)


@pytest.mark.parametrize("most", [0, 1, 5, 13, 24])
def test_slabs_cover_the_points_in_order(most):
    ds = xr.Dataset({"status": (("a", "b", "c"), np.arange(24).reshape(2, 3, 4))})
    parts = [slab.status.values.ravel() for slab in slabs(ds, most)]
    assert np.concatenate(parts).tolist() == list(range(24))
    assert max(map(len, parts)) <= max(most, 1)


def test_querying_loads_no_plots_and_no_servers(tmp_path_factory):
    script = (
        "import sys, macrosweep; ds = macrosweep.open_sweep(sys.argv[1]);"
        "ds.sweep.table(); ds.sweep.check('benefit > 0');"
        "print({'matplotlib', 'prefect', 'distributed', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(sweep_folder("grid", tmp_path_factory))]
    assert subprocess.check_output(command, text=True).strip() == "set()"
