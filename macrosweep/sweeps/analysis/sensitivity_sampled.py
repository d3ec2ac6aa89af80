"""Estimators of variance shares from samples, each sample perhaps crossed with a full grid.

Each returns six rows (first-order, total, then the ends of their intervals), with a column for each
sampled parameter and then for each grid axis.
"""

from __future__ import annotations

import math
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.legendre import legvander

from macrosweep.solvers.parameters import Array

RESAMPLES = 400
MAX_DEGREE = 12
MAX_TERMS = 400
SAMPLES_PER_TERM = 3
# A fit to more samples than this gains nothing that the intervals would show.
MAX_FITTED = 10_000


def grid_variances(values: Array) -> Array:
    """The first-order and the total variance due to each dimension of a full grid."""
    dims = range(values.ndim)
    first = [_level_means(values[None], dim).var() for dim in dims]
    return np.array([first, [values.var(axis=dim).mean() for dim in dims]])


def saltelli_blocks(parameters: list[Array]) -> list[int] | None:
    """The order that makes the blocks of cases A, B, then A with each parameter in turn from B.

    It is read from the values, so a selection that breaks the pattern is not mistaken for it.
    """
    count = len(parameters)
    if len(parameters[0]) % (count + 2):
        return None
    blocks = np.stack(parameters, axis=-1).reshape(count + 2, -1, count)
    order = [0, 1]
    for swapped in np.eye(count, dtype=bool):
        wanted = np.where(swapped, blocks[1], blocks[0])
        matches = np.flatnonzero((blocks[2:] == wanted).all(axis=(1, 2)))
        if not len(matches):
            return None
        order.append(2 + int(matches[0]))
    return order


def saltelli_shares(values: Array) -> Array:
    """Saltelli's first-order and Jansen's total estimator, on (sample, A B AB..., grid...)."""
    values = values - values[:, :2].mean()
    count, grid_dims = len(values), range(values.ndim - 2)
    flat = values.reshape(count, values.shape[1], -1)
    averaged, plain = flat.mean(axis=2), values[:, :2]
    # Every estimator is a function of means over samples, so a resample only reweights these terms.
    terms = [
        averaged[:, :2].mean(axis=1),
        (flat[:, :2] ** 2).mean(axis=(1, 2)),
        averaged[:, 1:2] * (averaged[:, 2:] - averaged[:, :1]),
        ((flat[:, 2:] - flat[:, :1]) ** 2).mean(axis=2) / 2,
    ]
    levels = [_level_means(plain, dim + 1) for dim in grid_dims]
    spreads = [plain.var(axis=dim + 2).reshape(count, -1).mean(axis=1) for dim in grid_dims]

    def estimate(weights: Array) -> Array:
        mean, square, first, total = (weights @ term for term in terms)
        grid_first = [(weights @ level).var() for level in levels]
        grid_total = [weights @ spread for spread in spreads]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([[*first, *grid_first], [*total, *grid_total]]) / (square - mean**2)

    rng = np.random.default_rng(0)
    draws = [
        estimate(np.bincount(rng.integers(count, size=count), minlength=count) / count)
        for _ in range(RESAMPLES)
    ]
    return _with_intervals(estimate(np.full(count, 1 / count)), draws)


def polynomial_shares(inputs: Array, values: Array) -> tuple[Array, int, float]:
    """Shares of a Legendre expansion in `inputs`, uniform on [0, 1], fitted to (sample, grid...).

    Also gives the degree, chosen by leave-one-out error, and that error as a share of the variance.
    """
    inputs, values = inputs[:MAX_FITTED], values[:MAX_FITTED]
    count, width = inputs.shape
    flat = values.reshape(count, -1)
    room = min(MAX_TERMS, count // SAMPLES_PER_TERM)
    degrees = [degree for degree in range(1, MAX_DEGREE + 1) if math.comb(width + degree, degree) <= room]
    if not degrees:
        return np.empty((6, 0)), 0, math.inf
    powers = _powers(width, degrees[-1])
    # The terms come in order of degree, so one factorisation serves every degree.
    q, r = np.linalg.qr(_basis(inputs, powers))

    def left_out_errors(degree: int) -> Array:
        part = q[:, : math.comb(width + degree, degree)]
        leverage = (part**2).sum(axis=1, keepdims=True)
        return (flat - part @ (part.T @ flat)) / np.maximum(1 - leverage, 1e-12)

    # A parameter with few distinct values cannot carry a high degree.
    pivots = np.abs(np.diag(r)) > 1e-8 * math.sqrt(count)
    degrees = [degree for degree in degrees if pivots[: math.comb(width + degree, degree)].all()]
    if not degrees:
        return np.empty((6, 0)), 0, math.inf
    degree = min(degrees, key=lambda each: float((left_out_errors(each) ** 2).mean()))
    size, errors = math.comb(width + degree, degree), left_out_errors(degree)
    fit = np.linalg.solve(r[:size, :size], q[:, :size].T)
    involved = powers[:size] > 0
    alone = involved & (involved.sum(axis=1, keepdims=True) == 1)

    def estimate(observed: Array) -> Array:
        coefficients = fit @ observed
        on_grid = coefficients.reshape(size, *values.shape[1:])
        squares = (coefficients**2).mean(axis=1)
        design = np.array([coefficients.mean(axis=1) ** 2 @ alone, squares @ involved])
        grid = grid_variances(on_grid[0])
        grid[1] = [size * on_grid.var(axis=dim).mean() for dim in range(1, on_grid.ndim)]
        return np.hstack([design, grid]) / (coefficients[0].var() + squares[1:].sum())

    rng = np.random.default_rng(0)
    draws = [estimate(flat + errors * rng.choice([-1.0, 1.0], (count, 1))) for _ in range(RESAMPLES)]
    unexplained = float((errors**2).mean() / flat.var())
    return _with_intervals(estimate(flat), draws, unexplained), degree, unexplained


def _level_means(values: Array, dim: int) -> Array:
    """For each entry of the first dimension, the mean at each position of later dimension `dim`."""
    return values.mean(axis=tuple(each for each in range(1, values.ndim) if each != dim + 1))


def _powers(width: int, degree: int) -> Array:
    return np.array(
        [
            np.bincount(np.array(factors, dtype=int), minlength=width)
            for order in range(degree + 1)
            for factors in combinations_with_replacement(range(width), order)
        ]
    )


def _basis(inputs: Array, powers: Array) -> Array:
    top = int(powers.max())
    basis = np.ones((len(inputs), len(powers)))
    for column, power in zip(inputs.T, powers.T, strict=True):
        basis *= (legvander(2 * column - 1, top) * np.sqrt(2 * np.arange(top + 1) + 1))[:, power]
    return basis


def _with_intervals(estimates: Array, draws: list[Array], widen: float = 0.0) -> Array:
    """Noise can carry an estimate outside [0, 1], where no share lies."""
    low, high = np.nanpercentile(draws, [2.5, 97.5], axis=0)
    low, high = np.minimum(low, estimates) - widen, np.maximum(high, estimates) + widen
    return np.clip(np.vstack([estimates, low[0], high[0], low[1], high[1]]), 0, 1)
