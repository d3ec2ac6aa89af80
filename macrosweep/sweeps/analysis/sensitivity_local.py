"""Local elasticities, d log y / d log x, from the solved points around one calibration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes, Axis

NEIGHBOURS_PER_TERM = 3
# A value is near zero if it is less than this share of a neighbour's, or has a neighbour of another sign.
NEAR_ZERO = 0.02
# Their numbers only name streams of draws.
_SEEDS = ("seed", "simulation_seed")


class Elasticity(NamedTuple):
    """`low` and `high` bound the points that were used: the wider apart, the less local."""

    axis: str
    elasticity: float
    derivative: float
    at: float
    low: float
    high: float
    method: str


@dataclass(frozen=True)
class LocalElasticities:
    """`caveat` says why elasticities mean little here, if they do."""

    point: dict[str, Any] = field(default_factory=dict)
    value: float = np.nan
    elasticities: list[Elasticity] = field(default_factory=list)
    caveat: str = ""

    def listing(self) -> tuple[list[str], list[list[Any]]]:
        """A header and rows, for people to read."""
        return ["axis", "elasticity", "derivative", "from"], [
            [each.axis, each.elasticity, each.derivative, f"{each.method}, {each.low:.3g} to {each.high:.3g}"]
            for each in self.elasticities
        ]


def local_elasticities(values: Array, axes: Axes, at: Mapping[str, Any] | None = None) -> LocalElasticities:
    """Differentiate at the solved point nearest the baseline, along each numeric axis that allows it."""
    index = axes.nearest(axes.baseline(at), ~np.isnan(values))
    if index is None:
        return LocalElasticities()
    numeric = [axis for axis in axes.varying if axis.has_numbers and axis.name not in _SEEDS]
    sampled = [axis for axis in numeric if axes.is_sampled and axis.name != axis.dim]
    found = [_along_line(values, axis, index) for axis in numeric if axis not in sampled]
    rows = [row for row in found if row] + (_from_neighbours(values, axes, sampled, index) if sampled else [])
    rows.sort(key=lambda row: -np.nan_to_num(abs(row.elasticity)))
    return LocalElasticities(
        axes.point(index), float(values[index]), rows, _caveat(values, axes, index, rows)
    )


def _caveat(values: Array, axes: Axes, index: tuple[int, ...], rows: list[Elasticity]) -> str:
    """An elasticity divides by the statistic and multiplies by the parameter, so neither may be near zero."""
    here, parameters = values[index], [row.axis for row in rows if row.low <= 0 <= row.high]
    for row in rows:
        axis = axes[row.axis]
        line, places = axis.along(values, index), axis.line_through(index)
        # A sample has no lines, so the fitted slope says how far the statistic moves.
        ends = here + row.derivative * (np.array([row.low, row.high]) - row.at)
        used = places[(row.low <= axis.numbers[places]) & (axis.numbers[places] <= row.high)]
        near = line[used][~np.isnan(line[used])] if len(used) else np.append(ends, here)
        if not _one_sign(near) or abs(here) < NEAR_ZERO * np.abs(near).max():
            return (
                f"The statistic is {here:.3g} here, which is near zero beside its change along {row.axis}. "
                "Its elasticities mean little: read the derivatives."
            )
    if parameters:
        return f"{parameters[0]} is near zero here, so its elasticity means little: read the derivative."
    return ""


def _one_sign(values: Array) -> bool:
    return bool((values > 0).all() or (values < 0).all())


def _row(axis: Axis, derivative: float, x: float, y: float, used: Array, method: str) -> Elasticity:
    elasticity = derivative * x / y if y else np.nan
    low, high = float(used.min()), float(used.max())
    return Elasticity(axis.name, float(elasticity), float(derivative), float(x), low, high, method)


def _along_line(values: Array, axis: Axis, index: tuple[int, ...]) -> Elasticity | None:
    """The slope of the parabola through three points, in logs where the signs allow."""
    line = axis.along(values, index)
    places = axis.line_through(index)
    places = places[~np.isnan(line[places])]
    if len(places) < 2 or index[axis.position] not in places:
        return None
    centre = int(np.flatnonzero(places == index[axis.position])[0])
    start = max(0, min(centre - 1, len(places) - 3))
    x, y = axis.numbers[places[start : start + 3]], line[places[start : start + 3]]
    here = centre - start
    edge: Literal[1, 2] = 2 if len(x) == 3 else 1
    if _one_sign(x) and _one_sign(y):
        slope = np.gradient(np.log(np.abs(y)), np.log(np.abs(x)), edge_order=edge)[here] * y[here] / x[here]
    else:
        slope = np.gradient(y, x, edge_order=edge)[here]
    method = "central difference" if 0 < here < len(x) - 1 else "one-sided difference"
    return _row(axis, slope, x[here], y[here], x, method)


def _from_neighbours(
    values: Array, axes: Axes, sampled: list[Axis], index: tuple[int, ...]
) -> list[Elasticity]:
    """A sample has no lines, so fit a quadratic through the point to the cases nearest it."""
    y, here, width = sampled[0].along(values, index), index[sampled[0].position], len(sampled)
    x = np.stack([axis.values for axis in sampled], axis=1).astype(float)
    scaled = np.stack([axes.unit_scale(axis) for axis in sampled], axis=1)
    distance = ((scaled - scaled[here]) ** 2).sum(axis=1)
    usable = np.flatnonzero(~np.isnan(y) & (distance > 0))
    left, right = np.triu_indices(width)
    near = usable[np.argsort(distance[usable], kind="stable")][: NEIGHBOURS_PER_TERM * (width + len(left))]
    used = np.append(near, here)

    def changes(column: Array) -> tuple[Array, float]:
        """Changes from the point, in logs where the signs allow, and d column / d change there."""
        if _one_sign(column[used]):
            return np.log(column[near] / column[here]), column[here]
        return column[near] - column[here], 1.0

    steps, x_rates = zip(*map(changes, x.T), strict=True)
    linear, (rise, y_rate) = np.stack(steps, axis=1), changes(y)
    terms = np.hstack([linear, linear[:, left] * linear[:, right]])
    if len(near) <= terms.shape[1]:
        return []
    slopes, _, rank, _ = np.linalg.lstsq(terms, rise, rcond=None)
    if rank < terms.shape[1]:
        return []
    method = f"quadratic fit to {len(near)} cases"
    return [
        _row(axis, slopes[each] * y_rate / x_rates[each], x[here, each], y[here], x[used, each], method)
        for each, axis in enumerate(sampled)
    ]
