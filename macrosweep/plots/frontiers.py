"""Where a claim turns along one axis, against another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from xarray import Dataset

from macrosweep.errors import InputError
from macrosweep.labels import Labels
from macrosweep.labels.markup import text
from macrosweep.plots.marks import Scale, held_title, legend_above, panel_or_new, series_of, thinned
from macrosweep.plots.style import COLORS, INK, MUTED, figure_style, typeset
from macrosweep.plots.surfaces import default_axes
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes
from macrosweep.sweeps.analysis.claims import claim_outcomes
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import around_baseline, select


@figure_style
def plot_frontier(
    ds: Dataset,
    labels: Labels,
    frontier: Dataset,
    x: str | None = None,
    hue: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    title: str | None = None,
    ax: Panel | None = None,
) -> Figure:
    """Draw the result of `macrosweep.boundary` on the sweep `ds`, with a line for each value of `hue`.

    By default `x` and `hue` are the longest of the other axes. Without a `hue`, the grid's points are marked.
    """
    along, whole = frontier.attrs["along"], Axes.of(select(ds, at, nearest=True))
    if along in (x, hue, *(at or ())) or (x and x == hue):
        raise InputError(f"The frontier runs up the page along {along}. Choose other axes, each once.")
    spare = iter(name for name in default_axes(whole) if name not in (along, x, hue))
    x, hue = x or next(spare, None), hue or next(spare, None)
    shown = [name for name in (along, x, hue) if name]
    part = around_baseline(ds, shown, at)
    figure, panel = panel_or_new(ax)
    Scale.of(part.axes[along], part.axes).dress(panel, "y", labels)
    if x:
        Scale.of(part.axes[x], part.axes).dress(panel, "x", labels)
    else:
        panel.set_xticks([])

    lines = Axes.of(part.ds.isel({along: [0]}))
    found = frontier.sel({dim: part.ds[dim].values for dim in lines.dims if dim != along})
    places = _places(lines, x)
    series, key_title = series_of(lines, hue, labels)
    joined = bool(x) and lines[x or ""].is_numeric and {each.name for each in lines.varying} <= set(shown)
    marks = [] if hue else _mark_points(panel, part, frontier.attrs["claim"], _places(part.axes, x), along)
    handles = []
    for label, color, where in series:
        order = np.flatnonzero(where)[np.argsort(places[where], kind="stable")]
        one = {name: each.values.reshape(len(places), -1)[order] for name, each in found.data_vars.items()}
        _draw_crossings(panel, places[order], one[along], one["holds_above"], color if hue else INK, joined)
        panel.vlines(
            places[order, None] + 0 * one["gap_from"],
            one["gap_from"],
            one["gap_to"],
            "#c4c4c4",
            lw=3,
            zorder=1,
        )
        handles.append(Line2D([], [], color=color, label=label))
    for side, (marker, place) in enumerate((("v", "below"), ("^", "above"))):
        if hue and (found["holds_above"] == side).any():
            marks.append(Line2D([], [], color=MUTED, marker=marker, linestyle="", label=f"true {place}"))
    if found["gap_from"].notnull().any():
        marks.append(Line2D([], [], color="#c4c4c4", linewidth=3, label="cannot be tested"))
    stated = typeset(text(frontier.attrs["claim"]), 72, 2) if title is None else ""
    heading = stated, held_title(part.axes, shown, labels, title)
    legend_above(panel, marks, "\n".join(filter(None, heading)))
    if hue:
        panel.legend(
            handles=handles, title=key_title, loc="center left", bbox_to_anchor=(1, 0.5), alignment="left"
        )
    return figure


def _places(axes: Axes, name: str | None) -> Array:
    """Where each point lies along one side of the panel."""
    if name is None:
        return np.zeros(int(np.prod(axes.shape)))
    scale = Scale.of(axes[name], axes)
    return scale.centres[scale.code_of_points(axes)]


def _mark_points(panel: Panel, part: Results, claim: str, places: Array, along: str) -> list[Any]:
    outcome, heights = claim_outcomes(part, claim).ravel(), _places(part.axes, along)
    size = float(np.clip(8000 / len(outcome), 3, 22))
    looks = {"true": (outcome == 1, COLORS[5], "o"), "false": (outcome == 0, MUTED, "x")}
    return [
        panel.scatter(
            places[thinned(where)], heights[thinned(where)], size, color, marker=marker, lw=0.5, label=label
        )  # type: ignore[arg-type]
        for label, (where, color, marker) in looks.items()
        if where.any()
    ]


def _draw_crossings(
    panel: Panel, places: Array, heights: Array, holds_above: Array, color: Any, joined: bool
) -> None:
    """Neighbouring lines are joined where they turn alike. Each mark points to where the claim is true."""
    turns = np.nan_to_num(holds_above, nan=-1)
    breaks = np.flatnonzero((turns[1:] != turns[:-1]).any(axis=1)) + 1
    if joined:
        panel.plot(np.insert(places, breaks, np.nan), np.insert(heights, breaks, np.nan, axis=0), color=color)
    for side, marker in enumerate("v^"):
        line, crossing = np.nonzero(turns == side)
        panel.plot(
            places[line],
            heights[line, crossing],
            marker,
            color=color,
            markersize=6 if len(places) < 25 else 3,
        )
