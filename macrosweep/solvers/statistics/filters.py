"""Ways to detrend simulated series."""

from functools import lru_cache

import numpy as np
from numba import njit

from macrosweep.solvers.parameters import Array

IN_OWN_UNITS = ("none", "hp_plain")


def detrend(series: Array, how: str, hp_lambda: float) -> Array:
    """Detrend (time, series) in place, into fractions of the trend or of the mean unless `IN_OWN_UNITS`."""
    if how == "hp":
        np.log(series, out=series)
    elif how not in IN_OWN_UNITS:
        mean = series.mean(axis=0)
        series -= mean
        series /= np.abs(mean)
    if how.startswith("hp"):
        _remove_trend(series, _hp_factors(len(series), hp_lambda))
    return series


@lru_cache(maxsize=8)
def _hp_factors(length: int, weight: float) -> Array:
    """LDLᵀ of I/λ + K Kᵀ, where K takes second differences: 1/D, and L's two lower diagonals.

    The cycle is Kᵀ (I/λ + K Kᵀ)⁻¹ K y, a form in which a constant series gives exactly zero.
    """
    factors = np.zeros((3, length))
    inverse, first, second = factors
    for row in range(2, length):
        second[row] = inverse[row - 2]
        coupling = -4 - first[row - 1]
        first[row] = coupling * inverse[row - 1]
        inverse[row] = 1 / (6 + 1 / weight - second[row] - first[row] * coupling)
    return factors


@njit(cache=True, fastmath={"contract"})
def _remove_trend(series: Array, factors: Array) -> None:
    length, count = series.shape
    work = np.empty((length + 2, count))
    work[:2], work[length:] = 0.0, 0.0
    for time in range(2, length):
        first, second = factors[1, time], factors[2, time]
        for each in range(count):
            curvature = (series[time, each] - series[time - 1, each]) - (
                series[time - 1, each] - series[time - 2, each]
            )
            work[time, each] = curvature - first * work[time - 1, each] - second * work[time - 2, each]
    next_one, next_two = np.zeros(count), np.zeros(count)
    for time in range(length - 1, -1, -1):
        inverse = factors[0, time]
        first = factors[1, time + 1] if 2 <= time < length - 1 else 0.0
        second = factors[2, time + 2] if 2 <= time < length - 2 else 0.0
        for each in range(count):
            solved = inverse * work[time, each] - first * next_one[each] - second * next_two[each]
            series[time, each] = solved - 2 * next_one[each] + next_two[each]
            next_two[each], next_one[each] = next_one[each], solved
