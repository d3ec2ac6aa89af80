"""Unit-free errors of the nonlinear equations, for any solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.steady_state import Points
from macrosweep.solvers.parameters import Array


class Sample(NamedTuple):
    """The system's arguments at some states, as deviations from the steady state.

    Each has shape (batch, row, state, node), where the nodes are those of tomorrow's innovations. All but
    `ahead` have a single node. The rows are in the order of the system's `arguments`.
    """

    ahead: Array
    today: Array
    behind: Array
    innovations: Array


def euler_errors(points: Points, sample: Sample, weights: Array) -> Array:
    """Return the largest error of any equation at each state, of shape (batch, state).

    An equation's error is its expected residual over the size of its largest term, averaged over the states.
    It is infinite where the equation is undefined. Linear equations are taken to hold.
    """
    system = points.system
    deviations = dict(
        zip(system.arguments, (row for part in sample for row in part.swapaxes(0, 1)), strict=True)
    )
    values = system.nonlinear_terms(
        lambda name, lead: points.at_rest(name)[:, None, None] + deviations.get((name, lead), 0.0)
    )
    expected = [(each * weights).sum(axis=2) if each.shape[2] > 1 else each[..., 0] for each in values]
    errors, count = np.zeros(sample.today.shape[::2]), len(system.nonlinear)
    for residual, size in zip(expected[:count], expected[count:], strict=True):
        error = np.where(residual == 0, 0, np.abs(residual) / size.mean(axis=1, keepdims=True))
        errors = np.maximum(errors, np.where(np.isfinite(error), error, np.inf))
    return errors
