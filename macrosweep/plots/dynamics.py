"""Policies and impulse responses, at one calibration or along one axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure
from xarray import Dataset

from macrosweep.errors import InputError, shown, suggest
from macrosweep.labels import Labels, capitalised, with_units
from macrosweep.plots.marks import held_title, series_of
from macrosweep.plots.style import (
    COLORS,
    LINE_STYLES,
    MUTED,
    axis_label,
    figure_style,
    new_figure,
    ordered_colors,
    typeset,
)
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.derived import json_attribute
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import around_baseline
from macrosweep.sweeps.expressions.references import labels_of

DEFAULT_PANELS = 6
PANELS_IN_A_ROW = 3
MAX_SHOCKS = 7
PERIOD_NAMES = {1: "Years", 4: "Quarters", 12: "Months", 52: "Weeks"}
# A steady state under this share of the response is zero, and nothing is a percentage of it.
ZERO = 1e-6


class Curve(NamedTuple):
    """One line in every panel. An unsolved point has no data, but keeps its place in the key."""

    label: str
    color: Any
    point: Dataset | None


@figure_style
def plot_policy(
    ds: Dataset,
    labels: Labels,
    variables: str | Sequence[str] = (),
    hue: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    state: str | None = None,
    title: str | None = None,
    pyplot: bool = True,
) -> Figure:
    """Variables against one state, with a line for each value of `hue` or else for each shock of a chain."""
    part = around_baseline(ds, [hue] if hue else [], at)
    names = _variables(part, "policy", variables, ("node",))
    curves, key_title = _curves(part, hue, labels)
    about = part.ds["policy_state"].attrs
    across = axis_label(about.get("long_name", "state"), about.get("units"), 38)
    for moving in _chosen(part, "policy", "state", state, 1):
        curves = [each._replace(point=each.point and each.point.sel(state=moving)) for each in curves]
        across = typeset(f"{capitalised(labels.variable(moving))}, last period", 38)
    if own := labels.own("node"):
        across = typeset(own, 38)
    has_chain = "shock" in part.layout.arrays["policy"].dims
    if has_chain and hue:
        curves, key_title = [*map(_at_middle_shock, curves)], f"{key_title}\n(middle shock)"
    elif has_chain and (point := curves[0].point) is not None:
        curves, key_title = _for_each_shock(point), typeset(labels.own("shock") or "Shock")
    figure, panels = _panels(len(names), pyplot)
    for name, panel in zip(names, panels, strict=True):
        _draw(panel, curves, [p and (p["policy_state"], p["policy"].sel(variable=name)) for *_, p in curves])
        up = labels.own(name) or with_units(capitalised(labels.variable(name)), _units(part, name))
        panel.set(xlabel=across, ylabel=typeset(up, 30))
    return _finish(figure, key_title, held_title(part.axes, [hue] if hue else [], labels, title))


@figure_style
def plot_irf(
    ds: Dataset,
    labels: Labels,
    variables: str | Sequence[str] = (),
    hue: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    innovation: str | None = None,
    percent: bool = False,
    points: str | Sequence[str] = (),
    title: str | None = None,
    pyplot: bool = True,
) -> Figure:
    """Impulse responses, with a line for each value of `hue` or else for each innovation."""
    hue = None if hue == "innovation" else hue
    part = around_baseline(ds, [hue] if hue else [], at)
    names = _variables(part, "irf", variables, ("horizon",))
    in_points = _variables(part, "irf", points, ()) if points else []
    curves, key_title = _curves(part, hue, labels)
    shocks = _chosen(part, "irf", "innovation", innovation, 1 if hue else MAX_SHOCKS)
    size = json_attribute(ds, "spec").get("output", {}).get("irf_size")
    heading = "" if size is None else f"shock of {size:+g} s.d."
    if len(shocks) == 1:
        curves = [each._replace(point=each.point and each.point.sel(innovation=shocks[0])) for each in curves]
        heading = f"{labels.variable(shocks[0])}: {heading}".strip(": ")
    elif shocks and (point := curves[0].point) is not None:
        count = part.ds.sizes["innovation"]
        key_title = "Shock" + f"\n({len(shocks)} of {count})" * (len(shocks) < count)
        curves = [
            Curve(" " + typeset(labels.variable(each), 24, 2), color, point.sel(innovation=each))
            for each, color in zip(shocks, COLORS, strict=False)
        ]
    figure, panels = _panels(len(names), pyplot)
    for name, panel in zip(names, panels, strict=True):
        panel.axhline(0, color=MUTED, linewidth=0.8)
        factors, units = _scale(part, name, curves, percent, name in in_points)
        responses = [
            p and (p["horizon"], k * p["irf"].sel(variable=name))
            for (*_, p), k in zip(curves, factors, strict=True)
        ]
        _draw(panel, curves, responses)
        panel.set_title(typeset(labels.own(name) or capitalised(labels.variable(name)), 36, 2))
        panel.set(
            xlabel=typeset(labels.own("horizon") or f"{_periods(ds)} after the shock"),
            ylabel=typeset(units, 30),
        )
    return _finish(figure, key_title, held_title(part.axes, [hue] if hue else [], labels, title, heading))


def _periods(ds: Dataset) -> str:
    """A Dynare file does not say how long its period is."""
    is_known = not str(ds.attrs.get("model")).casefold().endswith(".mod")
    return PERIOD_NAMES.get(ds.attrs.get("periods_per_year", 0) if is_known else 0, "Periods")


def _chosen(part: Results, array: str, dim: str, wanted: str | None, most: int) -> list[str]:
    """The label that is wanted along a dimension that only some models have, or else its first few."""
    known = labels_of(part.layout, dim) if dim in part.layout.arrays[array].dims else []
    if wanted is not None and wanted not in known:
        raise InputError(f"There is no {dim} {shown(wanted)}. {suggest(wanted, known)}")
    return [wanted] if wanted else known[:most]


def _scale(
    part: Results, name: str, curves: list[Curve], percent: bool, in_points: bool
) -> tuple[list[float], str]:
    """What each curve's response is multiplied by, and the units that it then has."""
    units, count = _units(part, name), len(curves)
    if in_points or (percent and units == "log"):
        return [100.0] * count, "Percentage points" if in_points else "Percent"
    if not percent:
        return [1.0] * count, with_units("Change", units)
    levels = [abs(float(p["steady_state"].sel(variable=name))) if p else 1.0 for *_, p in curves]
    sizes = [float(abs(p["irf"].sel(variable=name)).max()) if p else 0.0 for *_, p in curves]
    if any(level <= ZERO * size for level, size in zip(levels, sizes, strict=True)):
        return [100.0] * count, "100 × change"
    return [100 / level for level in levels], "Percent of steady state"


