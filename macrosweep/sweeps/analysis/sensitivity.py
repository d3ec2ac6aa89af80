"""Which axes account for the variance of a statistic over a sweep.

The first-order share of an axis is Var(E[y | axis]) / Var(y). Its total share is
E[Var(y | all other axes)] / Var(y), which adds every interaction that it takes part in.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import Axes, Axis, format_list, format_value
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.sensitivity_sampled import (
    grid_variances,
    polynomial_shares,
    saltelli_blocks,
    saltelli_shares,
)
from macrosweep.sweeps.expressions.values import TIE

if TYPE_CHECKING:
    from xarray import Dataset

MIN_SAMPLES = 8
MAX_UNEXPLAINED = 0.25
# A calibration's target still moves a little, within the tolerance of the fit.
NEARLY_CONSTANT = 1e-4


class Share(NamedTuple):
    """Shares of the variance. An estimate has 95% intervals; an exact share has NaN for them."""

    axis: str
    first_order: float
    total: float
    first_order_low: float = np.nan
    first_order_high: float = np.nan
    total_low: float = np.nan
    total_high: float = np.nan


@dataclass(frozen=True)
class VarianceShares:
    """The shares, largest first. `caveat` says what was left out, or why there are no shares."""

    shares: list[Share] = field(default_factory=list)
    method: str = ""
    caveat: str = ""

    @property
    def has_intervals(self) -> bool:
        return any(not np.isnan(share.total_low) for share in self.shares)

    def listing(self) -> tuple[list[str], list[list[Any]]]:
        """A header and rows, for people to read."""
        if not self.has_intervals:
            rows = [[each.axis, _rounded(each.first_order), _rounded(each.total)] for each in self.shares]
            return ["axis", "first order", "total"], rows
        return ["axis", "first order", "95% interval", "total", "95% interval"], [
            [axis, _rounded(first), _interval(*ends[:2]), _rounded(total), _interval(*ends[2:])]
            for axis, first, total, *ends in self.shares
        ]


def _rounded(share: float) -> float:
    return round(share, 4) + 0.0


def _interval(low: float, high: float) -> str:
    return "" if np.isnan(low) else f"{low:z.3f} to {high:z.3f}"


def shares_with_warning(ds: Dataset, statistic: str) -> VarianceShares:
    """For Python's users, who would not see the caveat otherwise."""
    results = Results(ds)
    found = variance_shares(results.quantity(statistic).values, results.axes, results.rounding(statistic))
    if found.caveat:
        warnings.warn(f"Variance shares of {statistic}: {found.caveat}", stacklevel=3)
    return found


def variance_shares(values: Array, axes: Axes, rounding: Array | float = 0.0) -> VarianceShares:
    """Decompose one value a point, NaN where there is none.

    Each value of a grid axis weighs the same. Named and one-at-a-time cases count as one axis.
    Values that differ by no more than their `rounding` are the same.
    """
    if values.size == 1:
        return VarianceShares(caveat="The sweep has one point, so nothing varies.")
    if np.isnan(values).all():
        return VarianceShares(caveat="No solved point has a value.")
    if is_constant(values, rounding=rounding):
        return VarianceShares(caveat="It is the same at every solved point.")
    if counted := [
        dim for dim, size in zip(axes.dims, axes.shape, strict=True) if dim not in axes and size > 1
    ]:
        return VarianceShares(
            caveat=f"The points are listed along {counted[0]}, which is not an axis. Shares need their grid."
        )
    found = _sampled(values, axes) if axes.is_sampled else _exact(values, axes, rounding)
    if found.shares and is_constant(values, NEARLY_CONSTANT):
        noise = (
            f"It moves by under {NEARLY_CONSTANT:.2%} of its size, so the shares may be of numerical error."
        )
        return replace(found, caveat=f"{found.caveat} {noise}".strip())
    return found


