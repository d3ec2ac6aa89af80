"""Batches of small tensors, with the batch on the first axis, and the Stein equations that they satisfy."""

from __future__ import annotations

import math
from itertools import permutations

import numpy as np

from macrosweep.solvers.parameters import Array

# Enough for roots within 1e-9 of the unit circle.
MAX_DOUBLINGS = 36


def mapped(tensor: Array, *maps: Array | None) -> Array:
    """Apply a matrix of shape (batch, new, old) along each axis after the batch's. None skips an axis."""
    for matrix in maps:
        batch, size, *others = tensor.shape
        # Each axis in turn goes from the front to the back, so that one matrix product serves it.
        flat = tensor.reshape(batch, size, math.prod(others)).swapaxes(1, 2)
        if matrix is not None:
            flat = flat @ matrix.swapaxes(1, 2)
        tensor = flat.reshape(batch, *others, flat.shape[2])
    return tensor


def rows_of(tensor: Array) -> Array:
    """Flatten (batch, row, ...) to (batch, row, column)."""
    return tensor.reshape(*tensor.shape[:2], math.prod(tensor.shape[2:]))


def contracted(left: Array, right: Array, axes: int) -> Array:
    """Sum products over the last `axes` axes of both. The other axes of `left` come first in the result."""
    (batch, *own), other = left.shape[: left.ndim - axes], right.shape[1 : right.ndim - axes]
    size = math.prod(left.shape[left.ndim - axes :])
    product = left.reshape(batch, math.prod(own), size) @ right.reshape(
        batch, math.prod(other), size
    ).swapaxes(1, 2)
    return product.reshape(batch, *own, *other)


def symmetrised(tensor: Array) -> Array:
    """Average (batch, row, ...) over the orders of its other axes."""
    orders = list(permutations(range(2, tensor.ndim)))
    return np.asarray(sum(tensor.transpose(0, 1, *order) for order in orders)) / len(orders)


def solve_stein(constant: Array, *maps: Array) -> Array:
    """Solve X = constant + mapped(X, *maps) by doubling; NaN where the sum does not converge.

    Two maps make it a Lyapunov or Sylvester equation. Each point stops when none of its entries moves, so the
    answer depends neither on units nor on the rest of the batch.
    """
    total, going = constant.copy(), np.ones(len(constant), dtype=bool)
    for _ in range(MAX_DOUBLINGS):
        increment = mapped(total, maps[0] * going[:, None, None], *maps[1:])
        total += increment
        going = np.any(np.abs(increment) > 1e-15 * np.abs(total), axis=tuple(range(1, total.ndim)))
        if not going.any():
            return total
        squares = {id(each): each @ each for each in maps}
        maps = tuple(squares[id(each)] for each in maps)
    total[going] = np.nan
    return total
