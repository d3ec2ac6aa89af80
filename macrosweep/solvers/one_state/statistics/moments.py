"""A rule's raw moments, by quadrature over the ergodic distribution. What is not resolved is NaN."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from macrosweep.solvers.family import RawMoments
from macrosweep.solvers.numerics.basis import Chebyshev
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics import histograms, smoothness
from macrosweep.solvers.parameters import Array

MAX_NODES = 100
# The most that the last Chebyshev term may add to a kurtosis. The terms left out are far smaller.
KURTOSIS_RESOLUTION = 1e-3
# Errors in a probability that are not worth a finer histogram: in a variable, and in binding_share.
NEGLIGIBLE, NEGLIGIBLE_BINDING = 1e-7, 1e-5


@dataclass
class Integrals:
    """What is known of a batch's ergodic distributions.

    Attributes
    ----------
    moments
        The first five of `RawMoments`, on (moment, variable, batch).
    binding
        How often each constraint binds, on (constraint, batch).
    unresolved
        On (variable, batch): the moments are withheld because of a jump or a kink.
    knots
        By row, for calibrations that needed a finer histogram than their own.
    """

    moments: Array
    binding: Array
    unresolved: Array
    knots: dict[int, Array] = field(default_factory=dict)

    def raw_moments(self, rule: Rule, noise: Array) -> RawMoments:
        # Without shocks, all that is left is the histogram's rounding to its nodes.
        varies = (self.moments[1] > noise**2) & (np.ptp(rule.economy.chain.deviations, axis=1) > 0)
        return RawMoments(*(each.T for each in (*self.moments, varies)))


def integrate(rule: Rule, examined: smoothness.Smoothness) -> Integrals:
    """By the rule's own quadrature, and on finer histograms for the variables that it does not resolve."""
    (noise, misfit, unseen, hidden), quadrature, count = examined, rule.quadrature, len(examined.noise)
    binds = 1.0 * quadrature.binding
    # Variables, and then constraints.
    rough = np.zeros((count + len(binds), len(rule.economy)), dtype=bool)
    negligible = np.repeat([NEGLIGIBLE, NEGLIGIBLE_BINDING], [count, len(binds)])
    if not isinstance(quadrature.basis, Chebyshev):
        moments = _moments(quadrature)[0]
        rough[:, 0] = histograms.doubts(quadrature, _integrands(quadrature), negligible).sum(axis=1) > 1
        rough[:count] &= moments[1] > noise**2
    else:
        moments, rough[:count] = _on_polynomials(rule, quadrature, misfit, noise, np.inf)
    rough[:count] |= hidden
    rough &= quadrature.exists
    found = Integrals(moments, np.clip(quadrature.mean(binds), 0, 1), rough[:count])
    for row in np.flatnonzero(rough.any(axis=0)).tolist():
        chosen = np.flatnonzero(rough[:, row])
        histogram, rough[chosen, row] = histograms.resolve(
            rule.take(slice(row, row + 1)), partial(_integrands, chosen=chosen), negligible[chosen]
        )
        variables, constraints = chosen[chosen < count], chosen[chosen >= count]
        found.moments[:, variables, row] = _moments(histogram, variables)[0][..., 0]
        found.binding[constraints - count, row] = histogram.mean(_integrands(histogram, constraints))[:, 0]
        if histogram.exists:
            found.knots[row] = histogram.basis.nodes.ravel()
    found.moments[:, rough[:count] | unseen] = found.binding[rough[count:]] = np.nan
    if not quadrature.exists.all():
        # What depends on the shock alone has moments whatever becomes of the state.
        uses_state = ~(np.ptp(quadrature.variables, axis=3).max(axis=2) <= noise)
        found.moments[:, uses_state & ~quadrature.exists] = found.binding[:, ~quadrature.exists] = np.nan
    return found


def _on_polynomials(
    rule: Rule, quadrature: Quadrature, misfit: Array, noise: Array, last_misfit: Array | float
) -> tuple[Array, Array]:
    """The moments, and where polynomials do not suit a variable. Nodes are added while they help.

    Bounds that are many s.d. wide need more of them for the fourth power, even of a straight line.
    """
    moments, fourth_powers = _moments(quadrature)
    variance, chances = np.maximum(moments[1], 0), quadrature.economy.chain.stationary
    rough = misfit > smoothness.LARGEST_MISFIT * np.sqrt(variance) + noise
    neglected = np.einsum("vbzn,bz->vb", np.abs(smoothness.highest_terms(fourth_powers, 1)), chances)
    limit = KURTOSIS_RESOLUTION * np.maximum(moments[3] / 3 - variance**2, variance**2)
    short = (neglected > limit) & (np.abs(moments[1]) > noise**2) & ~rough
    # The misfit of a smooth variable falls geometrically, and that of a kink with the square of the nodes.
    again = (short | (rough & (misfit < last_misfit / 4))).any(axis=0) & quadrature.exists
    moments[2:4, short] = np.nan
    basis = quadrature.basis
    if again.any() and isinstance(basis, Chebyshev) and basis.size < MAX_NODES:
        part = rule.take(again)
        finer = part.quadrature_on(replace(basis.take(again), size=basis.size * 3 // 2))
        # The indicator of a band may fall between the new nodes.
        hidden = rough[:, again] & (np.ptp(finer.variables, axis=(2, 3)) == 0)
        moments[..., again], rough[:, again] = _on_polynomials(
            part, finer, np.where(hidden, np.inf, smoothness.misfit(finer)), noise[:, again], misfit[:, again]
        )
    return moments, rough


def _integrands(quadrature: Quadrature, chosen: Array | slice = slice(None)) -> Array:
    return np.concatenate([quadrature.variables, quadrature.binding])[chosen]


def _moments(quadrature: Quadrature, chosen: Array | slice = slice(None)) -> tuple[Array, Array]:
    """The moments (moment, variable, batch), and the centred fourth powers on the nodes."""
    values = quadrature.variables[chosen]
    if not quadrature.mass.all():
        # A variable may be infinite in states that are never reached.
        values = np.where(quadrature.mass != 0, values, 0.0)
    mean = quadrature.mean(values)
    centred = values - mean[:, :, None, None]
    squared = centred * centred
    fourth = squared * squared
    powers = squared, squared * centred, fourth, centred * quadrature.expect(centred)
    return np.array([mean, *map(quadrature.mean, powers)]), fourth
