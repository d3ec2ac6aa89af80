"""Read a table from a workbook, or from a CSV with any usual delimiter, title rows and decimal commas."""

import csv
import io
import json
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from macrosweep.errors import InputError, shown
from macrosweep.sweeps.text.documents import MEGABYTE, Document, folded, read_document
from macrosweep.sweeps.text.workbooks import Cells, Fault, Number, is_workbook, read_workbook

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
# A row that starts with # is a comment, unless it is a name such as "#1" or a spreadsheet's error.
_NOT_A_COMMENT = re.compile(r"#(\d+(\s.*)?|N/A|NV|[A-ZÀ-Ü¡¿/0]+[!?])", re.DOTALL)
_PLAIN_FORMS = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " "}
    | dict(zip("０１２３４５６７８９．－％", "0123456789.-%", strict=True))
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A header, and the rows under it, all equally long. A workbook has no delimiter."""

    document: Document
    delimiter: str
    header: Row
    rows: list[Row]

    def place(self, row: Row, column: int | None = None) -> str:
        where = f"{self.document.path}, {'line' if self.delimiter else 'row'} {row.line}"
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
            if mark in (cell := row.cells[column].translate(_PLAIN_FORMS))
            and _NUMBER.fullmatch(cell)
            and not _MAYBE_THOUSANDS.fullmatch(cell)
        }
        marks = seen or marks
        return marks.pop() if len(marks) == 1 else None

    def _value(self, row: Row, column: int, decimal_mark: str | None) -> Any:
        if isinstance(row.cells[column], Number):
            return float(row.cells[column])
        cell = row.cells[column].translate(_PLAIN_FORMS)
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
    read = _read_workbook if is_workbook(path) else _read_csv
    document, delimiter, found = read(path, what, known_columns)
    header, *rows = islice(found, MAX_ROWS + 2)
    header = header._replace(cells=[header.cells[0].lstrip("# "), *header.cells[1:]])
    if len(rows) > MAX_ROWS:
        raise InputError(f"The {what} {path} is over the limit of {MAX_ROWS:,} rows.")
    if sum(map(bool, header.cells)) > MAX_COLUMNS:
        raise InputError(f"The {what} {path} is over the limit of {MAX_COLUMNS:,} columns.")
    # Files that were joined repeat their header.
    rows = _uncommented([row for row in rows if row.cells != header.cells], document.path)
    if not rows:
        raise InputError(f"The {what} {path} has no rows under its header.")
    return _squared(Sheet(document, delimiter, header, rows))


Found = tuple[Document, str, Iterator[Row]]


def _as_header(row: Row, known_columns: Collection[str]) -> tuple[int, int, int]:
    """How well a row would serve: by its known names, its width, and then its nearness to the top."""
    known = {folded(name) for name in known_columns}
    names = {folded(cell.lstrip("#")) for cell in row.cells}
    # NumPy writes its header as a comment, but a comment never beats a header that is none.
    recognised = min(len(names & known), 1) if row.cells[0].startswith("#") else 2 * len(names & known)
    return recognised, sum(map(bool, row.cells)), -row.line


def _no_header(path: Path, what: str, known_columns: Collection[str], has_rows: bool) -> InputError:
    examples = ", ".join(list(known_columns)[:4])
    problem = f"needs a header row that names its columns, such as: {examples}" if has_rows else "is empty"
    return InputError(f"The {what} {path} {problem}.")


def _read_csv(path: Path, what: str, known_columns: Collection[str]) -> Found:
    document = read_document(path, what, MAX_BYTES)
    top = document._replace(text=document.text[:_CHARACTERS_BEFORE_HEADER])
    candidates = [
        (_as_header(row, known_columns), delimiter)
        for delimiter in _DELIMITERS
        for row in islice(_rows(top, delimiter, strict=False), _ROWS_BEFORE_HEADER)
    ]
    (recognised, width, minus_line), delimiter = max(
        candidates, key=lambda each: each[0], default=((0, 0, 0), "")
    )
    if not recognised:
        raise _no_header(path, what, known_columns, bool(candidates))
    if width == 1 and not re.search(",$", document.text.split("\n")[-minus_line - 1].strip()):
        # In a single column a comma can only be a decimal mark.
        delimiter = ";"
    return document, delimiter, (row for row in _rows(document, delimiter) if row.line >= -minus_line)


def _read_workbook(path: Path, what: str, known_columns: Collection[str]) -> Found:
    """The table on the only sheet that has one. One known name makes a table only if no sheet has more."""
    sheets = {name: list(_filled_rows(cells)) for name, cells in read_workbook(path, what, MAX_BYTES).items()}
    headers = {
        name: max(_as_header(row, known_columns) for row in rows[:_ROWS_BEFORE_HEADER])
        for name, rows in sheets.items()
        if rows
    }
    if not (most := max((header[0] for header in headers.values()), default=0)):
        raise _no_header(path, what, known_columns, bool(headers))
    name, *others = [name for name, header in headers.items() if header[0] >= min(most, 4)]
    if others:
        raise InputError(f"The {what} has a table on several sheets. Name one, as {name} or {others[0]}.")
    rows = [row for row in sheets[name] if row.line >= -headers[name][2]]
    # A table need not start in the first column.
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
    return Document(Path(name), ""), "", (Row(row.line, row.cells[margin:]) for row in rows)


def _filled_rows(cells: Cells) -> Iterator[Row]:
    width = min(max(map(max, cells.values()), default=0), MAX_COLUMNS + 1)
    for line, row in islice(cells.items(), MAX_ROWS + _ROWS_BEFORE_HEADER + 2):
        if any(texts := [row.get(column + 1, "") for column in range(width)]):
            yield Row(line, texts)


def _uncommented(rows: Iterable[Row], path: Path) -> list[Row]:
    """Warns where a row that starts with # could be either a comment or a name."""
    kept, doubtful = [], []
    for row in rows:
        first = row.cells[0]
        is_comment = first.startswith("#") and not (any(row.cells[1:]) and _NOT_A_COMMENT.fullmatch(first))
        kept += [] if is_comment else [row]
        doubtful += [(row, is_comment)] if re.match(r"#\w", first) and any(row.cells[1:]) else []
    if doubtful and [row for row, _ in doubtful] != kept:
        row, is_comment = doubtful[0]
        reading = "a comment, and its row left out" if is_comment else "a name"
        warnings.warn(
            f"{path}, line {row.line}: {shown(row.cells[0])} was read as {reading}. "
            "A comment starts with # and a space.",
            stacklevel=2,
        )
    return kept


def _rows(document: Document, delimiter: str, strict: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(f"{document.text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if cells and cells[-1].endswith(f"\n{_END}"):
                raise csv.Error("the file ends inside a cell")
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
        if fault := next((cell for cell in row.cells[:width] if isinstance(cell, Fault)), None):
            raise InputError(f"{sheet.place(row, row.cells.index(fault))} holds {fault}.")
        if not sheet.delimiter and any(row.cells[width:]):
            raise InputError(
                f"{sheet.place(row)} has a cell in a column with no name. Call that column notes."
            )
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
