"""Figures that sum a sweep up: variance shares, and the spread of Euler errors."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure

from macrosweep.errors import MacrosweepError
from macrosweep.labels import Labels, capitalised, split_name
from macrosweep.plots.marks import STATUS_MARKS, legend_above, panel_or_new
from macrosweep.plots.style import COLORS, INK, axis_label, figure_style, typeset
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.sensitivity import VarianceShares

SMALLEST_ERROR = 1e-16


@figure_style
def plot_shares(
    found: VarianceShares,
    labels: Labels,
    statistic: str,
    *,
    title: str | None = None,
    ax: Panel | None = None,
) -> Figure:
    """First-order and total shares as bars, with their intervals if they are estimates."""
    if not found.shares:
        raise MacrosweepError(f"There are no variance shares of {split_name(statistic)[1]}. {found.caveat}")
    figure, panel = panel_or_new(ax)
    rows, handles = np.arange(len(found.shares)), []
    for offset, kind, color in ((-0.19, "first_order", COLORS[0]), (0.19, "total", COLORS[5])):
        share, low, high = (
            100 * np.array([getattr(each, kind + end) for each in found.shares])
            for end in ("", "_low", "_high")
        )
        handles.append(panel.barh(rows + offset, share, 0.36, color=color, label=kind.replace("_", " ")))
        if found.has_intervals:
            bars = panel.errorbar(
                share, rows + offset, xerr=[share - low, high - share], fmt="none", color=INK, lw=1
            )
    if found.has_intervals:
        bars.set_label("95% interval")
        handles.append(bars)  # type: ignore[arg-type]
    panel.set_yticks(
        rows, [typeset(capitalised(labels.parameter(each.axis)), 26, 2) for each in found.shares]
    )
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.grid(False, axis="y")
    panel.set_xlabel(typeset(f"{labels.statistic(statistic, short=True)}: share of variance (%)"))
    legend_above(panel, handles, typeset(labels.given(title)) if title else "")
    return figure


@figure_style
def plot_accuracy(results: Results, *, ax: Panel | None = None) -> Figure:
    """A histogram of the points' largest Euler errors, by status."""
    figure, panel = panel_or_new(ax)
    errors = results.spread(results.ds["euler_error"])
    known = np.isfinite(errors) & (results.status > Status.PENDING)
    logs, status = np.log10(np.maximum(errors[known], SMALLEST_ERROR)), results.status[known]
    low, high = (np.floor(logs.min()), np.floor(logs.max()) + 1) if len(logs) else (-16, 0)
    edges, bottom, handles = np.linspace(low, high, 41), np.zeros(40), []
    for code in map(Status, np.unique(status)):
        counts = np.histogram(logs[status == code], edges)[0]
        color = COLORS[0] if code == Status.OK else STATUS_MARKS[code][0]
        label = f"{code.label.replace('_', ' ')} ({counts.sum():,})"
        handles.append(
            panel.stairs(bottom + counts, 10**edges, baseline=bottom, fill=True, color=color, label=label)
        )
        bottom = bottom + counts
    # A few bad points must show beside thousands of good ones.
    panel.set(xscale="log", yscale="log", ylim=(0.7, max(10, 1.5 * bottom.max())))
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.set(xlabel=axis_label("largest Euler error", "1"), ylabel=axis_label("points", None))
    legend_above(panel, handles, "")
    return figure
