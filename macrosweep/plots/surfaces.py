"""A statistic, or the status, over one or two axes of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from xarray import Dataset

from macrosweep.errors import InputError
from macrosweep.labels import Labels, split_name
from macrosweep.plots.marks import (
    STATUS_MARKS,
    Scale,
    held_title,
    legend_above,
    mark_gaps,
    panel_or_new,
    series_of,
    thinned,
)
from macrosweep.plots.style import INK, MARKERS, figure_style, typeset
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import around_baseline, select

MAX_CELLS_WITH_COUNTS = 20
SOLVED_COLOR = "#cfe3ef"
GAP_COLOR = "#ececec"


def default_axes(axes: Axes) -> list[str]:
    """What a figure can be drawn over, longest first: the grid, and the cases or sampled parameters."""
    candidates = axes.varying if axes.is_sampled or set(axes.dims) - set(axes) else map(axes.named, axes.dims)
    longest_first = sorted(candidates, key=lambda axis: -len(axis.values))
    return [axis.name for axis in longest_first if len(axis.values) > 1]


def _choose(ds: Dataset, at: Mapping[str, Any] | None, *given: str | None) -> list[str | None]:
    """Fill in the axes that were not named, as far as the sweep has any."""
    axes = Axes.of(select(ds, at, nearest=True))
    named = [axes.named(name).name for name in given if name]
    if len(set(named)) < len(named):
        raise InputError(f"Choose two different axes, not {named[0]} twice.")
    spare = iter(name for name in default_axes(axes) if name not in named)
    return [name or next(spare, None) for name in given]


@figure_style
def plot_lines(
    ds: Dataset,
    labels: Labels,
    statistic: str,
    x: str | None = None,
    hue: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    title: str | None = None,
    ax: Panel | None = None,
) -> Figure:
    """A statistic against `x`, with a line for each value of `hue`. Points on no line are dots."""
    x = _choose(ds, at, x, hue)[0]
    shown = [name for name in (x, hue) if name]
    part = around_baseline(ds, shown, at)
    axes, quantity = part.axes, part.quantity(split_name(statistic)[1])
    name = typeset(labels.statistic(statistic), 44)
    figure, panel = panel_or_new(ax)
    values, places, joined = quantity.values.ravel(), np.zeros(quantity.values.size), False
    if x:
        scale = Scale.of(axes[x], axes)
        scale.dress(panel, "x", labels)
        places = scale.centres[scale.code_of_points(axes)]
        # A named case stands for all its parameters.
        loose = [axis for axis in axes.varying if axis.name not in shown and axis.dim not in shown]
        joined = axes[x].is_numeric and not loose
    else:
        panel.set_xticks([0], ["the only point"])

    series, key_title = series_of(axes, hue, labels)
    drawn = np.zeros(len(values), bool)
    handles = []
    for (label, color, where), marker in zip(series, MARKERS, strict=False):
        points = thinned(where)
        points = points[np.argsort(places[points], kind="stable")]
        size = (5.5 if len(points) <= 40 else 2) if joined else (7 if len(points) <= 40 else 3)
        line = {
            "linestyle": "-" if joined else "",
            "marker": marker,
            "markersize": size,
            "markeredgewidth": 0,
        }
        handles += panel.plot(places[points], values[points], color=color, label=label, **line)  # type: ignore[arg-type]
        drawn |= where
    # A point with no value has no height, so its mark sits on the bottom edge.
    panel.update_datalim(np.column_stack([places, places]), updatey=False)
    gaps, on_edge = drawn & np.isnan(values), {"transform": panel.get_xaxis_transform(), "clip_on": False}
    marks = mark_gaps(panel, places, np.zeros(len(places)), part.status.ravel(), gaps, s=55, **on_edge)
    panel.margins(x=0.04 if joined or len(set(places)) > 6 else 0.2, y=0.08)
    panel.set_ylabel(name)
    legend_above(panel, marks, held_title(axes, shown, labels, title))
    if hue:
        panel.legend(
            handles=handles, title=key_title, loc="center left", bbox_to_anchor=(1, 0.5), alignment="left"
        )
    return figure


@figure_style
def plot_heatmap(
    ds: Dataset,
    labels: Labels,
    statistic: str,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    contours: Sequence[float] = (),
    title: str | None = None,
    ax: Panel | None = None,
) -> Figure:
    """A statistic in colour over two axes. With fewer than two it is drawn as by `plot_lines`."""
    x, y = _choose(ds, at, x, y)
    if not (x and y):
        return plot_lines(ds, labels, statistic, x or y, at=at, title=title, ax=ax)
    part = around_baseline(ds, [x, y], at)
    axes, quantity = part.axes, part.quantity(split_name(statistic)[1])
    name = typeset(labels.statistic(statistic), 44)
    figure, panel = panel_or_new(ax)
    across, up = Scale.of(axes[x], axes), Scale.of(axes[y], axes)
    across.dress(panel, "x", labels)
    up.dress(panel, "y", labels)
    columns, rows, values = across.code_of_points(axes), up.code_of_points(axes), quantity.values.ravel()
    known = ~np.isnan(values)
    colors: dict[str, Any] = {"cmap": "viridis"}
    if known.any() and values[known].min() < 0 < values[known].max():
        # Where the sign changes, white marks zero.
        reach = np.abs(values[known]).max()
        colors = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    size = 45.0
    if _is_lattice(across, up, axes) and len(np.unique(rows * len(across.levels) + columns)) == len(values):
        cells = np.full((len(up.levels), len(across.levels)), np.nan)
        cells[rows, columns] = values
        panel.set_facecolor(GAP_COLOR)
        panel.grid(False)
        image: Any = panel.pcolormesh(across.edges, up.edges, cells, rasterized=True, **colors)
        size = float(np.clip((170 / max(cells.shape)) ** 2, 6, 70))
        if len(contours) and min(cells.shape) > 1 and known.any():
            lines = panel.contour(
                across.centres, up.centres, cells, sorted(contours), colors=INK, linewidths=1
            )
            for text in panel.clabel(lines, fmt="%g", fontsize=9):
                text.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
    else:
        points = thinned(known)
        dots: dict[str, Any] = {
            "s": _dot_size(len(points)),
            "linewidths": 0.2,
            "edgecolors": "#777777",
        } | colors
        image = panel.scatter(
            across.centres[columns[points]], up.centres[rows[points]], c=values[points], **dots
        )
    bar = panel.figure.colorbar(image, ax=panel, label=name)
    if not known.any():
        bar.set_ticks([])
    elif "vmin" in colors:
        bar.ax.set_ylim(values[known].min(), values[known].max())
    marks = mark_gaps(panel, across.centres[columns], up.centres[rows], part.status.ravel(), ~known, s=size)
    legend_above(panel, marks, held_title(axes, [x, y], labels, title))
    return figure


def _is_lattice(across: Scale, up: Scale, axes: Axes) -> bool:
    """Whether the points could fill a table, as those of a random sample cannot."""
    sampled = axes.is_sampled and any(scale.axis in axes.design_parameters for scale in (across, up))
    is_known = not any(level != level for scale in (across, up) for level in scale.levels[-1:])
    return is_known and not sampled and len(across.levels) * len(up.levels) <= 4 * int(np.prod(axes.shape))


def _dot_size(count: int) -> float:
    return float(np.clip(20_000 / max(count, 1), 3, 60))


@figure_style
def plot_status(
    ds: Dataset,
    labels: Labels,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    title: str | None = None,
    ax: Panel | None = None,
) -> Figure:
    """How the points ended. A cell takes in all the other axes, so that no failure is hidden."""
    x, y = _choose(ds, at, x, y)
    results = Results(select(ds, at, nearest=True))
    axes, status = results.axes, results.status.ravel()
    figure, panel = panel_or_new(ax)
    shown = [name for name in (x, y) if name]
    scales = [Scale.of(axes[name], axes) for name in shown]
    for scale, which in zip(scales, "xy", strict=False):
        scale.dress(panel, which, labels)
    for which in "xy"[len(scales) :]:
        panel.set(**{f"{which}ticks": []})
    codes = [scale.code_of_points(axes) for scale in scales] + [np.zeros(len(status), int)] * (
        2 - len(scales)
    )
    heading = held_title(axes, shown, labels, title)

    if len(scales) == 2 and not _is_lattice(scales[0], scales[1], axes):
        places = [scale.centres[code] for scale, code in zip(scales, codes, strict=True)]
        solved, count = thinned(status == Status.OK), (status == Status.OK).sum()
        dots: dict[str, Any] = {
            "s": _dot_size(len(solved)),
            "color": "#9cc3dc",
            "linewidths": 0,
            "label": f"ok ({count:,})",
        }
        handles = [panel.scatter(places[0][solved], places[1][solved], **dots)]
        legend_above(
            panel, handles + mark_gaps(panel, places[0], places[1], status, status != Status.OK), heading
        )
        return figure

    edges = [scale.edges for scale in scales] + [np.array([0.0, 1.0])] * (2 - len(scales))
    shape = (len(edges[1]) - 1, len(edges[0]) - 1, len(Status))
    cells = tuple(each[results.present.ravel()] for each in (codes[1], codes[0], status))
    counts = np.bincount(np.ravel_multi_index(cells, shape), minlength=np.prod(shape))
    handles, depth = _status_cells(panel, edges, counts.reshape(shape), scales)
    if depth > 1 and title is None:
        heading = f"{heading}\nUp to {depth:,} points a cell; the colour is their commonest failure.".strip()
    legend_above(panel, handles, heading)
    return figure


def _status_cells(
    panel: Panel, edges: list[Array], counts: Array, scales: list[Scale]
) -> tuple[list[Any], int]:
    """Colour each cell of `counts` (row, column, status). Returns the key, and the most points in a cell."""
    palette = [SOLVED_COLOR if code == Status.OK else STATUS_MARKS[code][0] for code in Status]
    rank = counts.astype(float)
    rank[..., Status.OK] = 0.25
    rank[..., Status.PENDING] = 0.5 * (counts[..., Status.PENDING] > 0)
    total = counts.sum(axis=-1)
    colors = to_rgba_array(palette)[rank.argmax(axis=-1)]
    colors[total == 0] = 0
    small = max(total.shape) <= MAX_CELLS_WITH_COUNTS
    panel.grid(False)
    panel.pcolormesh(edges[0], edges[1], colors, edgecolors="white" if small else "none", linewidth=0.5)
    if small and total.max() > 1:
        centres = [scale.centres for scale in scales] + [np.array([0.5])] * (2 - len(scales))
        unsolved = total - counts[..., Status.OK]
        for row, column in np.argwhere(unsolved):
            text = f"{unsolved[row, column]:,}"
            panel.text(
                centres[0][column], centres[1][row], text, color="white", size=8, ha="center", va="center"
            )
    return [
        Patch(color=palette[code], label=f"{code.label.replace('_', ' ')} ({count:,})")
        for code, count in zip(Status, counts.sum(axis=(0, 1)), strict=True)
        if count
    ], int(total.max())
