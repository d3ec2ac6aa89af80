"""Many small systems of equations, solved side by side by Broyden's method.

Every point keeps its own Jacobian and step length, so its path depends on no other point.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array

# (rows, x) -> one residual for each unknown, or NaN where x cannot be evaluated. Rows may repeat.
Residuals = Callable[[Array, Array], Array]

_DIFFERENCE = 1e-4
_LONGEST_STEP = 1.5
_SHORTEST_SHARE = 1e-4
# A search that has not gained this share of its distance in so many steps is given up.
_LEAST_GAIN, _PATIENCE = 0.02, 10


class Roots(NamedTuple):
    """The best x found, and the last estimate of the Jacobian there."""

    x: Array
    residuals: Array
    jacobian: Array
    out_of_steps: Array


def find_roots(
    residuals: Residuals, x: Array, r: Array, low: Array, high: Array, *, aim: float, max_steps: int
) -> Roots:
    """Move each row of `x`, whose residuals are `r`, within [low, high] until all are within `aim` of 0."""
    x, r = x.copy(), r.copy()
    count, size = x.shape
    jacobian = np.zeros((count, size, size))
    stale = np.ones(count, dtype=bool)
    moved = np.ones(count, dtype=bool)
    reach = np.full(count, np.inf)
    setbacks = np.zeros(count, dtype=int)
    idle = np.zeros(count, dtype=int)
    record = _norm(r)
    active = np.abs(r).max(axis=1) > aim

    for _ in range(max_steps):
        rows = np.flatnonzero(active)
        if not rows.size:
            break
        if (refresh := rows[stale[rows]]).size:
            jacobian[refresh] = _differences(residuals, refresh, x[refresh], r[refresh], low, high)
            stale[refresh], moved[refresh], setbacks[refresh] = False, False, 0

        scale = _column_scale(jacobian[rows])
        newton = (
            -(np.linalg.pinv(jacobian[rows] / scale[:, None], rcond=1e-9) @ r[rows, :, None])[..., 0] / scale
        )
        longest = np.maximum(np.abs(newton).max(axis=1), 1e-300)
        distance = _norm(r[rows])
        share = np.minimum(1, np.minimum(_LONGEST_STEP / longest, reach[rows] / distance))
        step = np.clip(x[rows] + share[:, None] * newton, low, high) - x[rows]
        trial = residuals(rows, x[rows] + step)

        evaluated = np.isfinite(trial).all(axis=1)
        gain = np.where(evaluated, 1 - _norm(trial) / distance, -np.inf)
        better = gain > 0
        _broyden_update(
            jacobian, rows[evaluated], step[evaluated], (trial - r[rows])[evaluated], scale[evaluated]
        )
        x[rows[better]] += step[better]
        r[rows[better]] = trial[better]
        moved[rows[better]] = True

        # `reach` is how much of the residual a step may try to remove: a trust region in the targets' units.
        poor = gain < 0.1 * share
        reach[rows] = np.where(poor, 0.5 * share * distance, np.maximum(reach[rows], 2 * share * distance))
        setbacks[rows] = np.where(poor, setbacks[rows] + evaluated, 0)
        stale[rows] = (setbacks[rows] >= 2) & moved[rows]

        gained = _norm(r[rows]) < (1 - _LEAST_GAIN) * record[rows]
        record[rows[gained]] = _norm(r[rows[gained]])
        idle[rows] = np.where(gained, 0, idle[rows] + 1)
        stuck = (idle[rows] >= _PATIENCE) | (~moved[rows] & ((share < _SHORTEST_SHARE) | ~step.any(axis=1)))
        active[rows] = (np.abs(r[rows]).max(axis=1) > aim) & ~stuck
    return Roots(x, r, jacobian, active)


def _norm(vectors: Array) -> Array:
    return np.sqrt((vectors**2).sum(axis=-1))


def _column_scale(jacobian: Array) -> Array:
    """How strongly each unknown acts, which makes steps and updates independent of its units."""
    norms = np.sqrt((jacobian**2).sum(axis=1))
    return np.maximum(norms, 1e-6)


def _broyden_update(jacobian: Array, rows: Array, step: Array, change: Array, scale: Array) -> None:
    weighted = step * scale**2
    length = np.maximum((weighted * step).sum(axis=1), 1e-300)
    surprise = change - (jacobian[rows] @ step[..., None])[..., 0]
    jacobian[rows] += surprise[:, :, None] * (weighted / length[:, None])[:, None, :]


def _differences(residuals: Residuals, rows: Array, x: Array, r: Array, low: Array, high: Array) -> Array:
    """One-sided differences, taken the other way where the first side cannot be evaluated."""
    count, size = x.shape
    point, unknown = np.divmod(np.arange(count * size), size)
    columns = np.full((count * size, size), np.nan)
    for difference in (_DIFFERENCE, -_DIFFERENCE):
        shifted = x[point] + difference * np.eye(size)[unknown]
        todo = ~np.isfinite(columns).all(axis=1) & ((shifted >= low) & (shifted <= high)).all(axis=1)
        if todo.any():
            columns[todo] = (residuals(rows[point[todo]], shifted[todo]) - r[point[todo]]) / difference
    columns[~np.isfinite(columns).all(axis=1)] = 0
    return columns.reshape(count, size, size).transpose(0, 2, 1)
