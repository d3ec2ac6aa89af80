"""Many small minimisations within bounds, side by side. No point's path depends on another's.

Each step tries a stencil around the best point, fits a quadratic to it, tries that quadratic's steps, and
keeps the best of them all. The quadratic gives Newton's speed on a smooth loss. The stencil alone still
makes progress at a kink, or beside a region that cannot be evaluated.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array

# (rows, x) -> shape (row, term), or NaN where x cannot be evaluated. Rows may repeat.
Terms = Callable[[Array, Array], Array]

_FIRST_RADIUS = 0.1
_LONGEST_STEP = 1.5
# The lengths of the damped steps, in radii of the stencil.
_REACHES = (30.0, 4.0)
# A smaller relative gain is rounding error.
_LEAST_GAIN = 1e-14


class Minima(NamedTuple):
    """`blocked` is -1 or 1 for each unknown along which the last stencil had a side with no value."""

    x: Array
    terms: Array
    blocked: Array
    out_of_steps: Array


class Loss(NamedTuple):
    """The sum of the squared terms or, without `squares`, the only term."""

    terms: Terms
    squares: bool

    def of(self, terms: Array) -> Array:
        return np.nan_to_num((terms**2 if self.squares else terms).sum(axis=-1), nan=np.inf)

    def terms_at(self, rows: Array, trials: Array) -> Array:
        """Shape (row, trial, term), for trials of shape (row, trial, unknown)."""
        flat = self.terms(np.repeat(rows, trials.shape[1]), trials.reshape(-1, trials.shape[2]))
        return flat.reshape(*trials.shape[:2], -1)

    def best(self, trials: Array, terms: Array) -> tuple[Array, Array, Array]:
        """The number, place and terms of each row's best trial. The first, the incumbent, wins ties."""
        losses = self.of(terms)
        losses[:, 0] *= 1 - _LEAST_GAIN * np.sign(losses[:, 0])
        rows, chosen = np.arange(len(trials)), losses.argmin(axis=1)
        return chosen, trials[rows, chosen], terms[rows, chosen]


def find_minima(
    loss: Loss, x: Array, terms: Array, low: Array, high: Array, *, tolerance: float, max_steps: int
) -> Minima:
    """Move each row of `x` downhill, within its row of `low` and `high`, to within `tolerance`."""
    x, terms = x.copy(), terms.copy()
    count, size = x.shape
    radius, blocked, active = np.full(count, _FIRST_RADIUS), np.zeros((count, size)), np.ones(count, bool)
    for _ in range(max_steps):
        rows = np.flatnonzero(active)
        if not rows.size:
            break
        here, ends = x[rows], (low[rows, None], high[rows, None])
        near, far = _offsets(here, radius[rows, None], low[rows], high[rows])
        stencil = here[:, None] + _stencil(near, far)
        around = loss.terms_at(rows, stencil)
        gradient, hessians = _quadratic(loss, terms[rows], around, near, far)
        held = np.where(gradient > 0, here <= low[rows], here >= high[rows])
        steps = [_steps(gradient, hessian, held, radius[rows]) for hessian in hessians]
        proposed = np.clip(here[:, None] + np.concatenate(steps, axis=1), *ends)
        chosen, x[rows], terms[rows] = loss.best(
            np.concatenate([here[:, None], stencil, proposed], axis=1),
            np.concatenate([terms[rows, None], around, loss.terms_at(rows, proposed)], axis=1),
        )
        failed = np.isnan(around[:, : 2 * size].sum(axis=2))
        blocked[rows] = np.sign(near * failed[:, :size] + 2 * far * failed[:, size:])
        moved, was = np.abs(x[rows] - here).max(axis=1), radius[rows]
        by_stencil = (chosen > 0) & (chosen <= stencil.shape[1])
        active[rows] = (was > tolerance) | (moved > tolerance) | by_stencil
        fitting = np.clip(moved / 10, was / 10, np.minimum(2 * was, _FIRST_RADIUS))
        radius[rows] = np.select([by_stencil, chosen == 0], [was, was / 5], fitting)
    return Minima(x, terms, blocked, active)


def _offsets(x: Array, radius: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Two offsets along each unknown: to either side, or both inwards beside a bound."""
    near = np.where(x + radius > high, -radius, radius)
    return near, np.where((x + radius > high) | (x - radius < low), 2 * near, -near)


def _stencil(near: Array, far: Array) -> Array:
    """Shape (row, trial, unknown): each near offset, each far one, and each pair of near ones."""
    unit = np.eye(near.shape[1])
    pairs = [unit[i] + unit[j] for i, j in combinations(range(len(unit)), 2)]
    pairs_at = np.reshape(pairs, (-1, len(unit))) * near[:, None]
    return np.concatenate([unit * near[:, None], unit * far[:, None], pairs_at], axis=1)


def _quadratic(
    loss: Loss, centre: Array, around: Array, near: Array, far: Array
) -> tuple[Array, list[Array]]:
    """The gradient, and the Hessian. A sum of squares also has Gauss and Newton's, better far off."""
    count, size = near.shape
    change = around - centre[:, None]
    a, b = near[..., None], far[..., None]
    to_near, to_far = change[:, :size] / a, change[:, size : 2 * size] / b
    bend = 2 * (to_near - to_far) / (a - b)
    slope = np.nan_to_num(np.where(np.isnan(bend), np.fmax(to_near, to_far), to_near - bend * a / 2))
    second = np.zeros((count, size, size, centre.shape[1]))
    second[:, range(size), range(size)] = bend
    for at, (i, j) in enumerate(combinations(range(size), 2), 2 * size):
        second[:, i, j] = second[:, j, i] = (change[:, at] - change[:, i] - change[:, j]) / (
            a[:, i] * a[:, j]
        )
    second = np.nan_to_num(second)
    if not loss.squares:
        return slope[..., 0], [second[..., 0]]
    outer = slope @ slope.transpose(0, 2, 1)
    return np.einsum("bik,bk->bi", slope, centre), [outer, outer + np.einsum("bijk,bk->bij", second, centre)]


def _steps(gradient: Array, hessian: Array, held: Array, radius: Array) -> Array:
    """Newton's step, and Levenberg's no longer than each reach. Downward curvature counts as upward."""
    gradient = np.where(held, 0, gradient)
    curvature, directions = np.linalg.eigh(np.where(held[:, :, None] | held[:, None], 0, hessian))
    reaches = np.column_stack([np.full(len(radius), 1e3), np.outer(radius, _REACHES)])
    damping = np.linalg.norm(gradient, axis=1, keepdims=True) / reaches + 1e-300
    along = np.einsum("bij,bi->bj", directions, gradient)[:, None] / (
        np.abs(curvature)[:, None] + damping[..., None]
    )
    steps = np.where(held[:, None], 0, -np.einsum("bij,btj->bti", directions, along))
    return steps / np.maximum(1, np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP)
