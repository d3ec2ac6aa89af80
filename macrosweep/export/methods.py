"""The tables that `ds.sweep` makes and writes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from xarray import Dataset

from macrosweep.export import export, summaries
from macrosweep.export.tables import LongTable, Table
from macrosweep.labels import Labels
from macrosweep.sweeps.analysis.selection import select


class TableMethods:
    _ds: Dataset

    def failures(self) -> pd.DataFrame:
        """List the points that are not solved.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its axes, `status` and `reason`.
        """
        frames = (frame[frame["status"] != "ok"] for frame in Table(self._ds, ["status"]).frames())
        return pd.concat(frames, ignore_index=True).drop(columns="warning", errors="ignore")

    def table(self, *columns: str, solved: bool = False) -> pd.DataFrame:
        """Make a table with a row for each point.

        Parameters
        ----------
        *columns
            Statistics, arrays ("cycle"), patterns ("cycle.u.*") or "name: statistic". By default, every
            number but standard errors and those of policies and paths.
        solved
            Leave out the unsolved points.

        Returns
        -------
        pandas.DataFrame
            The axes, `status`, the columns and `reason`, then `warning` if any point has one.
        """
        return Table(self._ds, _listed(columns), solved=solved).frame()

    def tidy(self, array: str, *, solved: bool = False) -> pd.DataFrame:
        """Put one array in long form.

        Parameters
        ----------
        array
            Its name, such as "irf".
        solved
            Leave out the unsolved points.

        Returns
        -------
        pandas.DataFrame
            A row for each number, with a column for each axis and each of the array's own dimensions.
        """
        return LongTable(self._ds, array, solved=solved).frame()

    def calibration(
        self, *parameters: str, at: Mapping[str, Any] | None = None, across: str | None = None
    ) -> pd.DataFrame:
        """List the parameters as they were used.

        Parameters
        ----------
        *parameters
            The rows; by default every parameter in use.
        at
            Keep only the points with these values of the axes.
        across
            An axis with a column for each value. Named cases have one by default.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: its `meaning`, `symbol`, `source` and `value`. Where the points
            differ, the value is a pair (low, high).
        """
        ds = select(self._ds, at)
        return summaries.calibration(ds, Labels(ds), _listed(parameters), across).frame()

    def moments(
        self,
        data: summaries.Data | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        across: str | None = None,
    ) -> pd.DataFrame:
        """Put the model's moments beside the data's.

        Parameters
        ----------
        data
            Each statistic's value in the data, or a file of them like that of targets. By default, the
            targets of `[calibrate]`.
        at
            Values of the axes. The others are held nearest the baseline.
        across
            An axis with a column for each value. Named cases have one by default.

        Returns
        -------
        pandas.DataFrame
            A row for each statistic: `targeted`, `data` and `model`. `attrs["point"]` has the held values.
        """
        return summaries.model_and_data(select(self._ds, at), data, across).frame()

    def export(self, path: str | os.PathLike[str], *columns: str, **options: Any) -> Path:
        """Write a file, whole or not at all.

        Parameters
        ----------
        path
            Its suffix chooses the format: .csv, .xlsx, .parquet, .nc, .dta or .tex.
        *columns
            As in `table`. For netCDF they are whole arrays, and for the calibration parameters.
        **options
            `at` and `solved` choose points. `long` names an array to write as in `tidy`. `table` is
            "calibration" or "moments", and `data` is as in `moments`. `across`, `digits`, `caption`,
            `labels` and `latex` shape a LaTeX table.

        Returns
        -------
        pathlib.Path
        """
        return export(self._ds, path, _listed(columns), **options)


def _listed(names: tuple[Any, ...]) -> list[str]:
    """Names may come one by one, or in a list."""
    return [name for each in names for name in (each if isinstance(each, list | tuple) else [each])]
