"""Read a CSV as spreadsheets save it: any usual delimiter, title rows, empty rows and decimal commas."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from macrosweep.errors import InputError, shown
from macrosweep.sweeps.text.documents import MEGABYTE, Document, folded, read_document

MAX_BYTES = 10 * MEGABYTE
MAX_ROWS = 100_000
MAX_COLUMNS = 1000
NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "source")

_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER, _CHARACTERS_BEFORE_HEADER = 30, 20_000
# A last line of our own, which a quote that is left open would swallow along with the rows before it.
_END = "#\0"
_NUMBER = re.compile(r"([+-]?(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[eE][+-]?\d{1,4})?)\s*(%?)", re.ASCII)
# One to three digits, a mark, then three digits: a decimal in one country and thousands in another.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MINUS_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " "})


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A header, and the rows under it, all equally long."""

    document: Document
    delimiter: str
    header: Row
    rows: list[Row]

    def place(self, row: Row, column: int | None = None) -> str:
        where = f"{self.document.path}, line {row.line}"
        return where if column is None else f"{where}, column {shown(self.header.cells[column])}"

    def values(self, columns: Collection[int]) -> list[list[Any]]:
        """Each row's cells in `columns` as numbers, lists or words. An empty cell is None."""
        decimal_mark = self._decimal_mark(columns)
        return [[self._value(row, column, decimal_mark) for column in columns] for row in self.rows]

    def _decimal_mark(self, columns: Collection[int]) -> str | None:
        """The mark that the file's unambiguous numbers use, if they use only one."""
        marks = {"."} if self.delimiter == "," else set()
        seen = {
            mark
            for row in self.rows
            for column in columns
            for mark in ".,"
            if mark in (cell := row.cells[column].translate(_MINUS_SIGNS))
            and _NUMBER.fullmatch(cell)
            and not _MAYBE_THOUSANDS.fullmatch(cell)
        }
        marks = seen or marks
        return marks.pop() if len(marks) == 1 else None

    def _value(self, row: Row, column: int, decimal_mark: str | None) -> Any:
        cell = row.cells[column].translate(_MINUS_SIGNS)
        if found := _NUMBER.fullmatch(cell):
            digits, percent = found.groups()
            if _MAYBE_THOUSANDS.fullmatch(digits) and digits[-4] != decimal_mark:
                whole, fraction = digits[:-4], digits[-3:]
                raise InputError(
                    f"{self.place(row, column)}: {cell} could be a decimal or a number of thousands. "
                    f"Write {whole}.{fraction}0 or {whole}{fraction}."
                )
            return float(Decimal(digits.replace(",", ".")).scaleb(-2 if percent else 0))
        if cell.startswith("["):
            try:
                return json.loads(cell)
            except (ValueError, RecursionError):
                raise InputError(f"{self.place(row, column)}: write a list as [0.99, 1.01].") from None
        return cell or None


def read_sheet(path: Path, what: str, known_columns: Collection[str]) -> Sheet:
    """Read the table whose header is the row, near the top, that names most of `known_columns`."""
    document = read_document(path, what, MAX_BYTES)
    known = {folded(name) for name in known_columns}
    top = document._replace(text=document.text[:_CHARACTERS_BEFORE_HEADER])
    candidates = [
        (sum(folded(cell) in known for cell in row.cells), sum(map(bool, row.cells)), -row.line, delimiter)
        for delimiter in _DELIMITERS
        for row in islice(_rows(top, delimiter, strict=False), _ROWS_BEFORE_HEADER)
    ]
    if not candidates:
        raise InputError(f"The {what} {path} is empty.")
    recognised, width, minus_line, delimiter = max(candidates, key=lambda candidate: candidate[:3])
    if not recognised:
        examples = ", ".join(list(known_columns)[:4])
        raise InputError(f"The {what} {path} needs a header row that names its columns, such as: {examples}.")
    if width == 1 and not re.search(",$", document.text.split("\n")[-minus_line - 1].strip()):
        # In a single column a comma can only be a decimal mark.
        delimiter = ";"
    header, *rows = islice(
        (row for row in _rows(document, delimiter) if row.line >= -minus_line), MAX_ROWS + 2
    )
    if len(rows) > MAX_ROWS:
        raise InputError(f"The {what} {path} is over the limit of {MAX_ROWS:,} rows.")
    if sum(map(bool, header.cells)) > MAX_COLUMNS:
        raise InputError(f"The {what} {path} is over the limit of {MAX_COLUMNS:,} columns.")
    # Files that were joined repeat their header.
    rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        raise InputError(f"The {what} {path} has no rows under its header.")
    return _squared(Sheet(document, delimiter, header, rows))


def _rows(document: Document, delimiter: str, strict: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(f"{document.text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if cells and cells[-1].endswith(f"\n{_END}"):
                raise csv.Error("the file ends inside a cell")
            # "# note" is a comment, while "#1" is a case's name.
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{document.path}, line {line}: {error}. Is a quote left open?") from None


def _squared(sheet: Sheet) -> Sheet:
    """Drop the empty columns, and refuse the rows whose cells cannot be matched to the header."""
    names = sheet.header.cells
    width = max(index for index, name in enumerate(names) if name) + 1
    # A decimal comma adds a cell to its row, which must not pass for a trailing delimiter.
    most = max(len(names), min((len(row.cells) for row in sheet.rows), default=0))
    for row in sheet.rows:
        if len(row.cells) < width or any(row.cells[width:]) or (sheet.delimiter == "," and row.cells[most:]):
            hint = "Put quotes around a cell that holds a comma, or write decimals with a point."
            raise InputError(
                f"{sheet.place(row)} has {len(row.cells)} cells, but the header on line {sheet.header.line} "
                f"has {width}. {hint if len(row.cells) > width else 'A note must start with #.'}"
            )
    kept = [index for index in range(width) if names[index] or any(row.cells[index] for row in sheet.rows)]
    header, *rows = (
        Row(row.line, [row.cells[index] for index in kept]) for row in (sheet.header, *sheet.rows)
    )
    return sheet._replace(header=header, rows=rows)
