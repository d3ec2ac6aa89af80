"""Periods with more than one solution.

With risk aversion, hiring raises today's consumption and so the discount factor, which makes hiring more
attractive. Near v = 0 both hiring and not hiring can then be equilibria. Methods select the solution with
the largest first unknown, and the share of time spent in such states goes on record.
"""

import numpy as np

from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array

# A residual this far on the wrong side of zero is no rounding error.
CLEARLY = 1e-9


def other_solutions(
    rule: Rule, states: Array, unknowns: Array, probes: slice = slice(None)
) -> tuple[Array, Array]:
    """Where a smaller, and where a larger, first unknown would also solve the period.

    The first residual rises through the rule's own root, so a probe with the opposite sign shows another.
    """
    economy = rule.economy
    smaller, larger = np.zeros((2, *unknowns.shape[1:]), dtype=bool)

    def first_residual(first: Array | float) -> Array:
        trial = unknowns.copy()
        trial[0] = first
        now = economy.period(states, economy.z, trial)
        return economy.residuals(now, rule.expected(now.next_state))[0]

    values = economy.probes[probes]
    own = first_residual(unknowns[0]) if values else 0.0
    for probe in values:
        residual = first_residual(probe)
        smaller |= (probe < unknowns[0]) & (residual > np.maximum(own, 0) + CLEARLY)
        larger |= (probe > unknowns[0]) & (residual < np.minimum(own, 0) - CLEARLY)
    return smaller, larger


def share_of_time(rule: Rule) -> Array:
    """The ergodic probability that the period has several solutions."""
    economy, share = rule.economy, np.zeros(len(rule.economy))
    if rule.is_linear or not economy.probes:
        return share
    now = rule.on_nodes.now
    # Where nothing binds, the other solution would be the corner, which the first probe finds.
    corner, _ = other_solutions(rule, now.state, economy.unknowns_of(now), slice(1))
    suspect = np.any(corner, axis=(1, 2)) | economy.binding(now).any(axis=(0, 2, 3))
    if suspect.any():
        part = rule.take(suspect)
        quadrature = part.quadrature
        several = np.logical_or(
            *other_solutions(part, quadrature.now.state, part.economy.unknowns_of(quadrature.now))
        )
        share[suspect] = np.clip(quadrature.mean(1.0 * several), 0, 1)
    return share
