"""What the interpreter can do, and works on. A step names an operation by its position in `OPERATIONS`."""

import math

import numpy as np

from macrosweep.solvers.parameters import Array

# In "chain", a factor of zero wins over an infinite one. "curve" is log(1 + y x)/y, or x at y = 0, and
# "uncurve" undoes it.
ON_LANES = (
    *("+", "-", "*", "/", "chain", "neg", "abs", "sqrt", "max", "min", "<", "<=", "==", "!=", "where"),
    *("exp", "log", "expm1", "log1p", "curve", "uncurve"),
)
ON_NUMBERS = (
    *("^", "sign", "cbrt", "erf", "normcdf", "normpdf"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
# Linear interpolation, as cell(state), share(state, cell) and between(row, cell, share).
ON_A_TABLE = ("cell", "share", "between")
OPERATIONS = (*ON_LANES, *ON_NUMBERS, *ON_A_TABLE)
# How many numbers an operation takes at once. They fill a cache line.
WIDTH = 8


def padded(count: int) -> int:
    """Round up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def aligned_registers(count: int, width: int) -> Array:
    """Zeros whose rows, of whole lanes, start on a cache line. A load across two is slow."""
    flat = np.zeros(count * width + WIDTH)
    first = -flat.ctypes.data // flat.itemsize % WIDTH
    return flat[first : first - WIDTH].reshape(count, width)


def with_spare_lanes(*shape: int) -> Array:
    """An empty array with room after it for the lanes that start at its last number."""
    flat = np.empty(math.prod(shape) + WIDTH)
    flat[-WIDTH:] = 0
    return flat[:-WIDTH].reshape(shape)
