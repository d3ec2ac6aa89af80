"""A table for a paper, in booktabs style."""

from __future__ import annotations

import math
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from macrosweep.errors import InputError
from macrosweep.export.tables import Table
from macrosweep.sweeps.analysis.axes import format_value

MAX_ROWS = 2000
MAX_COLUMNS = 30
# More rows than this do not fit on a page, so the table becomes a longtable.
ROWS_ON_A_PAGE = 45

_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After a row's closing \\, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "ϑ": r"$\vartheta$",
    "ϕ": r"$\phi$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
for _letter in _GREEK:
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _ESCAPES[_letter] = f"$\\{_name.title() if _letter.isupper() else _name.lower()}$"


def escape(text: object) -> str:
    """Text that LaTeX prints as it stands."""
    escaped = "".join(_ESCAPES.get(each, each if each.isprintable() else " ") for each in str(text))
    return escaped.replace("--", "-{}-").replace("--", "-{}-")


def latex_table(
    table: Table, *, across: str | None = None, digits: int = 4, caption: str | None = None
) -> str:
    """With `across`, that axis' values head the columns. An unsolved point shows a dash, with a note."""
    if not 1 <= digits <= 17:
        raise InputError(f"digits must be from 1 to 17, not {digits}.")
    axes, names = table.results.axes, [column.name for column in table.columns]
    if table.words or not names:
        raise InputError("A LaTeX table takes columns of numbers, such as cycle.u.std, and only those.")
    spread = axes.named(across) if across else None
    width = len(np.unique(spread.values)) if spread else len(names)
    height = -(-table.row_count * len(names) // max(width, 1))
    if width > MAX_COLUMNS or height > MAX_ROWS:
        raise InputError(
            f"A LaTeX table takes at most {MAX_ROWS:,} rows and {MAX_COLUMNS} columns of numbers, and "
            f"this one has {height:,} and {width:,}. Choose columns, and fewer points."
        )
    frame = table.frame()
    # A name says all there is to say about a case, but a number does not.
    named = {
        name for name, axis in axes.items() if name == axis.dim and (not axis.is_numeric or name == across)
    }
    keys = [key for key in table.keys if key != across and not _implied(table, key, named, across)]
    held = [key for key in keys if frame[key].nunique() == 1 and len(frame) > 1]
    keys = [key for key in keys if key not in held]
    notes = [f"At {', '.join(f'{escape(key)} = {_label(frame[key].iloc[0])}' for key in held)}."] * bool(held)
    failures = frame.loc[frame["status"] != "ok", "status"].value_counts()
    if len(failures):
        kinds = ", ".join(
            f"{count:,} {escape(status.replace('_', ' '))}" for status, count in failures.items()
        )
        notes.append(f"--: not solved ({kinds}).")
    cells = {name: _numbers(frame[name], frame["status"] == "ok", digits) for name in names}
    if any("n/a" in column for column in cells.values()):
        notes.append("n/a: undefined.")

    stubs = [tuple(row) for row in frame[keys].to_numpy(dtype=object)]
    if across:
        head, rows = _spread(keys, stubs, across, frame[across].tolist(), cells)
        if len(names) == 1:
            notes.insert(0, f"Entries are {escape(names[0])}.")
    else:
        head = [_row(map(escape, keys + names))]
        rows = [[*map(_label, stub), *numbers] for stub, *numbers in zip(stubs, *cells.values(), strict=True)]
    alignment = "l" * (len(keys) + bool(across and len(names) > 1)) + "r" * width
    return _assemble(alignment, head, rows, notes, caption)


def _implied(table: Table, key: str, named: set[str], across: str | None) -> bool:
    axes = table.results.axes
    if key not in axes:
        return False
    if across and axes[across].dim != across and key == axes[across].dim:
        return True
    spread_over_design = bool(across) and axes[across or key].dim != across
    return axes[key].dim != key and axes[key].dim in named and not spread_over_design


def _spread(
    keys: list[str], stubs: list[tuple[Any, ...]], across: str, values: list[Any], cells: dict[str, list[str]]
) -> tuple[list[str], list[list[str]]]:
    headings = list(dict.fromkeys(values))
    rows: dict[tuple[Any, ...], dict[Any, str]] = {}
    for point, (stub, value) in enumerate(zip(stubs, values, strict=True)):
        for name, column in cells.items():
            row = rows.setdefault((*stub, name) if len(cells) > 1 else stub, {})
            if value in row:
                raise InputError(f"Two cases share every parameter, so {across} cannot head the columns.")
            row[value] = column[point]
    left = [*map(escape, keys), *[""] * (len(cells) > 1)]
    head = [
        _row([*[""] * len(left), rf"\multicolumn{{{len(headings)}}}{{c}}{{{escape(across)}}}"]),
        rf"\cmidrule(l){{{len(left) + 1}-{len(left) + len(headings)}}}",
        _row([*left, *map(_label, headings)]),
    ]
    return head, [
        [*map(_label, stub), *(row.get(each, "") for each in headings)] for stub, row in rows.items()
    ]


def _label(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return _signed(f"{value:.6g}") if isinstance(value, float) else escape(format_value(value))


def _signed(number: str) -> str:
    mantissa, _, exponent = number.partition("e")
    if exponent:
        return rf"${mantissa}\times10^{{{int(exponent)}}}$"
    return f"${number}$" if number.startswith("-") else number


def _numbers(values: pd.Series, solved: pd.Series, digits: int) -> list[str]:
    """One count of decimals for the column, which gives its largest entry `digits` digits."""
    finite = np.abs(values[np.isfinite(values)])
    order = math.floor(math.log10(finite.max())) if len(finite) and finite.max() else 0
    form = f"z.{max(0, digits - 1 - order)}f" if -4 <= order < 9 else f"z.{digits - 1}e"
    return [
        _signed(format(value, form)) if math.isfinite(value) else "n/a" if ok else "--"
        for value, ok in zip(values, solved, strict=True)
    ]


def _row(cells: Any) -> str:
    return " & ".join(cells) + r" \\"


def _assemble(
    alignment: str, head: list[str], rows: list[list[str]], notes: list[str], caption: str | None
) -> str:
    long = len(rows) > ROWS_ON_A_PAGE
    title = [rf"\caption{{{escape(caption)}}}"] if caption else []
    top = [r"\toprule", *head, r"\midrule"]
    if long:
        top = [*(rf"{line} \\" for line in title), *top, r"\endfirsthead", *top, r"\endhead"]
    # A note takes no width, so that it cannot stretch the last column.
    foot = [rf"\multicolumn{{{len(alignment)}}}{{l}}{{\rlap{{\footnotesize {note}}}}} \\" for note in notes]
    kind = "longtable" if long else "tabular"
    lines = [
        rf"\begin{{{kind}}}{{{alignment}}}",
        *top,
        *map(_row, rows),
        r"\bottomrule",
        *foot,
        rf"\end{{{kind}}}",
    ]
    if caption and not long:
        lines = [r"\begin{table}[htbp]", r"\centering", *title, *lines, r"\end{table}"]
    return "\n".join([rf"% Needs \usepackage{{booktabs{',longtable' * long}}}", *lines, ""])