def _units(part: Results, name: str) -> str | None:
    return str(part.ds["variable_units"].sel(variable=name).values) if "variable_units" in part.ds else None


def _shock_count(point: Dataset) -> int:
    """A point may have fewer shock states than the sweep's largest count, with NaN for the rest."""
    return int(np.isfinite(point["shock_level"].values).sum())


def _for_each_shock(point: Dataset) -> list[Curve]:
    count = _shock_count(point)
    chosen = np.linspace(0, count - 1, min(count, MAX_SHOCKS)).round().astype(int)
    return [
        Curve(f"{point['shock_level'].values[each]:.4g}", color, point.isel(shock=each))
        for each, color in zip(chosen, ordered_colors(len(chosen)), strict=True)
    ]


def _at_middle_shock(curve: Curve) -> Curve:
    return curve._replace(point=curve.point and curve.point.isel(shock=_shock_count(curve.point) // 2))


def _variables(part: Results, array: str, given: str | Sequence[str], along: tuple[str, ...]) -> list[str]:
    if array not in part.layout.arrays:
        raise InputError(f'This sweep has no {array} array. Add "{array}" to `include` under [output].')
    if lost := [dim for dim in (*along, "variable") if dim not in part.layout.arrays[array].dims]:
        raise InputError(
            f"This figure needs the dimension {lost[0]}. Select from it with a list, which keeps it."
        )
    known = labels_of(part.layout, "variable")
    names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for name in names:
        if name not in known:
            raise InputError(f"There is no variable {shown(name)} in {array}. {suggest(name, known)}")
    return names or known[:DEFAULT_PANELS]


def _panels(count: int, pyplot: bool) -> tuple[Figure, list[Panel]]:
    columns = 2 if count == 4 else min(count, PANELS_IN_A_ROW)
    figure, panels = new_figure(-(-count // columns), columns, pyplot=pyplot)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _curves(part: Results, hue: str | None, labels: Labels) -> tuple[list[Curve], str]:
    """A line for each value of `hue`, and a title for their key."""
    series, title = series_of(part.axes, hue, labels)
    curves = []
    for label, color, where in series:
        index = part.axes.nearest(part.axes.baseline(), where.reshape(part.axes.shape) & part.present)
        if index is None:
            continue
        if (status := Status(part.status[index])) == Status.OK:
            curves.append(Curve(label, color, part.ds.isel(dict(zip(part.axes.dims, index, strict=True)))))
        else:
            curves.append(Curve(f"{label} ({status.label.replace('_', ' ')})", color, None))
    return curves, title


def _draw(panel: Panel, curves: list[Curve], coordinates: list[Any]) -> None:
    for curve, xy, style in zip(curves, coordinates, cycle(LINE_STYLES)):
        panel.plot(*(xy or ([], [])), color=curve.color, label=curve.label, linestyle=style if xy else "")


def _finish(figure: Figure, key_title: str, title: str) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, title=key_title, loc="outside right center", alignment="left")
    figure.suptitle(title, color=MUTED, fontsize=9)
    return figure
