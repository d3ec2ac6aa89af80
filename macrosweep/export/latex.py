"""A table for a paper, in booktabs style."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrosweep.errors import InputError
from macrosweep.export.summaries import Span, Summary
from macrosweep.export.tables import LongTable, Table
from macrosweep.labels import Labels, capitalised
from macrosweep.labels.markup import as_latex, as_plain, text
from macrosweep.sweeps.spec.space import CASE

MAX_ROWS = 2000
MAX_COLUMNS = 30
# More rows than this do not fit on a page, so the table becomes a longtable.
ROWS_ON_A_PAGE = 45
# With more axes than this down the side, their symbols head them, and notes spell those out.
MOST_NAMED_STUBS = 2
CHARACTERS_IN_A_COLUMN = 7

# The lines of a table's head, and the notes that they need.
Head = tuple[list[str], list[str]]


class Body(NamedTuple):
    """A table's parts, all in LaTeX."""

    alignment: str
    head: list[str]
    rows: list[list[str]]
    notes: list[str]


def points_table(table: Table, labels: Labels, across: str | None, digits: int) -> Body:
    """With `across`, that axis' values head the columns. An unsolved point shows a dash, with a note."""
    axes, width = table.results.axes, _checked_width(table, across)
    frame = table.frame()
    # A name says all there is to say about a case, but a number does not.
    named = {
        name for name, axis in axes.items() if name == axis.dim and (not axis.is_numeric or name == across)
    }
    keys = [key for key in table.keys if key != across and not _implied(table, key, named, across)]
    held = {key: frame[key].tolist()[0] for key in keys if frame[key].nunique() == 1 and len(frame) > 1}
    keys = [key for key in keys if key not in held]
    cells = [_numbers(frame[column.name], frame["status"] == "ok", digits) for column in table.columns]
    names = [
        _column_label(table, labels, column.label, short=len(cells) > 1 or not across)
        for column in table.columns
    ]
    notes = _held_notes(held, labels) + _gap_notes(frame["status"], cells)
    sides = [as_latex(capitalised(labels.parameter(key))) for key in keys]
    if len(keys) > MOST_NAMED_STUBS:
        sides = [as_latex(capitalised(labels.short(key))) for key in keys]
        notes = _symbol_notes(keys, labels) + notes
    stubs = [tuple(row) for row in frame[keys].to_numpy(dtype=object)]
    if not across:
        rows = [
            [*(_value(each, labels) for each in stub), *row] for stub, *row in zip(stubs, *cells, strict=True)
        ]
        return Body("l" * len(keys) + "r" * width, [_row(sides + names)], rows, notes)
    sides += [""] * (len(names) > 1)
    values = frame[across].tolist()
    head, spelt = _head_across(sides, across, list(dict.fromkeys(values)), labels)
    rows = _spread(stubs, values, names, cells, labels)
    return Body(
        "l" * len(sides) + "r" * width,
        head,
        rows,
        [f"Entries: {names[0]}."] * (len(names) == 1) + spelt + notes,
    )


