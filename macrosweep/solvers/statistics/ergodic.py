"""Moments of levels under the ergodic distribution, with no simulation."""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.model import Model
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics.moments import CONSTANT_BELOW, MOMENT, standardised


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
    # A variable may be infinite in states that are never reached.
    values = np.where(quadrature.mass != 0, quadrature.variables, 0.0)
    mean = quadrature.mean(values)
    centred = values - mean[:, :, None, None]
    squared = centred * centred
    variance = quadrature.mean(squared)
    noise = np.maximum((CONSTANT_BELOW * np.maximum(np.abs(mean), 1)) ** 2, 1e-13 * squared.max(axis=(2, 3)))
    higher = (
        quadrature.mean(power)
        for power in (squared * centred, squared * squared, centred * quadrature.expect(centred))
    )
    arrays = {"ergodic": standardised(mean, variance, *higher, varies=variance > noise).swapaxes(0, 1)}
    if rule.economy.model.constraints and not rule.is_linear:
        arrays["binding_share"] = np.clip(quadrature.mean(1.0 * rule.economy.binding(quadrature.now)).T, 0, 1)
    return arrays
