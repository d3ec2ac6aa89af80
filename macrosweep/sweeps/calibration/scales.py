"""The scales on which a calibration searches, chosen to make the problem nearly linear."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from macrosweep.solvers.parameters import Array, Parameter

_FAR = 25.0
# A closed bound must be reachable, so the scale's own end lies this far beyond it.
_MARGIN = 0.01
# Statistics above this share of their target are compared in logs.
_LOG_FROM = 0.1


class ParameterScale:
    """Logits for parameters with two bounds, logs for those with one, and asinh for the rest."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        ends = np.array([[float(end) for end in each.bounds[1:-1].split(",")] for each in parameters])
        closed = np.array([[each.bounds[0] == "[", each.bounds[-1] == "]"] for each in parameters])
        self.least, self.most = ends.T
        width = np.where(np.isfinite(ends).all(axis=1), self.most - self.least, 1.0)
        self._floor = self.least - _MARGIN * width * closed[:, 0]
        self._ceiling = self.most + _MARGIN * width * closed[:, 1]
        self._has_floor, self._has_ceiling = np.isfinite(ends).T
        self.low, self.high = np.clip(self.to_search(ends.T), -_FAR, _FAR)

    def to_search(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            above = np.where(self._has_floor, np.log(values - self._floor), 0)
            below = np.where(self._has_ceiling, np.log(self._ceiling - values), 0)
        return np.where(self._has_floor | self._has_ceiling, above - below, np.arcsinh(values))

    def from_search(self, x: Array) -> Array:
        with np.errstate(invalid="ignore"):
            values = np.select(
                [self._has_floor & self._has_ceiling, self._has_floor, self._has_ceiling],
                [
                    self._floor + (self._ceiling - self._floor) / (1 + np.exp(-x)),
                    self._floor + np.exp(x),
                    self._ceiling - np.exp(-x),
                ],
                np.sinh(x),
            )
        return np.clip(values, self.least, self.most)


def narrowed(parameter: Parameter, ends: tuple[float, float] | None) -> Parameter:
    """The parameter with the user's bounds, which include each end that the model allows."""
    if ends is None:
        return parameter
    has_low, has_high = parameter.contains(ends)
    return replace(
        parameter, bounds=f"{'[' if has_low else '('}{ends[0]}, {ends[1]}{']' if has_high else ')'}"
    )


def typical_value(parameter: Parameter) -> float:
    """The usual value, or failing that a number well inside the bounds."""
    if isinstance(parameter.usual, int | float) and parameter.contains(parameter.usual):
        return float(parameter.usual)
    return float(ParameterScale([parameter]).from_search(np.zeros(1))[0])


def gaps(statistics: Array, targets: Array) -> Array:
    """Relative to each target, or absolute where the target is 0."""
    return (statistics - targets) / np.where(targets == 0, 1, np.abs(targets))


def to_residuals(statistics: Array, targets: Array) -> Array:
    """Nearly log(statistic / target), but still defined where the statistic has the wrong sign."""
    ratio = statistics / np.where(targets == 0, 1, targets)
    return np.where(targets == 0, statistics, np.arcsinh(ratio / _LOG_FROM) - np.arcsinh(1 / _LOG_FROM))


def from_residuals(residuals: Array, targets: Array) -> Array:
    return np.where(
        targets == 0, residuals, targets * _LOG_FROM * np.sinh(residuals + np.arcsinh(1 / _LOG_FROM))
    )
