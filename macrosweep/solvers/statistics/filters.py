"""Ways to detrend simulated series."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array


class Detrending(NamedTuple):
    """What a word for `detrend` asks: logs first, the HP filter, and division by the sample's mean."""

    in_logs: bool = False
    filtered: bool = False
    over_mean: bool = False

    @property
    def in_own_units(self) -> bool:
        return not (self.in_logs or self.over_mean)


DETRENDINGS = {
    "hp": Detrending(in_logs=True, filtered=True),
    "hp_level": Detrending(filtered=True, over_mean=True),
    "hp_plain": Detrending(filtered=True),
    "log": Detrending(in_logs=True),
    "mean": Detrending(over_mean=True),
    "none": Detrending(),
}


@lru_cache(maxsize=8)
def hp_factors(length: int, weight: float) -> Array:
    """LDLᵀ of I/λ + K Kᵀ, where K takes second differences: 1/D, and L's two lower diagonals.

    The cycle is Kᵀ (I/λ + K Kᵀ)⁻¹ K y, a form in which a constant series gives exactly zero. The factors
    of the difference that ends at time t are in row t, and two rows of zeros lie at each end.
    """
    factors = np.zeros((length + 2, 3))
    inverse, first, second = factors.T
    for row in range(2, length):
        second[row] = inverse[row - 2]
        coupling = -4 - first[row - 1]
        first[row] = coupling * inverse[row - 1]
        inverse[row] = 1 / (6 + 1 / weight - second[row] - first[row] * coupling)
    return factors
