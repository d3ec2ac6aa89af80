"""Population moments after an ideal two-sided filter, as weighted sums of the exact autocovariances."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from macrosweep.solvers.equations.perturbation.rule import padded, shock_loading
from macrosweep.solvers.equations.perturbation.solved import SolvedPerturbation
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


def filtered_autocovariances(solved: SolvedPerturbation, kind: Filter) -> Array:
    """Return the filtered variance and first autocovariance, of shape (2, batch, variable).

    A band-pass filter's weights decay slowly, but tapering them smoothly converges fast. A point takes more
    lags until two tapers agree, and is NaN where they never do.
    """
    result = np.empty((2, *solved.stationary.drifts.shape))
    rows, lags = np.arange(len(solved)), min(kind.lags, MAX_LAGS)
    while len(rows) and lags <= MAX_LAGS:
        result[:, rows], unsettled = _estimate(_autocovariances(solved.take(rows)), kind, lags)
        rows, lags = rows[unsettled], 2 * lags
    return result


def _autocovariances(solved: SolvedPerturbation) -> Iterator[Array]:
    """Up to a constant, which the filter ignores. So at first order a stationary difference is enough."""
    _, drifts, changes_drift = solved.stationary
    levels = solved.ergodic.autocovariances(solved.observed)
    if not drifts.any():
        return levels
    if solved.rule.order > 1:
        return (np.where(drifts, np.nan, each) for each in levels)
    pairs = zip(levels, _from_differences(solved), strict=True)
    return (np.where(drifts, np.where(changes_drift, np.nan, summed), level) for level, summed in pairs)


def _from_differences(solved: SolvedPerturbation) -> Iterator[Array]:
    """Minus half the variance of y′ − y at each distance: the autocovariances of Δy, summed twice."""
    ergodic, slopes = solved.ergodic, solved.observed.powers[0]
    impact = shock_loading(solved.first.points.factor, ergodic.count)
    # Δy′ = foreseen · v + surprise · u
    foreseen, surprise = slopes @ padded(solved.states.powers[0], slopes.shape[2]) - slopes, slopes @ impact
    with_today = foreseen @ ergodic.variance
    value, slope = (
        np.zeros(slopes.shape[:2]),
        -((with_today * foreseen).sum(axis=2) + (surprise**2).sum(axis=2)) / 2,
    )
    with_later = with_today @ ergodic.transition.mT + surprise @ impact.mT
    while True:
        yield value
        value, slope = value + slope, slope - (with_later * foreseen).sum(axis=2)
        with_later = with_later @ ergodic.transition.mT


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
