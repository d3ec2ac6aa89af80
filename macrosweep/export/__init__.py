"""Results as files for other programs: CSV, Excel, Parquet, netCDF, Stata and LaTeX."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from xarray import Dataset

from macrosweep.errors import InputError, shown, suggest
from macrosweep.export import formats, summaries
from macrosweep.export.files import output_path, replacing
from macrosweep.export.latex import Body, assemble, calibration_table, moments_table, points_table
from macrosweep.export.tables import LongTable, Table
from macrosweep.labels import Labels
from macrosweep.sweeps.analysis.axes import format_value
from macrosweep.sweeps.analysis.derived import with_fitted_values
from macrosweep.sweeps.analysis.selection import select

SUFFIXES = (".csv", ".xlsx", ".parquet", ".nc", ".dta", ".tex")
TABLES = ("calibration", "moments")

# Writes to a path, or else is a LaTeX table that lacks only its caption.
Content = Callable[[Path], None] | Body


def export(
    ds: Dataset,
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    *,
    at: Mapping[str, Any] | None = None,
    solved: bool = False,
    long: str | None = None,
    table: str | None = None,
    data: summaries.Data | None = None,
    across: str | None = None,
    digits: int | None = None,
    caption: str | None = None,
    labels: Mapping[str, str] | None = None,
    latex: bool = False,
) -> Path:
    """Write the points at `at`, or a table of them, in the format that the file's suffix names."""
    target = output_path(path)
    suffix, table = target.suffix.casefold(), table or ("moments" if data is not None else None)
    if suffix not in SUFFIXES:
        raise InputError(f"{target} must end in one of {', '.join(SUFFIXES)}, which chooses the format.")
    if suffix != ".tex" and ((across and not table) or caption or digits is not None or labels or latex):
        raise InputError("across, digits, caption and labels shape a LaTeX table, so they need a .tex file.")
    if not 1 <= (digits := 4 if digits is None else digits) <= 17:
        raise InputError(f"digits must be from 1 to 17, not {digits}.")
    if (long and columns) or (table and (long or solved)):
        raise InputError("Give columns, one array in long form or a table, but only one of them.")
    ds, columns = select(ds, at), [columns] if isinstance(columns, str) else columns
    names = Labels(ds, labels, latex)
    if table:
        content = _summary(ds, suffix, table, columns, data, across, digits, names)
    elif suffix == ".nc":
        if solved or long:
            raise InputError("netCDF keeps the whole grid as arrays, so solved and long do not apply to it.")
        content = partial(formats.write_netcdf, _with_arrays(with_fitted_values(ds), columns))
    elif suffix == ".tex" and not (columns or long):
        raise InputError("A LaTeX table needs its columns named, as in cycle.u.std.")
    else:
        rows = LongTable(ds, long, solved=solved) if long else Table(ds, columns, solved=solved)
        content = points_table(rows, names, across, digits) if suffix == ".tex" else _writer(rows, suffix)
    with replacing(target) as draft:
        if isinstance(content, Body):
            draft.write_text(assemble(content, caption and names.given(caption)), encoding="utf-8")
        else:
            content(draft)
    return target


def _writer(rows: Table, suffix: str) -> Content:
    if suffix == ".csv":
        return partial(formats.write_csv, rows.frames())
    writers = {".xlsx": formats.write_excel, ".parquet": formats.write_parquet, ".dta": formats.write_stata}
    return partial(writers[suffix], rows)


def _summary(
    ds: Dataset,
    suffix: str,
    table: str,
    columns: Sequence[str],
    data: summaries.Data | None,
    across: str | None,
    digits: int,
    labels: Labels,
) -> Content:
    if table not in TABLES:
        raise InputError(f"There is no table {shown(table)}. {suggest(table, TABLES)}")
    if suffix not in (".tex", ".csv", ".xlsx"):
        raise InputError(f"The table of the {table} needs a .tex, .csv or .xlsx file.")
    if table == "calibration" and data is None:
        summary, typeset = summaries.calibration(ds, labels, columns, across), calibration_table
    elif table == "moments" and not columns:
        summary, typeset = summaries.model_and_data(ds, data, across), moments_table
    else:
        raise InputError("The calibration takes names of parameters, and the moments take data.")
    if suffix == ".tex":
        return typeset(summary, labels, digits)
    frame = summary.frame().assign(**summary.held).rename(columns=format_value).reset_index()
    if suffix == ".csv":
        return partial(formats.write_csv, [frame])
    return partial(formats.write_sheets, {table: [frame]})


def _with_arrays(ds: Dataset, names: Sequence[str]) -> Dataset:
    known = [str(name) for name in ds.data_vars]
    for name in names:
        if name not in known:
            raise InputError(
                f"netCDF takes whole arrays, and {name[:100]!r} is not one. {suggest(name, known)}"
            )
    return ds[[name for name in known if name in (*names, "status", "reason")]] if names else ds
