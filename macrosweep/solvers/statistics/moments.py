"""The moments that ergodic and simulated statistics share."""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.parameters import Array

MOMENT = Coordinate(
    "moment (kurtosis is in excess of 3)", ("mean", "std", "skewness", "kurtosis", "autocorrelation")
)
MOMENTS = len(MOMENT.values)
# Sample i is in batch i % BATCHES. How batches depart from the mean shows how two errors go together.
BATCHES = 10
# A variable whose s.d. is less than this share of its size counts as constant: no solution is more exact.
LEAST_VARIATION = 1e-8


def standardised(
    mean: Array, variance: Array, third: Array, fourth: Array, autocovariance: Array, varies: Array
) -> Array:
    """Stack `MOMENT` on a last axis. A constant has no skewness, kurtosis or autocorrelation."""
    spread = np.where(varies, variance, np.nan)
    std = np.where(varies | ~np.isfinite(mean), np.sqrt(spread), 0.0)
    moments = np.stack(
        [mean, std, third / spread**1.5, fourth / spread**2 - 3, autocovariance / spread], axis=-1
    )
    return np.where(np.isfinite(moments), moments, np.nan)


def with_standard_errors(layout: Layout, *names: str) -> Layout:
    """Add the arrays that hold the sampling noise of these simulated ones."""
    arrays = {}
    for name in names:
        dims, units = layout.arrays[name].dims, layout.arrays[name].units
        arrays[f"{name}_error"] = ArraySpec(f"standard error of {name}", dims, units)
        arrays[f"{name}_batches"] = ArraySpec(
            f"how each batch of samples departs from {name}, the largest scaled to 127",
            (*dims, "batch"),
            dtype="int8",
        )
    return layout | Layout(arrays, {"batch": Coordinate("batch of samples", tuple(range(BATCHES)))})
