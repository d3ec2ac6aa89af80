"""What the figures of a sweep share: scales for its axes, and marks for points without a value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure

from macrosweep.labels import Labels, capitalised
from macrosweep.plots.style import COLORS, MUTED, new_figure, ordered_colors, typeset
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes, Axis
from macrosweep.sweeps.analysis.derived import ABSENT
from macrosweep.sweeps.analysis.selection import held_values

MAX_LINES = 8
MAX_TICKS = 24
MAX_MARKS = 20_000

# Colour and marker. A solved point is marked only when its statistic is undefined.
STATUS_MARKS = {
    Status.PENDING: ("#9a9a9a", "."),
    Status.OK: ("#555555", "d"),
    Status.INACCURATE: ("#E69F00", "^"),
    Status.NOT_CONVERGED: ("#D55E00", "X"),
    Status.INVALID: ("#000000", "s"),
    Status.NO_STEADY_STATE: ("#B2182B", "P"),
    Status.INDETERMINATE: ("#CC79A7", "<"),
    Status.EXPLOSIVE: ("#8C510A", ">"),
    Status.CRASHED: ("#762A83", "*"),
    Status.TARGET_MISSED: ("#E7298A", "v"),
}


@dataclass(frozen=True)
class Scale:
    """Where an axis' values lie on the page. Words take the places 0, 1, ... as they are listed."""

    axis: Axis
    levels: Array
    # For each position on the axis, which of `levels` it has.
    codes: Array
    is_log: bool

    @classmethod
    def of(cls, axis: Axis, axes: Axes) -> Scale:
        levels, first, codes = np.unique(axis.values, return_index=True, return_inverse=True)
        if not axis.is_numeric:
            order = np.argsort(first)
            return cls(axis, levels[order], np.argsort(order)[codes], False)
        is_log = axes.design.get("ranges", {}).get(axis.name, {}).get("scale") == "log"
        if len(levels) > 3 and levels[0] > 0 and levels[-1] > 2 * levels[0]:
            # Values such as 0.5, 0.7, 1, 2, 5 are far more evenly spaced in logs than in levels.
            in_logs, in_levels = (gaps.max() / gaps.min() for gaps in np.diff([np.log(levels), levels]))
            is_log |= bool(in_logs < 1.01 or (in_logs < 3 and in_levels > 3 * in_logs))
        return cls(axis, levels, codes, is_log and bool(levels[0] > 0))

    @property
    def centres(self) -> Array:
        return self.levels.astype(float) if self.axis.is_numeric else np.arange(len(self.levels), dtype=float)

    @property
    def edges(self) -> Array:
        centres = np.log(self.centres) if self.is_log else self.centres
        if len(centres) == 1:
            return centres + np.array([-0.5, 0.5]) * (abs(centres[0]) / 5 or 1)
        padded = np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]])
        middles = (padded[1:] + padded[:-1]) / 2
        return np.exp(middles) if self.is_log else middles

    def code_of_points(self, axes: Axes) -> Array:
        return np.broadcast_to(self.axis.broadcast(self.codes), axes.shape).ravel()

    def dress(self, panel: Panel, which: str, labels: Labels) -> None:
        """Label the panel's "x" or "y" side. Call it before drawing, since it may set a log scale."""
        side, axis = getattr(panel, f"{which}axis"), self.axis
        side.set_label_text(typeset(labels.axis(axis.name), 72 if which == "x" else 44))
        if self.is_log:
            panel.set(**{f"{which}scale": "log"})
            decades = np.log10(self.levels[-1] / self.levels[0])
            steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1.1 else (1, 1.5, 2, 3, 5, 7)
            is_few = len(self.levels) <= MAX_LINES
            side.set_major_locator(
                ticker.FixedLocator(self.levels.tolist()) if is_few else ticker.LogLocator(subs=steps)
            )
            side.set_major_formatter(ticker.StrMethodFormatter("{x:.4g}"))
            side.set_minor_locator(ticker.NullLocator())
        elif not axis.is_numeric or len(self.levels) <= 3:
            step = -(-len(self.levels) // MAX_TICKS)
            ticks = [typeset(labels.value(level), 28, 1) for level in self.levels[::step].tolist()]
            crowded = which == "x" and max(map(len, ticks)) * len(ticks) > 48
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            side.set_ticks(self.centres[::step], ticks, **slant)
        elif axis.values.dtype.kind in "iu":
            side.set_major_locator(ticker.MaxNLocator(integer=True))


def series_of(axes: Axes, hue: str | None, labels: Labels) -> tuple[list[tuple[str, Any, Array]], str]:
    """The label, colour and points of each line, and a title for their key."""
    if not hue:
        return [("", COLORS[0], np.ones(int(np.prod(axes.shape)), bool))], ""
    scale = Scale.of(axes[hue], axes)
    count, codes = len(scale.levels), scale.code_of_points(axes)
    chosen = np.linspace(0, count - 1, min(count, MAX_LINES if axes[hue].is_numeric else len(COLORS))).round()
    colors = ordered_colors(len(chosen)) if axes[hue].is_numeric else COLORS
    series = [
        # The space keeps a label that starts with an underscore in the key.
        (" " + typeset(labels.value(scale.levels[int(code)].item()), 24, 2), color, codes == code)
        for code, color in zip(chosen, colors, strict=False)
    ]
    return series, typeset(capitalised(labels.parameter(hue)), 16, 4) + f"\n({len(chosen)} of {count:,})" * (
        len(chosen) < count
    )


def panel_or_new(ax: Panel | None) -> tuple[Figure, Panel]:
    panel = ax or new_figure(pyplot=True)[1][0]
    figure = panel.figure.figure
    assert isinstance(figure, Figure)
    return figure, panel


def thinned(where: Array) -> Array:
    """The indices of the marked points, or an even share of them if there are too many to draw."""
    indices = np.flatnonzero(where)
    return indices[:: max(1, -(-len(indices) // MAX_MARKS))]


def mark_gaps(panel: Panel, x: Array, y: Array, status: Array, gaps: Array, **look: Any) -> list[Any]:
    """Mark the points that have no value, by their status. Returns the entries for a legend."""
    handles, look = [], {"s": 45, "linewidths": 0, "zorder": 3, **look}
    for code in map(Status, np.unique(status[gaps & (status != ABSENT)])):
        where = gaps & (status == code)
        color, marker = STATUS_MARKS[code]
        name = "undefined" if code == Status.OK else code.label.replace("_", " ")
        drawn = thinned(where)
        handles.append(
            panel.scatter(
                x[drawn],
                y[drawn],
                **look,
                color=color,
                marker=marker,
                label=f"{name} ({where.sum():,})",
            )
        )
    return handles


def legend_above(panel: Panel, handles: Sequence[Any], title: str) -> None:
    """Put the key to the marks between the title and the panel, where it can hide no point."""
    rows = -(-len(handles) // 3)
    if handles:
        legend = panel.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            borderaxespad=0.1,
            borderpad=0.2,
            handletextpad=0.3,
            columnspacing=1.0,
        )
        for handle in legend.legend_handles:
            if hasattr(handle, "set_sizes"):
                handle.set_sizes([36])  # type: ignore[union-attr]
        # Kept as an artist of its own, so that a key to the lines can follow.
        panel.add_artist(legend)
        legend.set_clip_on(False)
        panel.legend_ = None
    panel.set_title(title, color=MUTED, fontsize=9, pad=6 + 14 * rows)


def held_title(part: Axes, shown: Sequence[str], labels: Labels, title: str | None, before: str = "") -> str:
    """The user's title, or else the values at which the axes that a figure does not show are held."""
    if title is not None:
        return typeset(labels.given(title), 72)
    held = held_values(part, shown)
    return typeset(f"{before} at {labels.point(held)}".strip() if held else before, 72)
