"""Periods with more than one solution.

With risk aversion, hiring raises today's consumption and so the discount factor, which makes hiring more
attractive. Near v = 0 both hiring and not hiring can then be equilibria. Methods select the solution with
the largest first unknown, and the share of time spent in such states goes on record.
"""

import numpy as np

from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.tracing import Expectations, Places, Traced, places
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
    if rule.beliefs is None:
        where = states, economy.z, np.arange(0)
        found = _probed.function(
            economy, lambda _, following: rule.expected(following), where, unknowns, probes
        )
    else:
        found = _probed(economy, rule.beliefs, places(economy, states), unknowns)
    return found[0] > 0, found[1] > 0


@Traced
def _probed(
    economy: Economy, expected: Expectations, where: Places, unknowns: Array, probes: slice = slice(None)
) -> Array:
    states, z, shocks = where

    def first_residual(trial: Array) -> Array:
        now = economy.period(states, z, trial)
        return economy.residuals(now, expected(shocks, now.next_state))[0]

    smaller = larger = unknowns[0] < -np.inf
    own = first_residual(unknowns) if economy.probes and probes.stop is None else 0.0
    for probe in economy.probes[probes]:
        trial = unknowns.copy()
        trial[0] = probe
        residual = first_residual(trial)
        smaller = smaller | (trial[0] < unknowns[0]) & (residual > np.maximum(own, 0) + CLEARLY)
        larger = larger | (trial[0] > unknowns[0]) & (residual < np.minimum(own, 0) - CLEARLY)
    return np.array([smaller, larger])


def share_of_time(rule: Rule) -> Array:
    """The ergodic probability that the period has several solutions."""
    economy, share = rule.economy, np.zeros(len(rule.economy))
    if rule.is_linear or not economy.probes:
        return share
    now = rule.on_nodes.now
    suspect = np.ravel(rule.on_nodes.binding.any(axis=(0, 2, 3)))
    if not suspect.all():
        # Where nothing binds, the other solution would be the corner, which the first probe finds.
        suspect |= other_solutions(rule, now.state, economy.unknowns_of(now), slice(1))[0].any(axis=(1, 2))
    if suspect.any():
        part = rule.take(suspect)
        quadrature = part.quadrature
        several = np.logical_or(
            *other_solutions(part, quadrature.now.state, part.economy.unknowns_of(quadrature.now))
        )
        share[suspect] = np.clip(quadrature.mean(1.0 * several), 0, 1)
    return share
