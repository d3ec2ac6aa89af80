"""Many small, independent equations, solved at once.

Each problem stops by itself, so its answer does not depend on the others. A function is called with
the trial values and the indices of the problems that they belong to.
"""

from collections.abc import Callable

import numpy as np

from macrosweep.solvers.parameters import Array

Equations = Callable[[Array, Array], Array]
DIFFERENCE_STEP = 1e-7


def find_root(
    increasing: Equations,
    start: Array,
    *,
    tolerance: float = 1e-13,
    stride: float | Array = 0.5,
    max_iterations: int = 100,
) -> Array:
    """A root near `start` where the function crosses zero upwards, or NaN if none is found.

    Secant steps, at most `stride` long at first, are kept inside a bracket, so flat stretches and kinks do
    no harm. A value that is not a number counts as a step too far.
    """
    root = np.full(len(start), np.nan)
    rows = np.arange(len(start))
    x = np.array(start, dtype=float)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    reach = np.full_like(x, stride)
    last_x, last_value = x, np.full_like(x, np.nan)
    for iteration in range(max_iterations):
        value = increasing(x, rows)
        above = (value > 0) | (np.isnan(value) & (x >= last_x))
        low, high = np.where(above, low, x), np.where(above, x, high)
        size = np.abs(value)
        # A bracket can also close on a pole, or on the edge of the function's domain.
        collapsed = high - low <= 4e-16 * np.abs(x) + 1e-30
        done = (size <= tolerance) | collapsed
        if done.any():
            found = done & (size <= max(tolerance, 1e-7))
            root[rows[found]] = x[found]
            if done.all():
                break
            live = np.flatnonzero(~done)
            rows, x, low, high, reach, last_x, last_value, value, size, above = (
                array[live] for array in (rows, x, low, high, reach, last_x, last_value, value, size, above)
            )
        if iteration == 0:
            last_x = x + DIFFERENCE_STEP * np.maximum(np.abs(x), reach)
            last_value = increasing(last_x, rows)
        length = size * (x - last_x) / (value - last_value)
        too_long = ~((length > 0) & (length < reach))
        length = np.where(too_long, reach, length)
        reach = np.where(too_long, 2 * reach, reach)
        proposal = np.where(above, x - length, x + length)
        outside = (proposal < low) | (proposal > high) | (proposal == last_x)
        if iteration > 2:
            outside |= ~(size < 0.7 * np.abs(last_value)) & (high - low < np.inf)
        last_x, last_value = x, value
        x = np.where(outside, (low + high) / 2, proposal)
    return root


def solve_system(
    equations: Equations, start: Array, *, tolerance: float = 1e-12, max_iterations: int = 50
) -> Array:
    """Newton's method with backtracking on smooth systems of shape (unknown, problem); NaN on failure."""
    x = np.array(start, dtype=float)
    root = np.full_like(x, np.nan)
    rows = np.arange(x.shape[1])
    step, best = np.zeros_like(x), np.full(len(rows), np.inf)
    for _ in range(max_iterations):
        value = equations(x, rows)
        size = np.abs(value).max(axis=0)
        done = size <= tolerance
        root[:, rows[done]] = x[:, done]
        if done.all():
            break
        rows, x, step, best, value, size = (array[..., ~done] for array in (rows, x, step, best, value, size))
        columns = [(equations(moved, rows) - value) / shift for moved, shift in nudges(x)]
        newton = -np.einsum("ij...,j...->i...", invert(np.stack(columns, axis=1)), value)
        improved = size < best
        step = np.where(improved, newton, step / 2)
        x = np.where(improved, x + step, x - step)
        best = np.where(improved, size, best)
    return root


def nudges(values: Array) -> list[tuple[Array, Array]]:
    """For forward differences: copies with one row moved slightly, each with the size of the move."""
    copies = []
    for row in range(len(values)):
        moved = values.copy()
        shift = DIFFERENCE_STEP * (0.1 + np.abs(values[row]))
        moved[row] += shift
        copies.append((moved, shift))
    return copies


def invert(matrices: Array) -> Array:
    """Invert small matrices held on the first two axes. A singular one gives NaN or infinities, not an error."""
    if len(matrices) == 1:
        return 1 / matrices
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    identity = np.broadcast_to(np.eye(len(matrices)), stacked.shape)
    return np.moveaxis(solve_each(stacked, identity), (-2, -1), (0, 1))


def solve_each(matrices: Array, right: Array) -> Array:
    """`numpy.linalg.solve`, but a singular matrix gives NaN for itself alone."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full(right.shape, np.nan)
        return np.stack([solve_each(*pair) for pair in zip(matrices, right, strict=True)])
