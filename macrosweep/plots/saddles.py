"""Diagrams of conditional saddles, for a solution that includes "saddles"."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from macrosweep.errors import InputError
from macrosweep.plots.style import COLORS, INK, MUTED, axis_label, figure_style, new_figure

if TYPE_CHECKING:
    from macrosweep.api.solutions.base import Solution
    from macrosweep.solvers.markov.model import MarkovModel

SIZE = (7.4, 5.4)
LOW_COLOR, HIGH_COLOR = COLORS[1], COLORS[0]
LOOP_PERIODS = 36


@figure_style
def phase_diagram(solution: Solution, y: str = "c", *, pyplot: bool = False) -> Figure:
    """The saddles and nullclines in (state, y), under the lowest and the highest shock.

    Parameters
    ----------
    solution
        Of a one-state model, solved with ``output={"include": ["saddles"]}``.
    y
        The variable to draw against the state.
    pyplot
        Make the figure through pyplot, so that ``plt.show()`` shows it.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel.
    """
    ds, (figure, (panel,)) = _saddles(solution), new_figure(size=SIZE, pyplot=pyplot)
    nodes = ds.policy_state.values
    states = np.geomspace(
        nodes[0] * (nodes[0] / nodes[-1]) ** 0.25, nodes[-1] * (nodes[-1] / nodes[0]) ** 0.25
    )
    policy = solution.policy(states)
    x = next(iter(solution.model.variables))
    for shock, name, color in _regimes(ds, 0, ds.sizes["shock"] - 1):
        here = ds.sel(shock=shock)
        resting, foreseen = (
            array.sel(variable=[x, y])
            for array in (here.conditional_steady_state, here.perfect_foresight_steady_state)
        )
        curve = policy[y].sel(shock=shock).values
        panel.plot(states, curve, color=color, label=f"saddle, {name}")
        _arrows(panel, states, curve, float(resting[0]), color)
        panel.plot(
            nodes,
            here.nullcline.sel(variable=y),
            "--",
            color=color,
            linewidth=1.2,
            label=f"constant {x}, {name}",
        )
        panel.plot(*resting, "o", color=color, markersize=8)
        panel.plot(*foreseen, "s", color=color, markerfacecolor="white", markersize=7)
    panel.plot([], [], "o", color=INK, markersize=8, label="conditional steady state")
    panel.plot(
        [], [], "s", color=INK, markerfacecolor="white", markersize=7, label="perfect-foresight steady state"
    )
    return _finish(figure, solution, "Conditional saddles", y)


@figure_style
def beveridge_diagram(solution: Solution, *, pyplot: bool = False) -> Figure:
    """The (u, v) plane: two regimes' saddles, the Beveridge curve, and the loop between them.

    Parameters
    ----------
    solution
        Of `dmp` or `dmp_lee`, solved with ``output={"include": ["saddles"]}``.
    pyplot
        Make the figure through pyplot, so that ``plt.show()`` shows it.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel.
    """
    ds, (figure, (panel,)) = _saddles(solution), new_figure(size=SIZE, pyplot=pyplot)
    count = ds.sizes["shock"]
    low, high = count // 4, count - 1 - count // 4
    states = ds.policy_state.values
    policy = solution.policy(states)
    panel.plot(
        states,
        ds.nullcline.sel(shock=low, variable="v"),
        "--",
        color=MUTED,
        linewidth=1.2,
        label="Beveridge curve (constant u)",
    )
    panel.plot(
        *ds.conditional_steady_state.sel(variable=["u", "v"]).T,
        "o",
        color=MUTED,
        label="conditional steady states",
    )
    for shock, name, color in _regimes(ds, low, high):
        resting, curve = (
            ds.conditional_steady_state.sel(shock=shock, variable=["u", "v"]),
            policy.v.sel(shock=shock).values,
        )
        panel.plot(states, curve, color=color, label=f"saddle, {name}")
        _arrows(panel, states, curve, float(resting[0]), color)
        panel.plot(*resting, "o", color=color, markersize=8)
    path = solution.simulate(np.repeat([high, low, high], LOOP_PERIODS))
    # Vacancies are chosen against the unemployment that the month inherits.
    u, v = path.u.values[LOOP_PERIODS - 2 : -1], path.v.values[LOOP_PERIODS - 1 :]
    panel.plot(u, v, ".-", color=INK, linewidth=1, label="a recession and recovery, by month")
    for jump in (0, LOOP_PERIODS):
        _arrow(panel, (u[jump], v[jump]), (u[jump : jump + 2].mean(), v[jump : jump + 2].mean()), INK)
    return _finish(figure, solution, "Conditional saddles and the Beveridge loop", "v")


@figure_style
def household_diagram(solution: Solution, *, pyplot: bool = False) -> Figure:
    """One household's saddles in (assets, consumption), while its income stays lowest or highest.

    Parameters
    ----------
    solution
        Of `aiyagari`, solved with ``output={"include": ["saddles"]}``.
    pyplot
        Make the figure through pyplot, so that ``plt.show()`` shows it.

    Returns
    -------
    matplotlib.figure.Figure
        With one panel.
    """
    ds, (figure, (panel,)) = _saddles(solution), new_figure(size=SIZE, pyplot=pyplot)
    limit, rest = (
        ds.saddle_path.sel(variable="k").min().item(),
        ds.conditional_steady_state.sel(variable="k").max().item(),
    )
    assets = limit + 1.4 * (rest - limit) * np.linspace(0, 1, 201)
    policy, prices = solution.policy(assets), solution.steady_state
    for shock, name, color in _regimes(ds, 0, ds.sizes["shock"] - 1):
        resting, curve = (
            ds.conditional_steady_state.sel(shock=shock, variable=["k", "c"]),
            policy.c.sel(shock=shock).values,
        )
        panel.plot(assets, curve, color=color, label=f"saddle, {name}")
        _arrows(panel, assets, curve, float(resting[0]), color)
        income = prices["r"] * assets + prices["w"] * ds.shock_level.sel(shock=shock).item()
        panel.plot(assets, income, "--", color=color, linewidth=1.2, label=f"constant assets, {name}")
        panel.plot(*resting, "o", color=color, markersize=8)
    panel.axvline(limit, color=MUTED, linewidth=1, linestyle=":", label="borrowing limit")
    panel.plot([], [], "o", color=INK, markersize=8, label="where the household settles")
    return _finish(figure, solution, "A household's conditional saddles", "c")


def _saddles(solution: Solution) -> xr.Dataset:
    if not solution.ok or "saddle_path" not in solution.arrays:
        raise InputError('a saddle diagram needs a solution that is ok, with output={"include": ["saddles"]}')
    return solution.to_dataset()


def _regimes(ds: xr.Dataset, low: int, high: int) -> list[tuple[int, str, str]]:
    return [
        (shock, f"z = {ds.shock_level.sel(shock=shock).item():.3g}", color)
        for shock, color in ((low, LOW_COLOR), (high, HIGH_COLOR))
    ]


def _arrows(panel: Axes, states: np.ndarray, curve: np.ndarray, resting: float, color: str) -> None:
    """Point along the saddle towards its steady state, from each side that has room."""
    step = 0.02 * np.ptp(states)
    for end in states[[0, -1]]:
        if abs(end - resting) > 5 * step:
            start = (end + resting) / 2
            tip = start + step * np.sign(resting - end)
            _arrow(panel, *((x, float(np.interp(x, states, curve))) for x in (start, tip)), color)  # type: ignore[call-arg, arg-type]


def _arrow(panel: Axes, start: tuple[float, float], tip: tuple[float, float], color: str) -> None:
    style = {"arrowstyle": "-|>", "color": color, "mutation_scale": 16, "shrinkA": 0, "shrinkB": 0}
    panel.annotate("", tip, start, arrowprops=style)


def _finish(figure: Figure, solution: Solution, title: str, y: str) -> Figure:
    figure.axes[0].set(
        title=title,
        xlabel=axis_label(*cast("MarkovModel", solution.model).state),
        ylabel=axis_label(*solution.model.variables[y]),
    )
    figure.legend(loc="outside lower center", ncols=3)
    return figure
