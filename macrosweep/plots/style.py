"""The look that every figure shares. Draw inside `styled`, as a decorator or with `with`."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
INK = "#222222"
MUTED = "#666666"
PANEL_SIZE = (6.4, 4.2)

STYLE: dict[str, Any] = {
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "figure.titlesize": 11,
    "savefig.dpi": 150,
    "font.size": 10,
    "text.usetex": False,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.labelsize": 9.5,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={list(COLORS)})",
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.8,
    "lines.markersize": 4,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style without touching the user's own matplotlib settings."""
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        yield


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, pyplot: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. Only with `pyplot` does `plt.show()` know of it."""
    size = size or (PANEL_SIZE if rows * columns == 1 else (3.7 * columns + 1, 2.8 * rows + 0.4))
    if pyplot:
        from matplotlib import pyplot as plt

        figure = plt.figure(figsize=size)
    else:
        figure = Figure(figsize=size)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def ordered_colors(count: int) -> list[Any]:
    """Colours for values that have an order, from dark to light."""
    return list(mpl.colormaps["viridis"](np.linspace(0.0, 0.85, count)))


def literal(text: object, width: int = 60, lines: int = 3) -> str:
    """Users' text, wrapped, and never read as mathtext."""
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    return textwrap.fill(printable, width, max_lines=lines, placeholder="…").replace("$", r"\$")


def unit_name(units: str | None) -> str | None:
    return "unit-free" if units == "1" else units


def axis_label(long_name: str, units: str | None, width: int = 40) -> str:
    """A name and its units in brackets."""
    if not units:
        return literal(long_name, width)
    name, units = literal(long_name, width), literal(f"[{unit_name(units)}]", width)
    return name + (" " if len(name.rpartition("\n")[2]) + len(units) < width else "\n") + units
