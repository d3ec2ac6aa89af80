"""Results as files for other programs: CSV, Parquet, netCDF, Stata and LaTeX."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from xarray import Dataset

from macrosweep.errors import InputError, suggest
from macrosweep.export.files import output_path, replacing
from macrosweep.export.formats import write_csv, write_netcdf, write_parquet, write_stata
from macrosweep.export.latex import latex_table
from macrosweep.export.tables import LongTable, Table
from macrosweep.sweeps.analysis.derived import start_names
from macrosweep.sweeps.analysis.selection import select

SUFFIXES = (".csv", ".parquet", ".nc", ".dta", ".tex")


def export(
    ds: Dataset,
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    *,
    at: Mapping[str, Any] | None = None,
    solved: bool = False,
    long: str | None = None,
    across: str | None = None,
    digits: int | None = None,
    caption: str | None = None,
) -> Path:
    """Write the points at `at` in the format that the file's suffix names. `Table` describes `columns`."""
    target = output_path(path)
    suffix = target.suffix.casefold()
    if suffix not in SUFFIXES:
        raise InputError(f"{target} must end in one of {', '.join(SUFFIXES)}, which chooses the format.")
    if suffix != ".tex" and (across or caption or digits is not None):
        raise InputError("across, digits and caption shape a LaTeX table, so they need a .tex file.")
    if long and columns:
        raise InputError("Give columns or one array in long form, not both.")
    ds, columns = select(ds, at), [columns] if isinstance(columns, str) else columns
    if suffix == ".nc":
        if solved or long:
            raise InputError("netCDF keeps the whole grid as arrays, so solved and long do not apply to it.")
        ds = _with_arrays(ds.rename_vars(start_names(ds)), columns)
        with replacing(target) as draft:
            write_netcdf(ds, draft)
        return target
    if suffix == ".tex" and not (columns or long):
        raise InputError("A LaTeX table needs its columns named, as in cycle.u.std.")
    table = LongTable(ds, long, solved=solved) if long else Table(ds, columns, solved=solved)
    if suffix == ".tex":
        text = latex_table(table, across=across, digits=4 if digits is None else digits, caption=caption)
    with replacing(target) as draft:
        if suffix == ".tex":
            draft.write_text(text, encoding="utf-8")
        else:
            {".csv": write_csv, ".parquet": write_parquet, ".dta": write_stata}[suffix](table, draft)
    return target


def _with_arrays(ds: Dataset, names: Sequence[str]) -> Dataset:
    known = [str(name) for name in ds.data_vars]
    for name in names:
        if name not in known:
            raise InputError(
                f"netCDF takes whole arrays, and {name[:100]!r} is not one. {suggest(name, known)}"
            )
    return ds[[name for name in known if name in (*names, "status", "reason")]] if names else ds
