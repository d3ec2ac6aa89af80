"""The look that every figure shares. A function that draws one is marked with `figure_style`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from macrosweep.errors import InputError, shown
from macrosweep.labels import capitalised, with_units
from macrosweep.labels.markup import as_mathtext, text
from macrosweep.plots.fonts import fit_fonts

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
# So that lines can be told apart in grey too.
MARKERS = "os^DvP*X"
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


def figure_style(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the shared style, and in fonts that have the labels' characters."""

    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with styled():
            figure = draw(*args, **kwargs)
        fit_fonts(figure)
        return figure

    return drawn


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


def typeset(label: str, width: int = 60, lines: int = 3) -> str:
    """A label for matplotlib, wrapped. LaTeX that it cannot set is refused now, and not when it is saved."""
    wrapped = as_mathtext(label, width, lines)
    if "$" in wrapped.replace(r"\$", ""):
        try:
            for line in wrapped.splitlines():
                # Other scripts get their font later.
                MathTextParser("path").parse(line.encode("ascii", "replace").decode())
        except ValueError as error:
            problem = str(error).strip().splitlines()[-1]
            raise InputError(f"matplotlib cannot set the LaTeX in {shown(wrapped)}: {problem}") from None
    return wrapped


def axis_label(long_name: str, units: str | None, width: int = 40) -> str:
    """Plain words and their units."""
    return typeset(with_units(capitalised(text(long_name)), units), width)
