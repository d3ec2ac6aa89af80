"""Power means in logs, which lose no digits as the exponent passes through zero."""

import numpy as np

from macrosweep.solvers.parameters import Array


def nonzero(exponent: Array) -> Array:
    """Replace 0 by a number so small that expm1 and log1p return the limit to full precision."""
    return exponent + 1e-100 * np.equal(exponent, 0)


def box_cox(log_x: Array, exponent: Array) -> Array:
    """(xʳ − 1)/r, and log x at r = 0."""
    r = nonzero(exponent)
    return np.expm1(r * log_x) / r


def log_inverse_box_cox(y: Array, exponent: Array) -> Array:
    """The log x whose `box_cox` is y."""
    r = nonzero(exponent)
    return np.log1p(r * y) / r


def log_ces(log_a: Array | float, log_b: Array | float, weight_of_b: Array | float, exponent: Array) -> Array:
    """log ((1 − w) aʳ + w bʳ)^(1/r), and the Cobb-Douglas limit at r = 0."""
    return log_a + log_inverse_box_cox(weight_of_b * box_cox(np.subtract(log_b, log_a), exponent), exponent)
