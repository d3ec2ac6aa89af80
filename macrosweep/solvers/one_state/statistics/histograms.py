"""Histograms that are fine enough for a variable with a jump or a kink, such as an indicator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from macrosweep.solvers.numerics.basis import Chebyshev, Piecewise
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.smoothness import scanned_states
from macrosweep.solvers.parameters import Array

# The most that rounding to knots may move a mean, as a share of the mean absolute value, or an s.d.
RESOLUTION = 0.01
FIRST_CELLS = 400
REFINEMENTS = 5
# Each refinement cuts the cells at a jump into this many parts, at so many knots at most.
PARTS, MOST_DOUBTFUL_KNOTS = 12, 40
LARGEST_LOG_ODDS, LEAST_STEP = 17, 0.001


def doubts(histogram: Quadrature, values: Array, negligible: Array) -> Array:
    """What rounding states to each knot may do to the mean or s.d. of values (any, 1, shock, knot).

    The mass that was rounded to a knot may belong anywhere between its neighbours, which matters as far as
    the value at the knot departs from the line through them. The result is on (any, inner knot), and a row
    that sums to more than 1 is unresolved. `negligible` (any,) is a probability too small to matter.
    """
    knots, values = histogram.basis.nodes.ravel(), np.where(histogram.mass > 0, values, _finite(values))
    share = (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
    bend = np.abs(values[..., 1:-1] - values[..., :-2] - share * (values[..., 2:] - values[..., :-2]))
    doubt = bend * _rounded_mass(histogram)[..., 1:-1]
    distance = np.abs(values - histogram.mean(values)[..., None, None])
    in_mean = doubt.sum(axis=(1, 2)) / _allowed_error(histogram, values, negligible)
    in_variance = np.einsum("vbzn,vbzn->vn", doubt, 2 * distance[..., 1:-1] + bend)
    in_sd = in_variance / (2 * _allowed_error(histogram, distance**2, negligible))
    return _finite(np.maximum(in_mean, in_sd))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _allowed_error(histogram: Quadrature, values: Array, negligible: Array) -> Array:
    sizes = np.abs(values)
    largest = sizes.max(axis=(2, 3), where=histogram.mass > 0, initial=0.0)
    return RESOLUTION * histogram.mean(sizes) + negligible[:, None] * largest


def _rounded_mass(histogram: Quadrature) -> Array:
    """The mass at each knot, less that which lands exactly on it, as it does at a constraint."""
    first, weights = histogram.stencil
    shocks, size = first.shape[1:]
    moved = (histogram.mass * (weights[..., 0] * weights[..., 1] > 1e-5))[..., None] * weights
    places = (first + size * np.arange(shocks)[:, None])[..., None] + np.arange(2)
    arrived = np.bincount(places.ravel(), moved.ravel(), shocks * size).reshape(shocks, size)
    return histogram.economy.chain.transition.swapaxes(1, 2) @ arrived


def resolve(
    rule: Rule, integrands: Callable[[Quadrature], Array], negligible: Array
) -> tuple[Quadrature, Array]:
    """For one calibration: a histogram that resolves the integrands, and which of them it still does not.

    Each must also have settled, because rounding widens the whole distribution, which `doubts` does not see.
    """
    if isinstance(rule.basis, Chebyshev):
        knots = replace(rule.basis, size=FIRST_CELLS).between_nodes.ravel()
        histogram = rule.quadrature_on(Piecewise(knots))
    else:
        knots, histogram = rule.basis.nodes.ravel(), rule.quadrature
    values = integrands(histogram)
    if (is_flat := np.ptp(values, axis=(1, 2, 3)) == 0).any():
        knots = np.union1d(knots, _around_bands(rule, lambda scan: integrands(scan)[is_flat]))
        histogram = rule.quadrature_on(_distinct(knots))
        values = integrands(histogram)
    doubt, unresolved = doubts(histogram, values, negligible), np.ones(len(values), dtype=bool)
    step = np.inf
    for _ in range(REFINEMENTS):
        if not (unresolved.any() and histogram.exists) or step <= LEAST_STEP:
            break
        # The first step leaves room for a second, which shows whether the means have settled.
        step = min(step / 2, max(_longest_step(histogram, values, negligible), 2 * LEAST_STEP))
        knots = np.union1d(knots, _near_jumps(histogram, doubt.max(axis=0)))
        last_mean = histogram.mean(values)
        wanted = np.concatenate([_atoms(histogram), knots, _quantiles(histogram, step)])
        histogram = rule.quadrature_on(_distinct(np.clip(wanted, knots[0], knots[-1])))
        values = integrands(histogram)
        doubt = doubts(histogram, values, negligible)
        moved = np.abs(histogram.mean(values) - last_mean) > _allowed_error(histogram, values, negligible) / 2
        unresolved = (doubt.sum(axis=1) > 1) | moved[:, 0]
    return histogram, unresolved | ~histogram.exists


def _around_bands(rule: Rule, integrands: Callable[[Quadrature], Array]) -> Array:
    """The scanned states on both sides of each step that the integrands take."""
    states = scanned_states(rule).ravel()
    values = integrands(rule.quadrature_on(Piecewise(states)))
    steps = np.flatnonzero(np.diff(values).any(axis=(0, 1, 2)))
    return states[np.union1d(steps, steps + 1)]


def _near_jumps(histogram: Quadrature, doubt: Array) -> Array:
    """More knots in the cells beside each doubtful knot, and in the cells that lead there."""
    knots, following = histogram.basis.nodes.ravel(), histogram.now.next_state[0]
    worst = np.argsort(doubt)[-MOST_DOUBTFUL_KNOTS:]
    worst = worst[doubt[worst] > 0.05]
    low, high = knots[worst, None, None], knots[worst + 2, None, None]
    ends = np.sort([following[:, :-1], following[:, 1:]], axis=0)
    leading = (ends[0] < high) & (ends[1] > low) & (ends[1] - ends[0] > (high - low) / (2 * PARTS))
    cut = (leading & (histogram.mass[0, :, 1:] + histogram.mass[0, :, :-1] > 0)).any(axis=(0, 1))
    cut[worst] = cut[worst + 1] = True
    return (knots[:-1][cut, None] + np.diff(knots)[cut, None] * np.linspace(0, 1, PARTS + 1)).ravel()


def _atoms(histogram: Quadrature) -> Array:
    """The states that a whole interval of states leads to."""
    following = histogram.now.next_state[0]
    return following[:, 1:][np.abs(np.diff(following)) <= 1e-6 * np.diff(histogram.basis.nodes.ravel())]


def _longest_step(histogram: Quadrature, values: Array, negligible: Array) -> float:
    """In log odds, between quantiles.

    Rounding adds up over the periods that the state remembers, so a slow state needs short steps. So does a
    narrow band, whose probability must be large beside that of one step.
    """
    knots, mass = histogram.basis.nodes.ravel(), histogram.mass[0]
    slopes = np.minimum(np.abs(np.diff(histogram.now.next_state[0]) / np.diff(knots)), 1)
    forgetting = np.sqrt(max(1 - np.nansum(slopes**2 * mass[:, 1:]), 0.01))
    below, cells = np.cumsum(mass.sum(axis=0))[:-1], mass[:, 1:] + mass[:, :-1]
    in_a_step = _finite(cells / cells.sum(axis=0)) * below * (1 - below)
    crossed = np.einsum("vbzn,zn->vb", _finite(np.abs(np.diff(values))), in_a_step)
    errors_a_step = np.abs(_finite(crossed / _allowed_error(histogram, values, negligible))).max()
    # With these factors the errors were below 0.5% on distributions that are known exactly.
    return min(0.07 * forgetting, 3 / errors_a_step)


def _quantiles(histogram: Quadrature, step: float) -> Array:
    """States at equal steps in log odds, which resolve a tail as well as the middle."""
    knots, mass = histogram.basis.nodes.ravel(), histogram.mass[0]
    edges = np.concatenate([knots[:1], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
    chances = 1 / (1 + np.exp(np.arange(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS, step)))
    return np.interp(chances, np.concatenate([[0], np.cumsum(mass.sum(axis=0))]), edges)


def _distinct(knots: Array) -> Piecewise:
    """In order, keeping the first of any that only rounding sets apart."""
    _, first = np.unique(np.round(1e10 * (knots - knots.min()) / np.ptp(knots)), return_index=True)
    return Piecewise(knots[first])
