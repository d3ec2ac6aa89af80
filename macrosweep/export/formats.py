"""The writers of CSV, Parquet, Stata and netCDF."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd
from xarray import Dataset

from macrosweep.errors import InputError
from macrosweep.export.tables import CELLS_PER_SLAB, Table

# Stata's format is written from memory in one piece.
MAX_STATA_CELLS = 50_000_000
MAX_STATA_COLUMNS = 32_767
STATA_NAME_LENGTH = 32
STATA_LABEL_LENGTH = 80

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]


def write_csv(table: Table, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv

    with path.open("wb") as file:
        for position, frame in enumerate(table.frames()):
            guarded = {
                name: frame[name].map({text: spreadsheet_text(text) for text in frame[name].unique()})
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
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_")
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


def write_stata(table: Table, path: Path) -> None:
    width = len(table.keys) + len(table.columns) + 2
    if width > MAX_STATA_COLUMNS or width * table.row_count > MAX_STATA_CELLS:
        raise InputError(
            f"A Stata file takes at most {MAX_STATA_CELLS:,} cells in {MAX_STATA_COLUMNS:,} columns, and "
            f"this table has {table.row_count:,} rows of {width:,}. Choose columns, or write Parquet."
        )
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
    ds = ds.drop_encoding()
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
