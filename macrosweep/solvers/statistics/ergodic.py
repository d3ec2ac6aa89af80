"""Moments of levels under the ergodic distribution, with no simulation."""

from dataclasses import replace

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.basis import Chebyshev
from macrosweep.solvers.model import Model
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.quadrature import Quadrature
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics.moments import MOMENT, rounding_noise, standardised

MAX_NODES = 100
# The most that the last Chebyshev term may add to a kurtosis. The terms left out are far smaller.
RESOLUTION = 1e-3


def layout(model: Model, settings: Settings) -> Layout:
    result = Layout(
        {"ergodic": ArraySpec("ergodic moments of levels", ("variable", "moment"))}, {"moment": MOMENT}
    )
    if not getattr(model, "constraints", ()):
        return result
    share = ArraySpec("share of time that the constraint binds", ("constraint",), "1")
    return result | Layout(
        {"binding_share": share}, {"constraint": Coordinate("constraint", model.constraints)}
    )


def compute(rule: Rule, settings: Settings) -> dict[str, Array]:
    quadrature = rule.quadrature
    arrays = {"ergodic": _resolved_moments(rule, quadrature)}
    if rule.economy.model.constraints and not rule.is_linear:
        arrays["binding_share"] = np.clip(quadrature.mean(1.0 * rule.economy.binding(quadrature.now)).T, 0, 1)
    return arrays


def _resolved_moments(rule: Rule, quadrature: Quadrature) -> Array:
    """(batch, variable, moment). Bounds many s.d. wide need more nodes for the fourth power, and get them."""
    moments, unresolved = _moments(quadrature)
    basis, again = quadrature.basis, np.any(unresolved, axis=1)
    if isinstance(basis, Chebyshev) and again.any() and basis.size < MAX_NODES:
        part = rule.take(again)
        moments[again] = _resolved_moments(
            part, part.quadrature_on(replace(basis.take(again), size=basis.size * 3 // 2))
        )
    else:
        moments[unresolved, 2:4] = np.nan
    return moments


def _moments(quadrature: Quadrature) -> tuple[Array, Array]:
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
    moments = standardised(mean, variance, skew, tails, lagged, varies)
    unresolved = np.zeros_like(varies)
    if isinstance(quadrature.basis, Chebyshev):
        neglected = np.einsum(
            "vbz,bz->vb",
            np.abs(quadrature.basis.last_coefficient(fourth)),
            quadrature.economy.chain.stationary,
        )
        unresolved = varies & (neglected > RESOLUTION * variance**2 * np.maximum(moments[..., 3] / 3, 1))
    return moments.swapaxes(0, 1), unresolved.T