def _checked_width(table: Table, across: str | None) -> int:
    if table.words or not table.columns:
        raise InputError("A LaTeX table takes columns of numbers, such as cycle.u.std, and only those.")
    width = len(np.unique(table.results.axes.named(across).values)) if across else len(table.columns)
    height = -(-table.row_count * len(table.columns) // width)
    if width > MAX_COLUMNS or height > MAX_ROWS:
        raise InputError(
            f"A LaTeX table takes at most {MAX_ROWS:,} rows and {MAX_COLUMNS} columns of numbers, and "
            f"this one has {height:,} and {width:,}. Choose columns, and fewer points."
        )
    return width


def _column_label(table: Table, labels: Labels, column: str, *, short: bool) -> str:
    """A column of a table in long form is a whole array, not a statistic."""
    is_array = isinstance(table, LongTable)
    return as_latex(labels.own(column) or text(column) if is_array else labels.statistic(column, short=short))


def _symbol_notes(names: list[str], labels: Labels) -> list[str]:
    spelt = [name for name in names if labels.symbol(name) == labels.short(name) != labels.parameter(name)]
    return [as_latex(f"{labels.symbol(name)}: {labels.words(name)}.") for name in spelt]


def _held_notes(held: dict[str, Any], labels: Labels) -> list[str]:
    """Two values to a line, since a note does not wrap."""
    parts = [
        f"{as_latex(labels.parameter(name, ' '))} = {_value(value, labels)}" for name, value in held.items()
    ]
    lines = [", ".join(parts[start : start + 2]) for start in range(0, len(parts), 2)]
    return ("At " + ",\n".join(lines) + ".").splitlines() if held else []


def _gap_notes(status: pd.Series, cells: list[list[str]]) -> list[str]:
    kinds = [
        f"{count:,} {name.replace('_', ' ')}" for name, count in status[status != "ok"].value_counts().items()
    ]
    undefined = any("n/a" in column for column in cells)
    return [f"--: not solved ({', '.join(kinds)})."] * bool(kinds) + ["n/a: undefined."] * undefined


def calibration_table(summary: Summary, labels: Labels, digits: int) -> Body:
    """A parameter that was fitted, or that others imply, says so."""
    names = summary.facts.index
    left = {"Parameter": [as_latex(capitalised(labels.words(name))) for name in names]}
    if any(symbols := [as_latex(labels.symbol(name)) for name in names]):
        left["Symbol"] = symbols
    sources = [source if source in ("fitted", "implied") else "" for source in summary.facts["source"]]
    rows = [
        [*sides, *(_setting(value, labels, digits) for value in values), *[source] * any(sources)]
        for *sides, values, source in zip(*left.values(), summary.values.to_numpy(), sources, strict=True)
    ]
    head, notes = _summary_head(list(left), summary, labels, [""] * any(sources))
    return Body("l" * len(left) + "r" * summary.values.shape[1] + "l" * any(sources), head, rows, notes)


def _setting(value: Any, labels: Labels, digits: int) -> str:
    if isinstance(value, Span):
        return " to ".join(_setting(end, labels, digits) for end in value)
    if isinstance(value, float):
        return "--" if math.isnan(value) else _signed(f"{float(f'{value:.{digits}g}'):.15g}")
    return _value(value, labels)


def moments_table(summary: Summary, labels: Labels, digits: int) -> Body:
    """Targets are marked only if some rows are not targets."""
    facts, marked = summary.facts, summary.facts["targeted"].nunique() > 1
    rows = []
    for name, values in zip(facts.index, summary.values.to_numpy(), strict=True):
        numbers = pd.Series([facts.loc[name, "data"], *values])
        mark = r"$^\dagger$" if marked and facts.loc[name, "targeted"] else ""
        rows.append([as_latex(labels.statistic(name)) + mark, *_numbers(numbers, numbers.notna(), digits)])
    head, notes = _summary_head(["Moment", "Data"], summary, labels, [])
    notes += _held_notes(summary.held, labels) + [r"$^\dagger$ Targeted."] * marked
    notes += ["--: not solved, or undefined."] * bool(summary.values.isna().any(axis=None))
    return Body("lr" + "r" * summary.values.shape[1], head, rows, notes)


def _summary_head(left: list[str], summary: Summary, labels: Labels, right: list[str]) -> Head:
    if summary.across:
        return _head_across(left, summary.across, summary.values.columns.tolist(), labels)
    return [_row([*left, summary.values.columns[0].capitalize(), *right])], []


def _implied(table: Table, key: str, named: set[str], across: str | None) -> bool:
    axes = table.results.axes
    if key not in axes:
        return False
    if across and axes[across].dim != across and key == axes[across].dim:
        return True
    spread_over_design = bool(across) and axes[across or key].dim != across
    return axes[key].dim != key and axes[key].dim in named and not spread_over_design


def _head_across(left: list[str], across: str, values: list[Any], labels: Labels) -> Head:
    """A title wider than its columns would stretch the last, so its symbol stands in for it."""
    bottom = _row([*left, *(_value(each, labels) for each in values)])
    if across == CASE and not labels.own(CASE):
        return [bottom], []
    fits = len(as_plain(labels.parameter(across))) <= CHARACTERS_IN_A_COLUMN * len(values)
    title = as_latex(capitalised(labels.parameter(across) if fits else labels.short(across)))
    top = _row([*[""] * len(left), rf"\multicolumn{{{len(values)}}}{{c}}{{{title}}}"])
    rule = rf"\cmidrule(l){{{len(left) + 1}-{len(left) + len(values)}}}"
    return [top, rule, bottom], [] if fits else _symbol_notes([across], labels)


def _spread(
    stubs: list[tuple[Any, ...]], values: list[Any], names: list[str], cells: list[list[str]], labels: Labels
) -> list[list[str]]:
    """A row for each stub and statistic, and a column for each of the distinct `values`."""
    rows: dict[tuple[Any, ...], dict[Any, str]] = {}
    for point, (stub, value) in enumerate(zip(stubs, values, strict=True)):
        for statistic, column in enumerate(cells):
            row = rows.setdefault((stub, statistic), {})
            if value in row:
                raise InputError("Two points would share a cell, so this axis cannot head the columns.")
            row[value] = column[point]
    return [
        [
            *(_value(each, labels) for each in stub),
            *[names[statistic]] * (len(names) > 1),
            *(row.get(each, "") for each in dict.fromkeys(values)),
        ]
        for (stub, statistic), row in rows.items()
    ]


def _value(value: Any, labels: Labels) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return _signed(f"{value:.6g}") if isinstance(value, float) else as_latex(labels.value(value))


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


def assemble(body: Body, caption: str | None) -> str:
    """With a caption, which is a label, the table is a float."""
    alignment, head, rows, notes = body
    long = len(rows) > ROWS_ON_A_PAGE
    title = [rf"\caption{{{as_latex(caption)}}}"] if caption else []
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
        lines = [r"\begin{table}[htbp]", r"\centering", *title, r"\smallskip", *lines, r"\end{table}"]
    return "\n".join([rf"% Needs \usepackage{{booktabs{',longtable' * long}}}", *lines, ""])