def complete_subgrid(known: Array) -> list[Array]:
    """Positions to keep on each dimension so that every point left is known.

    The positions with the largest share of gaps go first, which keeps a large grid but not always
    the largest.
    """
    kept = [np.arange(size) for size in known.shape]
    while not known.all():
        gaps = [
            1 - np.moveaxis(known, dim, 0).reshape(size, -1).mean(axis=1)
            for dim, size in enumerate(known.shape)
        ]
        dim = max(range(known.ndim), key=lambda each: (gaps[each].max(), known.shape[each]))
        worst = np.flatnonzero(gaps[dim] == gaps[dim].max())
        # Gaps on a diagonal tie every position, and dropping them all would leave nothing.
        worst = worst[: (len(worst) + 1) // 2]
        known, kept[dim] = np.delete(known, worst, axis=dim), np.delete(kept[dim], worst)
    return kept


def is_constant(values: Array, tolerance: float = TIE, rounding: Array | float = 0.0) -> bool:
    """Whether the known values, if there are any, agree to a relative tolerance or to their rounding."""
    known = values[~np.isnan(values)]
    noise = np.nanmax(np.where(np.isnan(values), 0.0, rounding), initial=0.0)
    return not known.size or bool(np.ptp(known) <= max(tolerance * np.abs(known).max(), noise))


def _ranked(names: list[str], columns: Array) -> list[Share]:
    shares = [Share(name, *row) for name, row in zip(names, columns.T.tolist(), strict=True)]
    return sorted(shares, key=lambda share: -np.nan_to_num(share.total, nan=-1))


def _gaps(values: Array) -> str:
    return f"{np.isnan(values).sum():,} of {values.size:,} points are unsolved or undefined."


def _left_out(grid: list[Axis], kept: list[Array]) -> list[str]:
    phrases = []
    for axis, keep in zip(grid, kept, strict=True):
        dropped, rest = np.delete(axis.values, keep).tolist(), axis.values[keep]
        if axis.is_numeric and len(dropped) > 3 and not ((min(dropped) < rest) & (rest < max(dropped))).any():
            phrases.append(f"{axis.name} = {format_value(min(dropped))} to {format_value(max(dropped))}")
        elif dropped:
            phrases.append(f"{axis.name} = {format_list([*map(format_value, dropped)])}")
    return phrases


def _blank_single_values(columns: Array, shape: tuple[int, ...]) -> None:
    """An axis that is down to one value has an unknown share, which is not a share of 0."""
    columns[:, columns.shape[1] - len(shape) :][:, np.array(shape, dtype=int) == 1] = np.nan


def _exact(values: Array, axes: Axes, rounding: Array | float) -> VarianceShares:
    grid = [axes[dim] for dim, size in zip(axes.dims, axes.shape, strict=True) if size > 1]
    values, rounding = values.squeeze(), np.broadcast_to(rounding, values.shape).squeeze()
    kept = complete_subgrid(~np.isnan(values))
    complete = values[np.ix_(*kept)]
    if is_constant(complete, rounding=rounding[np.ix_(*kept)]):
        return VarianceShares(caveat=f"{_gaps(values)} It varies on no complete grid of the rest.")
    columns = grid_variances(complete) / complete.var()
    _blank_single_values(columns, complete.shape)
    caveat = ""
    if complete.size < values.size:
        caveat = (
            f"{_gaps(values)} The shares describe only the complete grid of {complete.size:,} points "
            f"without {'; '.join(_left_out(grid, kept))}."
        )
    method = f"exact, on a full grid of {complete.size:,} points"
    return VarianceShares(_ranked([axis.name for axis in grid], columns), method, caveat)


def _sampled(values: Array, axes: Axes) -> VarianceShares:
    design = axes.design_parameters
    grid = [axes[dim] for dim in axes.dims if dim != design[0].dim and len(axes[dim].values) > 1]
    order = saltelli_blocks([axis.values for axis in design])
    # Samples, then the cases that make one sample, then the grid.
    shape = (len(order) if order else 1, -1, *(len(axis.values) for axis in grid))
    stacked = np.moveaxis(values, design[0].position, 0).reshape(shape).swapaxes(0, 1)
    known = ~np.asarray(np.isnan(stacked).any(axis=1))
    too_few = (
        f"There are too few solved samples: it takes at least {MIN_SAMPLES}, and is better with hundreds."
    )
    if not known.any():
        return VarianceShares(caveat=too_few)
    samples, *kept = complete_subgrid(known)
    complete = stacked[np.ix_(samples, np.array(order or [0]), *kept)]
    if len(samples) < MIN_SAMPLES or is_constant(complete[:, :2]):
        return VarianceShares(caveat=too_few)

    if order:
        columns = saltelli_shares(complete)
        method = f"estimated from {len(samples):,} Sobol samples, with 95% bootstrap intervals"
        effect = "That biases the shares if failures cluster, and the intervals do not allow for it."
    else:
        inputs = np.stack([axes.unit_scale(axis)[samples] for axis in design], axis=1)
        columns, degree, unexplained = polynomial_shares(inputs, complete[:, 0])
        if not unexplained <= MAX_UNEXPLAINED:
            return VarianceShares(
                caveat=f"No polynomial fits these {len(samples):,} samples well enough. "
                "Take more, or use a Sobol design with `indices = true`."
            )
        method = (
            f"estimated from a polynomial of degree {degree} fitted to {len(samples):,} samples; the 95% "
            f"intervals are widened by the {unexplained:.2%} of the variance that it misses"
        )
        effect = "The polynomial extrapolates over them, and the intervals do not allow for that."
    _blank_single_values(columns, complete.shape[2:])
    caveat = ""
    if complete.size < values.size:
        lost = [f"{len(stacked) - len(samples):,} of {len(stacked):,} samples"] * (
            len(samples) < len(stacked)
        )
        caveat = f"{_gaps(values)} Left out: {'; '.join(lost + _left_out(grid, kept))}. {effect}"
    return VarianceShares(_ranked([axis.name for axis in design + grid], columns), method, caveat)
