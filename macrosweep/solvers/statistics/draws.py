"""The random draws that all calibrations share, so that differences between points are not noise."""

from functools import lru_cache

import numpy as np

from macrosweep.solvers.parameters import Array


@lru_cache(maxsize=2)
def draws(seed: int, samples: int, length: int, normal: bool) -> Array:
    """(period, sample). A sample keeps its draws when samples are added."""
    generator = np.random.default_rng(seed)
    return np.ascontiguousarray(
        (generator.standard_normal if normal else generator.random)((samples, length)).T
    )
