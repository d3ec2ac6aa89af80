"""Named calibrations on the `case` dimension, from a CSV file or from tables in the spec."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from macrosweep.errors import InputError, shown
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.parameters import Parameter
from macrosweep.sweeps.spec.setting_axes import axis_declarations
from macrosweep.sweeps.spec.space import CASE, Dimension, as_column
from macrosweep.sweeps.spec.values import canonical, listed, require_known, respelled, underscored
from macrosweep.sweeps.text.documents import folded, spelled
from macrosweep.sweeps.text.spreadsheets import MAX_ROWS, NOTE_COLUMNS, Sheet, read_sheet

NAME_COLUMNS = ("case", "name", "label", "scenario", "calibration")
MAX_NAME_LENGTH = 200

_TOTALS = ("total", "totals", "grand_total", "sum")


class _Case(NamedTuple):
    name: str
    place: str
    values: dict[str, Any]


class Cases(NamedTuple):
    """`described` is the same cases as tables, and `origin` is how messages call them."""

    dimension: Dimension
    described: dict[str, Any]
    origin: str


def build_cases(given: Any, base_dir: Path, model: BaseModel, baseline: Mapping[str, Any]) -> Cases:
    """A value that a case leaves out comes from `baseline`, or is derived again."""
    known = axis_declarations(model)
    if isinstance(given, str):
        path = base_dir / given
        plain = (name.rstrip("_") for name in known)
        sheet = read_sheet(path, "cases file", list(dict.fromkeys([CASE, *known, *plain])))
        origin, cases = f"{path}, column ", _from_sheet(sheet, known)
    elif isinstance(given, dict) and 0 < len(given) <= MAX_ROWS:
        origin = "cases.*."
        cases = [
            _Case(name, f"cases.{name[:60]}", respelled(values, known, f"cases.{name[:60]}"))
            for name, values in given.items()
        ]
    else:
        raise InputError(
            f"cases must be a CSV file's name, or 1 to {MAX_ROWS:,} tables like [cases.baseline]."
        )
    labels = _distinct_names(cases)
    names = dict.fromkeys(name for case in cases for name in case.values)
    require_known(names, model, origin)
    rows = [{name: _value(case, known[name], baseline) for name in names} for case in cases]
    rows = [{name: value for name, value in row.items() if value is not None} for row in rows]
    # In the order in which the stored tables, which lack what is left out, will give them again.
    names = dict.fromkeys(name for row in rows for name in row)
    if not names:
        raise InputError("cases: no case sets any parameter.")
    columns = {name: as_column([row.get(name) for row in rows]) for name in names}
    described = listed(dict(zip(labels, rows, strict=True)))
    return Cases(Dimension(CASE, as_column(labels), columns), described, origin)


def _from_sheet(sheet: Sheet, known: Mapping[str, Parameter]) -> list[_Case]:
    header = [_column_name(sheet, index, known) for index in range(len(sheet.header.cells))]
    others = [index for index, name in enumerate(header) if name not in known]
    # pandas and R leave the header of the row names empty.
    naming = [index for index in others if folded(header[index]) in NAME_COLUMNS]
    naming += [0] if not header[0] else []
    ignored = [index for index in others if folded(header[index]) in NOTE_COLUMNS] + naming
    columns = [index for index in range(len(header)) if index not in ignored]
    seen = set()
    for index in columns:
        if not header[index] or header[index] in seen:
            problem = f"names {shown(header[index])} twice" if header[index] else "has a column with no name"
            raise InputError(f"{sheet.place(sheet.header)}: the header {problem}.")
        seen.add(header[index])
    if not columns:
        raise InputError(f"{sheet.place(sheet.header)}: the header names no parameter.")
    names = [row.cells[naming[0]] if naming else str(count) for count, row in enumerate(sheet.rows, 1)]
    sheet.document.vouch_for(names)
    if folded(names[-1]).rstrip(":") in _TOTALS:
        place = sheet.place(sheet.rows[-1])
        raise InputError(f"{place}: {shown(names[-1])} looks like a row of totals. Delete it, or rename it.")
    return [
        _Case(
            name,
            sheet.place(row),
            {header[index]: value for index, value in zip(columns, values, strict=True)},
        )
        for name, row, values in zip(names, sheet.rows, sheet.values(columns), strict=True)
    ]


def _column_name(sheet: Sheet, index: int, known: Mapping[str, Parameter]) -> str:
    """A model's own `case` or `method` is meant where the column holds numbers, and names no rows."""
    cell = sheet.header.cells[index]
    has_words = any(row.cells[index][:1].isalpha() for row in sheet.rows)
    if cell == CASE and f"{CASE}_" in known:
        if has_words:
            return cell
        if not any(folded(each) in NAME_COLUMNS[1:] for each in sheet.header.cells):
            raise InputError(
                f"{sheet.place(sheet.header)}: `case` may name the rows, or be the model's parameter. "
                "Call the column `name` or `case_`."
            )
    return spelled(underscored(cell, "word" if has_words else 0.0, known), known)


def _distinct_names(cases: list[_Case]) -> list[str]:
    places: dict[str, str] = {}
    for case in cases:
        name = unicodedata.normalize("NFC", " ".join(case.name.split()))
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(f"{case.place}: a case needs a name of 1 to {MAX_NAME_LENGTH} characters.")
        if name in places:
            raise InputError(f"{case.place}: the case {shown(name)} is already at {places[name]}.")
        places[name] = case.place
    return list(places)


def _value(case: _Case, parameter: Parameter, baseline: Mapping[str, Any]) -> Any:
    value = case.values.get(parameter.name)
    if value is None and (value := baseline.get(parameter.name)) is None:
        if parameter.derived is not None:
            return None
        raise InputError(
            f"{case.place}: {parameter.name} is left out, and has no default. "
            "Give it in every case, or in [parameters]."
        )
    value = canonical(value, parameter)
    if problem := parameter.type_problem(value):
        raise InputError(
            f"{case.place}: {parameter.name} {problem[:300]}{'' if problem[-1] in '.?' else '.'}"
        )
    return value
