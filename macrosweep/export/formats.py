"""The writers of CSV, Excel, Parquet, Stata and netCDF."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xarray import Dataset

from macrosweep.errors import InputError
from macrosweep.export.tables import CELLS_PER_SLAB, Table

# Stata's format is written from memory in one piece.
MAX_STATA_CELLS = 50_000_000
MAX_STATA_COLUMNS = 32_767
MAX_EXCEL_CELLS = 5_000_000
MAX_EXCEL_ROWS = 1_048_575
MAX_EXCEL_COLUMNS = 16_384
STATA_NAME_LENGTH = 32
STATA_LABEL_LENGTH = 80

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]


def write_csv(frames: Iterable[pd.DataFrame], path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv

    with path.open("wb") as file:
        for position, frame in enumerate(frames):
            guarded = {
                name: frame[name].map(lambda cell: spreadsheet_text(str(cell)) if cell == cell else "")
                for name in _text_columns(frame)
            }
            rows = pa.Table.from_pandas(frame.assign(**guarded), preserve_index=False)
            rows = rows.rename_columns([spreadsheet_text(name) for name in frame])
            csv.write_csv(rows, file, csv.WriteOptions(include_header=position == 0))


def write_parquet(table: Table, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    descriptions = table.descriptions

    def field(name: str, values: pd.Series) -> pa.Field:
        long_name, units = descriptions.get(name, (name, None))
        kind = pa.from_numpy_dtype(values.dtype) if pd.api.types.is_numeric_dtype(values) else pa.string()
        return pa.field(name, kind, metadata={"long_name": long_name} | ({"units": units} if units else {}))

    frames = table.frames()
    frame: pd.DataFrame | None = next(frames)
    assert frame is not None
    schema = pa.schema(
        [field(name, frame[name]) for name in frame], {"spec": table.results.ds.attrs.get("spec", "")}
    )
    with parquet.ParquetWriter(path, schema) as writer:
        while frame is not None:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))
            frame = next(frames, None)


def stata_names(names: list[str]) -> list[str]:
    """Distinct names that Stata accepts. The variable's label keeps the full one."""
    from pandas.io.stata import StataParser

    reserved = StataParser().RESERVED_WORDS
    taken: dict[str, None] = {}
    for name in names:
        stem = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name)).strip("_")
        stem = f"{stem}_" if stem in reserved else stem if stem[:1].isalpha() else f"v_{stem}"
        if len(stem) > STATA_NAME_LENGTH:
            # The labels at the end tell columns apart, so the array's name gives way.
            array, dot, labels = name.partition(".")
            initials = "".join(word[:1] for word in array.split("_"))
            stem = f"{initials}{stem[len(array) :]}" if dot and labels and stem.startswith(array) else stem
        candidate, count = stem[:STATA_NAME_LENGTH], 1
        while candidate in taken:
            count += 1
            candidate = f"{stem[: STATA_NAME_LENGTH - len(str(count)) - 1]}_{count}"
        taken[candidate] = None
    return list(taken)


def _require_room(table: Table, file: str, cells: int, rows: int, columns: int) -> None:
    height, width = table.row_count, len(table.keys + table.words + table.texts) + len(table.columns) + 1
    if width > columns or height > rows or width * height > cells:
        most = f"{columns:,} columns" + f" and {rows:,} rows" * (rows < cells)
        raise InputError(
            f"{file} takes at most {cells:,} cells in {most}, and this table has {height:,} rows of "
            f"{width:,}. Choose columns, or write Parquet."
        )


def write_excel(table: Table, path: Path) -> None:
    _require_room(table, "A workbook", MAX_EXCEL_CELLS, MAX_EXCEL_ROWS, MAX_EXCEL_COLUMNS)
    meanings = [(name, *described) for name, described in table.descriptions.items()]
    about = pd.DataFrame(meanings, columns=["column", "meaning", "units"])
    write_sheets({"results": table.frames(), "columns": [about]}, path)


def write_sheets(sheets: dict[str, Iterable[pd.DataFrame]], path: Path) -> None:
    """A workbook in which text is only ever text, and a number that is not finite is an empty cell."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return value if value is None or math.isfinite(value) else None
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", str(value)))
        # openpyxl would take "=1+1" for a formula and "#N/A" for an error, and so would Excel once edited.
        text.data_type = "s"
        if _FORMULA.match(text.value):
            text.quotePrefix = True
        return text if text.value else None

    for title, frames in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for position, frame in enumerate(frames):
            for row in [list(frame)] * (position == 0) + frame.astype(object).to_numpy().tolist():
                sheet.append([*map(cell, row)])
    book.save(path)


def write_stata(table: Table, path: Path) -> None:
    _require_room(table, "A Stata file", MAX_STATA_CELLS, MAX_STATA_CELLS, MAX_STATA_COLUMNS)
    frame, descriptions = table.frame().replace([np.inf, -np.inf], np.nan), table.descriptions
    names = dict(zip(frame, stata_names(list(frame)), strict=True))
    labels = {}
    for name, short in names.items():
        long_name, units = descriptions.get(name, (name, None))
        label = name if long_name == name else f"{name}: {long_name}"
        labels[short] = (label + f" [{units}]" * (units not in (None, "1")))[:STATA_LABEL_LENGTH]
    frame.rename(columns=names).to_stata(path, write_index=False, version=118, variable_labels=labels)


def write_netcdf(ds: Dataset, path: Path) -> None:
    """The arrays as they are stored, streamed through Dask's single-threaded scheduler."""
    stacked = [dim for dim in ds.dims if ds.get_index(dim).nlevels > 1]
    ds = ds.reset_index(stacked).drop_encoding()
    width = max(array.size // ds["status"].size for array in ds.data_vars.values())
    room, chunks = CELLS_PER_SLAB // max(width, 1), {}
    for dim in reversed(ds["status"].dims):
        chunks[dim] = max(1, min(ds.sizes[dim], room))
        room //= ds.sizes[dim]
    text = {
        name: array.variable.astype(object)
        for name, array in ds.data_vars.items()
        if array.dtype.kind in "OUT"
    }
    ds = ds.chunk(chunks).assign(text)
    ds.attrs = {
        name: int(value) if isinstance(value, bool) else value
        for name, value in ds.attrs.items()
        if value is not None
    }
    ds.to_netcdf(path, engine="h5netcdf", compute=False).compute(scheduler="synchronous")
