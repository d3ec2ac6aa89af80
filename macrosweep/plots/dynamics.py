"""Policies and impulse responses, at one calibration or along one axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from macrosweep.errors import InputError
from macrosweep.plots.marks import held_title, series_of
from macrosweep.plots.style import MUTED, axis_label, new_figure, ordered_colors, styled
from macrosweep.schema import Status
from macrosweep.sweeps.analysis.axes import Axes, json_attribute
from macrosweep.sweeps.analysis.references import labels_of, parse_reference
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import around_baseline

DEFAULT_PANELS = 6
PANELS_IN_A_ROW = 3
MAX_SHOCKS = 7
PERIOD_NAMES = {1: "years", 4: "quarters", 12: "months", 52: "weeks"}


@styled()
def plot_policy(
    ds: Dataset,
    variables: str | Sequence[str] = (),
    hue: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    pyplot: bool = True,
) -> Figure:
    """Variables against the state: a line for each shock, or for each value of `hue` at the middle shock."""
    part = around_baseline(ds, [hue] if hue else [], at)
    figure, panels = _panels(part, "policy", variables, pyplot)
    curves, title = _points(part, hue)
    shocks = part.ds.sizes["shock"]
    rows = [(label, color, point, shocks // 2) for label, color, point in curves]
    if not hue and (point := curves[0][2]) is not None:
        chosen = np.linspace(0, shocks - 1, min(shocks, MAX_SHOCKS)).round().astype(int)
        levels = point["shock_level"].values
        chosen = chosen[~np.isnan(levels[chosen])]
        colors = ordered_colors(len(chosen))
        rows = [
            (f"{levels[each]:.4g}", color, point, each) for each, color in zip(chosen, colors, strict=True)
        ]
        title = "shock z"
    elif hue:
        title += "\n(middle shock)"
        rows = [(*row[:3], 0 if row[2] is None else _middle_shock(row[2])) for row in rows]
    for variable, panel in panels.items():
        for label, color, point, shock in rows:
            curve: list[Any] = [[], []]
            if point is not None:
                curve = [point["policy_state"], point["policy"].isel(shock=shock).sel(variable=variable)]
            panel.plot(*curve, color=color, label=label, linestyle="" if point is None else "-")
        panel.set_xlabel(_label(part.ds["policy_state"]))
    return _finish(figure, panels, title, held_title(part, Axes.of(ds), [hue] if hue else []))


@styled()
def plot_irf(
    ds: Dataset,
    variables: str | Sequence[str] = (),
    hue: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    pyplot: bool = True,
) -> Figure:
    """Impulse responses, with a line for each value of `hue`."""
    part = around_baseline(ds, [hue] if hue else [], at)
    figure, panels = _panels(part, "irf", variables, pyplot)
    curves, title = _points(part, hue)
    periods = PERIOD_NAMES.get(ds.attrs.get("periods_per_year", 0), "model periods")
    for variable, panel in panels.items():
        panel.axhline(0, color=MUTED, linewidth=0.8)
        for label, color, point in curves:
            curve: list[Any] = (
                [[], []] if point is None else [point["horizon"], point["irf"].sel(variable=variable)]
            )
            panel.plot(*curve, color=color, label=label, linestyle="" if point is None else "-")
        panel.set_xlabel(axis_label("time since the shock", periods))
    size = json_attribute(ds, "spec").get("output", {}).get("irf_size")
    held = held_title(part, Axes.of(ds), [hue] if hue else [])
    return _finish(figure, panels, title, held if size is None else f"shock of {size:+g} s.d. {held}")


def _middle_shock(point: Dataset) -> int:
    """A point may have fewer shock states than the sweep's largest count, with NaN for the rest."""
    return int(np.isfinite(point["shock_level"].values).sum()) // 2


def _label(array: DataArray) -> str:
    return axis_label(array.attrs.get("long_name", array.name), array.attrs.get("units"), 38)


def _panels(
    part: Results, array: str, variables: str | Sequence[str], pyplot: bool
) -> tuple[Figure, dict[str, Panel]]:
    if array not in part.layout.arrays:
        raise InputError(f'This sweep has no {array} array. Add "{array}" to `include` under [output].')
    names = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables))
    names = names or labels_of(part.layout, "variable")[:DEFAULT_PANELS]
    dims = part.layout.arrays[array].dims
    references = [
        parse_reference(
            ".".join(
                [array, *(name if dim == "variable" else labels_of(part.layout, dim)[0] for dim in dims)]
            ),
            part.layout,
        )
        for name in names
    ]
    columns = 2 if len(names) == 4 else min(len(names), PANELS_IN_A_ROW)
    figure, panels = new_figure(-(-len(names) // columns), columns, pyplot=pyplot)
    for spare in panels[len(names) :]:
        spare.remove()
    for name, reference, panel in zip(names, references, panels, strict=False):
        long_name = (
            str(part.ds["variable_name"].sel(variable=name).item()) if "variable_name" in part.ds else name
        )
        panel.set_ylabel(axis_label("change in " * (array == "irf") + long_name, reference.units, 30))
    return figure, dict(zip(names, panels, strict=False))


def _points(part: Results, hue: str | None) -> tuple[list[tuple[str, Any, Dataset | None]], str]:
    """A label, a colour and the point's data for each line. An unsolved point keeps its place in the key."""
    series, title = series_of(part.axes, hue)
    curves = []
    for label, color, where in series:
        index = part.axes.nearest(part.axes.baseline(), where.reshape(part.axes.shape) & part.present)
        if index is None:
            continue
        status = Status(part.status[index])
        point = part.ds.isel(dict(zip(part.axes.dims, index, strict=True))) if status == Status.OK else None
        curves.append(
            (label if point is not None else f"{label} ({status.label.replace('_', ' ')})", color, point)
        )
    return curves, title


def _finish(figure: Figure, panels: dict[str, Panel], key_title: str, title: str) -> Figure:
    handles, labels = next(iter(panels.values())).get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, title=key_title, loc="outside right center", alignment="left")
    figure.suptitle(title, color=MUTED, fontsize=9)
    return figure
