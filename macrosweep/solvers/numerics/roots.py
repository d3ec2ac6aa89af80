"""Many small, independent equations, solved at once.

Each problem stops by itself, so its answer does not depend on the others. A function is called with
the trial values and the indices of the problems that they belong to.
"""

from collections.abc import Callable

import numpy as np

from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.parameters import Array

Equations = Callable[[Array, Array], Array]
DIFFERENCE_STEP = 1e-7
# A kinked system that is unsolved after so many steps is differenced on both sides.
ONE_SIDED_STEPS = 6


def find_root(
    increasing: Equations,
    start: Array,
    *,
    tolerance: Array | float = 1e-13,
    stride: float = 0.5,
    max_iterations: int = 100,
    width: float = np.inf,
) -> Array:
    """A root near `start` where the function crosses zero upwards, or NaN if none is found.

    Secant steps, at most `stride` long at first, are kept inside a bracket, so flat stretches and kinks do
    no harm. A value that is not a number counts as a step too far.

    With a finite `width` the root must also be bracketed that closely, and the function must be a number at
    the start. An infinite `tolerance` then makes the result independent of the function's scale.
    """
    root, rows = np.full(len(start), np.nan), np.arange(len(start))
    x = np.array(start, dtype=float)
    memory = np.empty((len(x), 6))
    memory[:, :5], memory[:, 5] = (-np.inf, np.inf, stride, np.nan, np.nan), tolerance
    for iteration in range(max_iterations):
        if len(rows) == 0:
            break
        values = np.array(increasing(x, rows), dtype=float).reshape(x.shape)
        x, rows = x.copy(), rows.copy()
        count = _next_trials(x, values, rows, memory, root, iteration, float(width))
        x, rows = x[:count], rows[:count]
    return root


@kernel(**PLAIN_LOOPS | {"fastmath": False})
def _next_trials(
    trials: Array, values: Array, rows: Array, memory: Array, root: Array, iteration: int, width: float
) -> int:
    """Record the roots found. Put the other problems' rows and next trials first, and return their number."""
    count = 0
    for position in range(len(rows)):
        row, x, value = rows[position], trials[position], values[position]
        low, high, reach = memory[row, 0], memory[row, 1], memory[row, 2]
        last_x, last_value, tolerance = memory[row, 3], memory[row, 4], memory[row, 5]
        above = value > 0 or (np.isnan(value) and not x < last_x)
        low, high = (low, x) if above else (x, high)
        size = abs(value)
        narrow = width + 2e-15 * abs(x)
        is_found = size <= tolerance and (high - low <= narrow or size == 0)
        is_undefined = np.isnan(x) or (width < np.inf and iteration == 0 and np.isnan(value))
        if is_found or is_undefined or high - low <= 4e-16 * abs(x) + 1e-30:
            if width < np.inf and low <= last_x <= high and size != 0:
                between = x - value * (x - last_x) / (value - last_value)
                x, size = between if low <= between <= high else last_x, min(abs(last_value), size)
            # A bracket can also close on a pole, or on the edge of the function's domain.
            root[row] = x if size <= max(tolerance, 1e-7) else np.nan
            continue
        length = size * (x - last_x) / (value - last_value)
        if iteration == 0 and np.isfinite(value):
            length = min(size, reach) if width == np.inf else DIFFERENCE_STEP + 100 * narrow
        elif not 0 < length < reach:
            length, reach = reach, 2 * reach
        if width < np.inf:
            length = max(length, min(narrow, high - low) / 2)
        trial = x - length if above else x + length
        is_slow = iteration > 2 and not size < 0.7 * abs(last_value) and high - low < np.inf
        if trial < low or trial > high or trial == last_x or is_slow:
            trial = (low + high) / 2
        memory[row, 0], memory[row, 1], memory[row, 2] = low, high, reach
        if not np.isnan(value):
            memory[row, 3], memory[row, 4] = x, value
        trials[count], rows[count] = trial, row
        count += 1
    return count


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


def solve_kinked_system(
    equations: Equations, start: Array, *, precision: float, max_iterations: int
) -> Array:
    """A root (unknown, problem) at which the Jacobian has a positive determinant, or NaN.

    Newton's steps are judged by their own length, never by the residuals, whose scales may differ between
    equations and between the sides of a kink. A difference across a kink can make one step look short, so
    a second, from differences in the other direction, must confirm it.
    """
    x = np.array(start, dtype=float)
    root, step = np.full_like(x, np.nan), np.zeros_like(x)
    rows: Array = np.arange(x.shape[1])
    direction, reach = np.ones_like(x[0]), np.full_like(x[0], 0.5)
    short_steps, was_valid = np.zeros(len(rows), dtype=int), np.ones(len(rows), dtype=bool)
    for iteration in range(max_iterations):
        shifts = direction * DIFFERENCE_STEP * (0.1 + np.abs(x))
        value, jacobian = _linearised(equations, x, rows, shifts, both_sides=iteration >= ONE_SIDED_STEPS)
        is_defined = np.isfinite(value).all(axis=0)
        newton = -np.einsum("ij...,j...->i...", invert(jacobian), value)
        length = np.abs(newton).max(axis=0)
        is_valid, is_short = np.isfinite(length), length <= precision * (1 + np.abs(x).max(axis=0))
        short_steps += is_short
        found = np.flatnonzero(short_steps == 2)
        found = found[np.linalg.det(np.moveaxis(jacobian[..., found], 2, 0)) > 0]
        root[:, rows[found]] = x[:, found]
        # A root can lie on the edge of the domain, so the first retreat from beyond it is a small one.
        retreat = step * np.where(was_valid, 1e-3, 0.5)
        step = np.where(is_valid, newton * np.minimum(reach / length, 1), step - retreat)
        x = np.where(is_valid, x + step, x - retreat)
        direction = np.where(is_short | (is_defined & ~is_valid), -direction, direction)
        reach = np.where(is_valid & (length > reach), 2 * reach, reach)
        live = (short_steps < 2) & (is_defined | (iteration > 0))
        if not live.any():
            break
        rows, x, step, direction, reach, short_steps, was_valid = (
            array[..., live] for array in (rows, x, step, direction, reach, short_steps, is_valid)
        )
    return root


def _linearised(
    equations: Equations, x: Array, rows: Array, shifts: Array, both_sides: bool
) -> tuple[Array, Array]:
    """The residuals (equation, problem) and their Jacobian (equation, unknown, problem).

    Where one side of a kink is far steeper than the other, as in min(1e9 a, b), the kink lies within a
    difference of a = 0. The steep side counts if the residual changes sign there, and otherwise the other.
    """
    count = len(x)
    moves = np.hstack([np.zeros((count, 1)), np.eye(count), *[-np.eye(count)] * both_sides])
    trials = x[:, None] + moves[:, :, None] * shifts[:, None]
    values = equations(trials.reshape(count, -1), np.tile(rows, moves.shape[1])).reshape(trials.shape)
    centre, ahead, behind = np.split(values, [1, count + 1], axis=1)
    slopes = (ahead - centre) / shifts
    if both_sides:
        other = (centre - behind) / shifts
        crosses = (values.min(axis=1, keepdims=True) <= 0) & (values.max(axis=1, keepdims=True) >= 0)
        ratio = np.where(crosses, other / slopes, slopes / other)
        slopes = np.where((ratio > 1.01) & (other != 0), other, slopes)
    return centre[:, 0], slopes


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
    """Invert small matrices held on the first two axes. A singular one gives NaN or infinities."""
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
