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

from macrosweep.export.methods import TableMethods
from macrosweep.plots.methods import FigureMethods, Point
from macrosweep.sweeps.analysis.claims import ClaimResult, check_claim
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import select

if TYPE_CHECKING:
    from macrosweep.api.solutions.base import Solution


@xr.register_dataset_accessor("sweep")
class SweepAccessor(TableMethods, FigureMethods):
    """Works on a whole run, and on what xarray selects, masks or joins from runs.

    A statistic is a reference such as "cycle.u.std", or arithmetic on references and axes. Only solved
    points ever give a number. A dataset that was reduced along an axis is refused with an `InputError`.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __getitem__(self, statistic: str) -> xr.DataArray:
        """Compute a statistic at every point.

        Parameters
        ----------
        statistic
            An expression, such as "cycle.v.std / cycle.u.std".

        Returns
        -------
        xarray.DataArray
            With the dimensions of `status`, a long name and units. It is NaN at the unsolved points.
        """
        quantity, status = Results(self._ds).quantity(statistic), self._ds["status"]
        attrs = {"long_name": quantity.long_name} | ({"units": quantity.units} if quantity.units else {})
        return xr.DataArray(quantity.values, status.coords, status.dims, name=statistic, attrs=attrs)

    def counts(self) -> dict[str, int]:
        """Count the points by status.

        Returns
        -------
        dict
            For each status that occurs, such as "ok". Masked points are not counted.
        """
        return Results(self._ds).counts()

    def select(self, /, **values: Any) -> xr.Dataset:
        """Keep the points with these values.

        Parameters
        ----------
        **values
            A value or a list of values for any axis, or any parameter of a design. Six digits are enough.

        Returns
        -------
        xarray.Dataset
            With every dimension kept.
        """
        return select(self._ds, values)

    def solved(self) -> xr.Dataset:
        """Keep only the solved points.

        Returns
        -------
        xarray.Dataset
            With one dimension `point` in place of the grid's. The axes become its coordinates.
        """
        results = Results(self._ds)
        if not results.axes.dims:
            return self._ds.expand_dims("point").isel(point=slice(int(results.solved)))
        places = zip(results.axes.dims, np.nonzero(results.solved), strict=True)
        return self._ds.isel({dim: xr.DataArray(place, dims="point") for dim, place in places})

    def solution(self, /, *, trust_model: bool = False, **values: Any) -> Solution:
        """Solve one stored point again. Fitted parameters keep their stored values.

        Parameters
        ----------
        trust_model
            Run a Python model that is stored in the run, even if the same file is not here.
        **values
            The point's value on each axis.

        Returns
        -------
        Solution
        """
        from macrosweep.api.stored import stored_solution

        return stored_solution(self._ds, values, trust_model)

    def check(
        self, claim: str, *, baseline: Point = None, strict: bool = False, beyond_noise: bool = False
    ) -> ClaimResult:
        """Test a claim at every solved point.

        Parameters
        ----------
        claim
            Such as "cycle.u.skewness > 0.5 where ces_sigma <= 1".
        baseline
            The calibration from which the nearest failure is sought; the model's defaults otherwise.
        strict
            Any unsolved point leaves the claim undecided.
        beyond_noise
            A point within sampling noise neither passes nor fails.

        Returns
        -------
        ClaimResult
            True only if the claim holds. It prints as `macrosweep check` does.
        """
        results = Results(self._ds)
        return check_claim(results, claim, baseline=baseline, strict=strict, beyond_noise=beyond_noise)

    def sensitivity(self, statistic: str) -> pd.DataFrame:
        """Split a statistic's variance over the sweep among the axes. Warns if points had to be left out.

        Parameters
        ----------
        statistic
            An expression.

        Returns
        -------
        pandas.DataFrame
            A row for each axis, with its `first_order` and `total` share, and for a sample their 95%
            intervals. Its `attrs` give the `method` and any `caveat`.
        """
        from macrosweep.sweeps.analysis.sensitivity import Share, shares_with_warning

        found = shares_with_warning(self._ds, statistic)
        frame = pd.DataFrame(found.shares, columns=Share._fields).set_index("axis")
        frame = frame if found.has_intervals else frame[["first_order", "total"]]
        frame.attrs = {"method": found.method, "caveat": found.caveat}
        return frame

    def elasticities(self, statistic: str, *, at: Point = None) -> pd.DataFrame:
        """Differentiate a statistic along each axis at one point. Warns if it is near zero there.

        Parameters
        ----------
        statistic
            An expression.
        at
            The point is the solved one nearest these values, or else nearest the baseline.

        Returns
        -------
        pandas.DataFrame
            A row for each numeric axis, with the `elasticity`, the `derivative` and the range of values
            used. Its `attrs` give the `point`, the statistic's `value` there and any `caveat`.
        """
        from macrosweep.sweeps.analysis.sensitivity_local import Elasticity, local_elasticities

        results = Results(self._ds)
        found = local_elasticities(results.quantity(statistic).values, results.axes, at)
        if found.caveat:
            warnings.warn(f"Elasticities of {statistic}: {found.caveat}", stacklevel=2)
        frame = pd.DataFrame(found.elasticities, columns=Elasticity._fields).set_index("axis")
        frame.attrs = {"point": found.point, "value": found.value, "caveat": found.caveat}
        return frame

    def vote(self, policy: str, groups: Mapping[str, Mapping[str, Any]], **settings: Any) -> xr.Dataset:
        """Find the platform that probabilistic voting chooses.

        Parameters
        ----------
        policy
            The axis whose values are the platforms.
        groups
            By name, each group's `utility` (an expression), and optionally its `size` and `density`.
        **settings
            `aggregate_density`, `status_quo` and `rival`.

        Returns
        -------
        xarray.Dataset
            Over the other axes: the winning `platform`, the `utilitarian` one, and the chances of winning.
        """
        from macrosweep.sweeps.analysis.voting import hold_election, parse_election

        return hold_election(
            Results(self._ds), parse_election({"policy": policy, "groups": groups} | settings)
        )

    def report(
        self, path: str | os.PathLike[str], *, statistics: Sequence[str] = (), claims: Sequence[str] = ()
    ) -> Path:
        """Write one self-contained HTML page about the run, with no scripts.

        Parameters
        ----------
        path
            The file to write.
        statistics
            To draw, in place of the default ones.
        claims
            To test, beside the spec's checks.

        Returns
        -------
        pathlib.Path
        """
        from macrosweep.report import write_report

        return write_report(self._ds, path, statistics=statistics, claims=claims)

    def explore(
        self, path: str | os.PathLike[str], *, statistics: Sequence[str] = (), claims: Sequence[str] = ()
    ) -> Path:
        """Write one offline page that draws a statistic over two axes, with sliders for the others.

        Parameters
        ----------
        path
            The file to write.
        statistics
            Statistics or patterns to offer, in place of the default ones.
        claims
            Whose frontiers to draw, beside those of the spec's checks.

        Returns
        -------
        pathlib.Path
        """
        from macrosweep.explorer import write_explorer

        return write_explorer(self._ds, path, statistics=statistics, claims=claims)
