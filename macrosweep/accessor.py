"""`ds.sweep`: questions, tables and pictures for the dataset of a sweep.

Each method imports what it needs, so that opening a run loads no plotting library.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from macrosweep.sweeps.analysis.claims import ClaimResult, check_claim
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Point = Mapping[str, Any] | None


@xr.register_dataset_accessor("sweep")
class SweepAccessor:
    """Works on a whole run and on any selection from one that keeps `status`.

    A statistic is a reference such as `"cycle.u.std"`, or arithmetic on references and axes. Only
    solved points ever give a number. In a plot, the axes that are not shown are held at the values
    nearest `at`, or else nearest the baseline.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __getitem__(self, statistic: str) -> xr.DataArray:
        """A statistic over the sweep's axes, with NaN at the unsolved points."""
        quantity, status = Results(self._ds).quantity(statistic), self._ds["status"]
        attrs = {"long_name": quantity.long_name} | ({"units": quantity.units} if quantity.units else {})
        return xr.DataArray(quantity.values, status.coords, status.dims, name=statistic, attrs=attrs)

    def counts(self) -> dict[str, int]:
        """The number of points of each status that occurs."""
        return Results(self._ds).counts()

    def select(self, **values: Any) -> xr.Dataset:
        """The points with these values (or lists of values) of any axes, a design's parameters included."""
        return select(self._ds, values)

    def solved(self) -> xr.Dataset:
        """Only the solved points, along one dimension `point`. The axes become its coordinates."""
        results = Results(self._ds)
        if not results.axes.dims:
            return self._ds.expand_dims("point").isel(point=slice(int(results.solved)))
        places = zip(results.axes.dims, np.nonzero(results.solved), strict=True)
        return self._ds.isel({dim: xr.DataArray(place, dims="point") for dim, place in places})

    def failures(self) -> pd.DataFrame:
        """A row for each point that is not solved, with its status and the reason."""
        from macrosweep.export.tables import Table

        frames = (frame[frame["status"] != "ok"] for frame in Table(self._ds, ["status"]).frames())
        return pd.concat(frames, ignore_index=True)

    def table(self, *columns: str, solved: bool = False) -> pd.DataFrame:
        """A row a point. Columns are statistics, patterns (`"cycle.u.*"`) or `"name: statistic"`."""
        from macrosweep.export.tables import Table

        return Table(self._ds, columns, solved=solved).frame()

    def tidy(self, array: str, *, solved: bool = False) -> pd.DataFrame:
        """One array in long form: a row a number, and a column for each axis and label."""
        from macrosweep.export.tables import LongTable

        return LongTable(self._ds, array, solved=solved).frame()

    def check(self, claim: str, *, baseline: Point = None, strict: bool = False) -> ClaimResult:
        """Test a claim such as `"cycle.u.skewness > 0.5"` at every solved point."""
        return check_claim(Results(self._ds), claim, baseline=baseline, strict=strict)

    def sensitivity(self, statistic: str) -> pd.DataFrame:
        """First-order and total variance shares by axis. Warns if points had to be left out."""
        from macrosweep.sweeps.analysis.sensitivity import Share

        found = self._shares(statistic)[0]
        frame = pd.DataFrame(found.shares, columns=Share._fields).set_index("axis")
        frame = frame if found.has_intervals else frame[["first_order", "total"]]
        frame.attrs = {"method": found.method, "caveat": found.caveat}
        return frame

    def _shares(self, statistic: str) -> tuple[Any, str]:
        from macrosweep.sweeps.analysis.sensitivity import variance_shares

        results = Results(self._ds)
        quantity = results.quantity(statistic)
        found = variance_shares(quantity.values, results.axes)
        if found.caveat:
            warnings.warn(f"Variance shares of {statistic}: {found.caveat}", stacklevel=3)
        return found, quantity.long_name

    def elasticities(self, statistic: str, *, at: Point = None) -> pd.DataFrame:
        """Local elasticities by axis, at the solved point nearest `at` or the baseline."""
        from macrosweep.sweeps.analysis.sensitivity_local import Elasticity, local_elasticities

        results = Results(self._ds)
        found = local_elasticities(results.quantity(statistic).values, results.axes, at)
        frame = pd.DataFrame(found.elasticities, columns=Elasticity._fields).set_index("axis")
        frame.attrs = {"point": found.point, "value": found.value}
        return frame

    def vote(self, policy: str, groups: Mapping[str, Mapping[str, Any]], **settings: Any) -> xr.Dataset:
        """Probabilistic voting over the axis `policy`. Each group has a `utility`, `size` and `density`.

        `settings` are `aggregate_density`, `status_quo` and `rival`.
        """
        from macrosweep.sweeps.analysis.voting import hold_election, parse_election

        return hold_election(
            Results(self._ds), parse_election({"policy": policy, "groups": groups} | settings)
        )

    def plot_lines(
        self,
        statistic: str,
        x: str | None = None,
        hue: str | None = None,
        *,
        at: Point = None,
        ax: Axes | None = None,
    ) -> Figure:
        """A statistic against `x`, with a line for each value of `hue`."""
        from macrosweep.plots.surfaces import plot_lines

        return plot_lines(self._ds, statistic, x, hue, at=at, ax=ax)

    def plot_heatmap(
        self,
        statistic: str,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Point = None,
        contours: Sequence[float] = (),
        ax: Axes | None = None,
    ) -> Figure:
        """A statistic in colour over two axes, with lines at the levels `contours` on a grid."""
        from macrosweep.plots.surfaces import plot_heatmap

        return plot_heatmap(self._ds, statistic, x, y, at=at, contours=contours, ax=ax)

    def plot_status(
        self, x: str | None = None, y: str | None = None, *, at: Point = None, ax: Axes | None = None
    ) -> Figure:
        """Where points failed. Each cell takes in every axis that is neither shown nor in `at`."""
        from macrosweep.plots.surfaces import plot_status

        return plot_status(self._ds, x, y, at=at, ax=ax)

    def plot_policy(
        self, variables: str | Sequence[str] = (), hue: str | None = None, *, at: Point = None
    ) -> Figure:
        """Stored policies against the state, for each shock or for each value of `hue`."""
        from macrosweep.plots.dynamics import plot_policy

        return plot_policy(self._ds, variables, hue, at=at)

    def plot_irf(
        self, variables: str | Sequence[str] = (), hue: str | None = None, *, at: Point = None
    ) -> Figure:
        """Stored impulse responses, with a line for each value of `hue`."""
        from macrosweep.plots.dynamics import plot_irf

        return plot_irf(self._ds, variables, hue, at=at)

    def plot_sensitivity(self, statistic: str, *, ax: Axes | None = None) -> Figure:
        """The variance shares as bars."""
        from macrosweep.plots.summaries import plot_shares

        return plot_shares(*self._shares(statistic), ax=ax)

    def export(self, path: str | os.PathLike[str], *columns: str, **options: Any) -> Path:
        """Write a .csv, .parquet, .nc, .dta or .tex file.

        `options` are `at`, `solved` and `long`, and for LaTeX `across`, `digits` and `caption`.
        """
        from macrosweep.export import export

        return export(self._ds, path, columns, **options)

    def report(
        self, path: str | os.PathLike[str], *, statistics: Sequence[str] = (), claims: Sequence[str] = ()
    ) -> Path:
        """Write one self-contained HTML page about the run."""
        from macrosweep.report import write_report

        return write_report(self._ds, path, statistics=statistics, claims=claims)
