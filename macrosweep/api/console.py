"""Printing for every command. Users' text stays text: no markup, no terminal escapes."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

# Control characters but the line feed, overrides of text direction, and undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_UNLIMITED_WIDTH = 10_000


def plain(text: object) -> str:
    """Spell out the characters that a terminal would act on."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: object = "", *, style: str = "", console: Console = out) -> None:
    """Print a line unwrapped, so that a path or a command in it can be copied."""
    console.print(Text(_encodable(plain(text), console), style=style), soft_wrap=True)


def number(value: float, digits: int = 6) -> str:
    """A number for a table. What is undefined shows as a dash."""
    if isinstance(value, Integral):
        return f"{value:,}"
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def print_table(
    header: Sequence[object],
    rows: Iterable[Sequence[object]],
    *,
    title: str | None = None,
    digits: int = 6,
    console: Console = out,
) -> None:
    """Print rows of text and numbers. Columns with numbers align right, and nothing is cut short."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    cells = [[_cell(cell, digits, console) for cell in row] for row in (header, *rows)]
    longest_words = [
        max((cell_len(word) for cell in column for word in cell.plain.split()), default=0)
        for column in zip(*cells, strict=True)
    ]
    for index, heading in enumerate(cells[0]):
        numeric = any(_is_number(row[index]) for row in rows)
        one_word = all(" " not in row[index].plain for row in cells)
        justify: JustifyMethod = "right" if numeric else "left"
        table.add_column(heading, justify=justify, no_wrap=one_word, overflow="fold")
    for row in cells[1:]:
        table.add_row(*row)
    if title:
        say(title, style="bold", console=console)
    roomy = console.options.update(width=_UNLIMITED_WIDTH)
    if console.is_terminal and sum(longest_words) + 2 * len(header) <= console.width:
        console.print(table)
        return
    # A pipe has no width, and a terminal that is too narrow had better wrap lines than drop digits.
    for line in console.render_lines(table, roomy, pad=False):
        say("".join(segment.text for segment in line).rstrip(), console=console)


def _is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _cell(cell: object, digits: int, console: Console) -> Text:
    if isinstance(cell, Text):
        return cell
    text = number(cell, digits) if _is_number(cell) else plain("" if cell is None else cell)  # type: ignore[arg-type]
    return Text(_encodable(text, console))


def _encodable(text: str, console: Console) -> str:
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)
