"""The cells of an Excel workbook, as text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from macrosweep.errors import InputError, shown, suggest
from macrosweep.sweeps.text.documents import MEGABYTE, read_bytes

MAX_UNPACKED_BYTES = 50 * MEGABYTE
MAX_CELLS = 2_000_000
_WORKBOOK = re.compile(r"(.*\.xls[xm])(?:#(.+))?", re.IGNORECASE | re.DOTALL)
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")

# By row, then by column, both counted from 1. Empty cells are left out.
Cells = dict[int, dict[int, str]]


class Number(str):
    """A cell that holds a number, so its point can only be a decimal point."""


class Fault(str):
    """A cell that holds an error, or a formula whose result was never saved."""


def is_workbook(path: Path) -> bool:
    return bool(_WORKBOOK.fullmatch(str(path)))


def read_workbook(path: Path, what: str, limit: int) -> dict[str, Cells]:
    """Each visible sheet by a name such as "book.xlsx#Cases", or the one sheet that `path` names so."""
    found = _WORKBOOK.fullmatch(str(path))
    assert found
    file, wanted = Path(found[1]), found[2]
    content = read_bytes(file, what, limit)
    try:
        if (
            sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_UNPACKED_BYTES
        ):
            raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES // MEGABYTE} MB")
        with warnings.catch_warnings(action="ignore"):
            return {f"{file}#{title}": cells for title, cells in _sheets(content, wanted)}
    except InputError as error:
        raise InputError(f"Cannot read the {what} {file}: {str(error).rstrip('.')}.") from None
    # openpyxl meets a damaged file with errors of every kind.
    except Exception as error:
        raise InputError(
            f"The {what} {file} is not an Excel workbook, or is damaged or has a password: {error}."
        ) from None


def _sheets(content: bytes, wanted: str | None) -> Iterator[tuple[str, Cells]]:
    from openpyxl import load_workbook

    results, formulas = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=data_only) for data_only in (True, False)
    )
    titles = [sheet.title for sheet in results.worksheets]
    if wanted and wanted not in titles:
        raise InputError(f"it has no sheet {shown(wanted)}. {suggest(wanted, titles)}")
    for sheet in results.worksheets:
        if sheet.title == wanted or (not wanted and sheet.sheet_state == "visible"):
            yield sheet.title, _unmerged(_cells(sheet, formulas[sheet.title]), sheet)


def _cells(results: Any, formulas: Any) -> Cells:
    cells: Cells = {}
    count = 0
    for sheet in (results, formulas):
        # The size that a sheet declares is often wrong.
        sheet.reset_dimensions()
    for line, (row, typed) in enumerate(zip(results.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if (count := count + len(row) + 1) > MAX_CELLS:
            raise InputError(f"the sheet {shown(results.title)} is over the limit of {MAX_CELLS:,} cells")
        for column, (cell, formula) in enumerate(zip(row, typed, strict=True), 1):
            if text := _text(cell, formula):
                cells.setdefault(line, {})[column] = text
    return cells


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if cell.data_type == "e":
        return Fault(f"the error {value}")
    # A formula whose result is empty text has the type "str".
    if value is None and formula.data_type == "f" and cell.data_type != "str":
        return Fault("a formula with no saved result. Open the workbook in a spreadsheet and save it")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Number(repr(value))
    return "" if value is None else str(value).strip()


def _unmerged(cells: Cells, sheet: Any) -> Cells:
    """A merged cell's value is stored once, but stands for every row and column that it spans."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        spans = [range_boundaries(span.decode()) for span in _MERGED.findall(source.read())]
    if sum((right - left + 1) * (bottom - top + 1) for left, top, right, bottom in spans) > MAX_CELLS:
        raise InputError(f"the sheet {shown(sheet.title)} merges over {MAX_CELLS:,} cells")
    for left, top, right, bottom in spans:
        if text := cells.get(top, {}).get(left):
            for line in range(top, bottom + 1):
                cells.get(line, {}).update(dict.fromkeys(range(left, right + 1), text))
    return cells
