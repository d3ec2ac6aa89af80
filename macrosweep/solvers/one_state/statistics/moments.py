"""A rule's raw moments, by quadrature over the ergodic distribution."""

from dataclasses import replace

import numpy as np

from macrosweep.solvers.family import RawMoments
from macrosweep.solvers.numerics.basis import Chebyshev
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.statistics.moments import rounding_noise

MAX_NODES = 100
# The most that the last Chebyshev term may add to a kurtosis. The terms left out are far smaller.
RESOLUTION = 1e-3


def raw_moments(rule: Rule, quadrature: Quadrature) -> RawMoments:
    """Bounds many s.d. wide need more nodes for the fourth power, and get them."""
    moments, unresolved = _moments(quadrature)
    basis, again = quadrature.basis, np.any(unresolved, axis=1)
    if isinstance(basis, Chebyshev) and again.any() and basis.size < MAX_NODES:
        part = rule.take(again)
        finer = raw_moments(part, part.quadrature_on(replace(basis.take(again), size=basis.size * 3 // 2)))
        for rough, fine in zip(moments, finer, strict=True):
            rough[again] = fine
    else:
        moments.third[unresolved] = moments.fourth[unresolved] = np.nan
    return moments


def _moments(quadrature: Quadrature) -> tuple[RawMoments, Array]:
    """The moments, and where the polynomials do not resolve them."""
    # A variable may be infinite in states that are never reached.
    values = np.where(quadrature.mass != 0, quadrature.variables, 0.0)
    mean = quadrature.mean(values)
    centred = values - mean[:, :, None, None]
    squared = centred * centred
    fourth, variance = squared * squared, quadrature.mean(squared)
    skew, tails, lagged = (
        quadrature.mean(power) for power in (squared * centred, fourth, centred * quadrature.expect(centred))
    )
    # Without shocks, all that is left is the histogram's rounding to its nodes.
    varies = (variance > rounding_noise(mean)) & (np.ptp(quadrature.economy.chain.deviations, axis=1) > 0)
    moments = RawMoments(*(each.T for each in (mean, variance, skew, tails, lagged, varies)))
    unresolved = np.zeros_like(varies)
    if isinstance(quadrature.basis, Chebyshev):
        neglected = np.einsum(
            "vbz,bz->vb",
            np.abs(quadrature.basis.last_coefficient(fourth)),
            quadrature.economy.chain.stationary,
        )
        unresolved = varies & (
            neglected > RESOLUTION * variance**2 * np.maximum((tails / variance**2 - 3) / 3, 1)
        )
    return moments, unresolved.T
