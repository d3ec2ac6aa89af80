"""Population moments after an ideal two-sided filter, as weighted sums of the exact autocovariances."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from macrosweep.solvers.equations.perturbation.moments import Ergodic
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.parameters import Array

MAX_LAGS = 50_000
TOLERANCE = 1e-8


class Filter(Protocol):
    """A filter that removes constants."""

    @property
    def lags(self) -> int:
        """How many autocovariances usually suffice."""

    def weights(self, count: int) -> Array:
        """Return the first Fourier coefficients of the squared gain."""


@dataclass(frozen=True)
class HodrickPrescott:
    smoothing: float

    @property
    def lags(self) -> int:
        # The weights decay by about a factor e in every (4λ)^¼ lags.
        return 32 + int(40 * (4 * self.smoothing) ** 0.25)

    def weights(self, count: int) -> Array:
        size = 2 * max(count, 2 * self.lags)
        penalty = self.smoothing * (2 * np.sin(np.pi * np.fft.rfftfreq(size))) ** 4
        return np.fft.irfft((penalty / (1 + penalty)) ** 2)[:count]


@dataclass(frozen=True)
class BandPass:
    """Keeps the cycles that last between two numbers of periods."""

    shortest: float
    longest: float

    @property
    def lags(self) -> int:
        return 32 + int(40 * self.longest)

    def weights(self, count: int) -> Array:
        high, low, lags = 2 / self.shortest, 2 / self.longest, np.arange(count)
        return high * np.sinc(high * lags) - low * np.sinc(low * lags)


def filtered_autocovariances(states: Polynomial, observed: Polynomial, factor: Array, kind: Filter) -> Array:
    """Return the filtered variance and first autocovariance, of shape (2, batch, variable).

    A band-pass filter's weights decay slowly, but tapering them smoothly converges fast. A point takes more
    lags until two tapers agree, and is NaN where they never do.
    """
    result = np.empty((2, *observed.powers[0].shape[:2]))
    rows, lags = np.arange(len(factor)), min(kind.lags, MAX_LAGS)
    while len(rows) and lags <= MAX_LAGS:
        autocovariances = Ergodic(states.take(rows), factor[rows]).autocovariances(observed.take(rows))
        result[:, rows], unsettled = _estimate(autocovariances, kind, lags)
        rows, lags = rows[unsettled], 2 * lags
    return result


def under_unit_roots(states: Polynomial, observed: Polynomial, factor: Array, kind: Filter) -> Array:
    """The same for a first-order rule with unit roots: the limit as they are approached from inside.

    It is NaN where there is no limit, as at a root of −1, or where rounding hides it, as at a double root.
    """
    near, far = (Polynomial((states.powers[0] * (1 - gap),)) for gap in (2e-6, 4e-6))
    first, second = (filtered_autocovariances(each, observed, factor, kind) for each in (near, far))
    unfiltered = next(Ergodic(near, factor).autocovariances(observed))
    is_sound = (np.abs(first - second) < 1e-3 * first[0]).all(axis=0) & (unfiltered < 1e10 * first[0])
    return np.where(is_sound, 2 * first - second, np.nan)


def _estimate(autocovariances: Iterator[Array], kind: Filter, lags: int) -> tuple[Array, Array]:
    weights = np.stack([_folded_weights(kind, lags, share) for share in (1, 7 / 8)])
    variance = next(autocovariances)
    sums = np.zeros((2, 2, *variance.shape))
    for first in range(0, lags, 32):
        part = weights[..., first : first + 32]
        # The weights sum to zero, so taking out the variance only saves rounding in persistent series.
        gaps = np.array(list(islice(autocovariances, part.shape[-1]))) - variance
        sums += np.einsum("twl,lbk->twbk", part, gaps)
    long, short = sums
    differs = (np.abs(long - short) > TOLERANCE * np.abs(long[0]) + 1e-14 * np.abs(variance)).any(axis=0)
    return np.where(differs, np.nan, long), differs.any(axis=1)


def _folded_weights(kind: Filter, lags: int, share: float) -> Array:
    """The weights of lags 1, 2, ... and their negatives in the filtered variance and autocovariance."""
    from scipy.special import erfc

    weights = kind.weights(lags + 2) * erfc(22 * (np.arange(lags + 2) / (share * lags) - 0.75)) / 2
    return np.stack([2 * weights[1:-1], weights[:-2] + weights[2:]])
