"""Which of a rule's variables are constant, and which have a jump or a kink that polynomials would blur.

No test assumes a scale: each variable is measured against itself.
"""

from dataclasses import replace
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.numerics.basis import Chebyshev
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.statistics.moments import LEAST_VARIATION

# The largest misfit, as a share of a variable's s.d., at which polynomials stand in for it.
LARGEST_MISFIT = 1e-3
PROBES = 256
# The states at which to look for an event that no node and no probe has shown.
SCANNED_STATES = 10_001
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Smoothness(NamedTuple):
    """Each is on (variable, batch).

    Attributes
    ----------
    noise
        The spread up to which the variable is constant, as far as the solution can tell.
    misfit
        How far it lies from the polynomials of the rule's quadrature; infinite if there are none.
    unseen
        True if the rule is linear, and the variable is flat at the steady state but not everywhere.
    hidden
        True if it is the same on every node but not between them, as the indicator of a narrow band is.
    """

    noise: Array
    misfit: Array
    unseen: Array
    hidden: Array

    def suits_polynomials(self, rule: Rule) -> Array:
        """Whether they stand in for every variable of each calibration. Bounds span some ten s.d."""
        spread = np.ptp(rule.quadrature.variables, axis=(2, 3)) / 10
        return ((self.misfit - LARGEST_MISFIT * spread <= self.noise) & ~self.hidden).all(axis=0)


def examine(rule: Rule) -> Smoothness:
    """Look at the quadrature's nodes, and between them where a variable is flat or jumps there."""
    economy, values = rule.economy, rule.quadrature.variables
    at_rest = economy.variables(economy.reported(economy.steady, economy.terms(economy.steady)))
    noise = _noise(economy, at_rest)
    gaps = misfit(rule.quadrature) if isinstance(rule.basis, Chebyshev) else np.full(noise.shape, np.inf)
    found, suspects = (
        Smoothness(noise, gaps, *np.zeros((2, *noise.shape), dtype=bool)),
        open_to_jumps(economy),
    )
    spread = np.ptp(values[suspects], axis=(2, 3))
    rows = rule.is_linear | (np.abs(np.diff(values[suspects], 2)).max(axis=(2, 3)) >= spread / 2).any(axis=0)
    if not (suspects.any() and rows.any()):
        return found
    part, where = rule.take(rows), np.ix_(suspects, rows)
    probed, jitter = (each[suspects] for each in _probe(part))
    found.noise[where] += 1e7 * jitter
    between = np.ptp(probed, axis=(2, 3))
    may_be_event = (between == 0) & np.isin(probed[:, :, 0, 0], (0, 1))
    for row in np.flatnonzero(may_be_event.any(axis=0)):
        one = part.take(slice(row, row + 1))
        scanned = one.economy.variables(_unlinearised(one, scanned_states(one)))
        between[:, row] = np.ptp(scanned[suspects], axis=(1, 2, 3))
    varies = between > found.noise[where]
    if rule.is_linear:
        flat = (probed == at_rest[where]) & (np.abs(part.economy.z - 1) > 1e-12)
        found.unseen[where] = flat.any(axis=(2, 3)) & varies
    else:
        found.hidden[where] = (spread[:, rows] == 0) & varies
    return found


def scanned_states(rule: Rule) -> Array:
    return rule.checked_bounds.at(np.linspace(0, 1, SCANNED_STATES))


def open_to_jumps(economy: Economy) -> Array:
    """Whether each variable might jump or bend where no constraint starts to bind."""
    return np.array([name not in economy.model.smooth_variables for name in economy.model.variables])


def misfit(quadrature: Quadrature) -> Array:
    """The size (variable, batch) of each variable's last Chebyshev terms."""
    terms = highest_terms(quadrature.variables, 3)
    return np.sqrt(np.einsum("vbzn,vbzn,bz->vb", terms, terms, quadrature.economy.chain.stationary))


def highest_terms(values: Array, number: int) -> Array:
    """The last coefficients (any, batch, shock, number) of the Chebyshev series through the nodes."""
    size = values.shape[-1]
    return (values.reshape(-1, size) @ _highest_terms(size, number)).reshape(*values.shape[:-1], number)


@cache
def _highest_terms(size: int, number: int) -> Array:
    return 2 / size * np.cos(np.pi / size * np.outer(np.arange(size) + 0.5, np.arange(size - number, size)))


def _noise(economy: Economy, at_rest: Array) -> Array:
    """A variable that is zero at rest may be tiny, or what rounding leaves of terms that cancel.

    Moving every input by up to 1%, each by another share, shows the size of those terms.
    """
    shares = (0.997 - 0.007 * (turn * _GOLDEN_RATIO % 1) for turn in count())

    def moved(values: Array) -> Array:
        return values * next(shares) if values.dtype.kind == "f" else values

    other, steady = replace(economy, p=economy.p.map(moved)), economy.steady
    unknowns, expected = (
        np.array([moved(row) for row in each]) for each in (economy.steady_unknowns, economy.terms(steady))
    )
    now = other.period(moved(economy.steady_state), moved(steady.z), unknowns)
    change = other.variables(other.reported(now, expected)) - at_rest
    sizes = np.abs([LEAST_VARIATION * at_rest, 1e-9 * change])[..., 0, 0]
    return np.where(np.isfinite(sizes), sizes, 0.0).sum(axis=0)


def _probe(rule: Rule) -> tuple[Array, Array]:
    """The variables at other states for each shock, and the size (variable, batch) of any that only jitter.

    The gap in an identity is rounding error, which the least move of the state changes altogether.
    """
    economy, (low, high) = rule.economy, rule.checked_bounds
    shocks = economy.z.shape[1]
    shares = np.linspace(0.001, 0.997, max(PROBES // shocks, 4) * shocks).reshape(-1, shocks).T
    states = rule.checked_bounds.at(shares)
    now = _unlinearised(rule, states)
    values = economy.variables(now)
    spread = np.ptp(values, axis=(2, 3))
    largest = np.fmax.reduce([np.abs(each).max(axis=(1, 2)) for each in (*values, now.state, now.z)])
    tiny = (spread > 0) & (spread < 1e-12 * largest)
    if tiny.any():
        nearby = economy.variables(_unlinearised(rule, states + 1e-11 * (high - low + np.abs(states))))
        tiny &= np.abs(nearby - values).max(axis=(2, 3)) > spread / 10
    return values, np.where(tiny, spread, 0.0)


def _unlinearised(rule: Rule, states: Array) -> Values:
    """A linear rule's choices in the model itself. Rough expectations show well enough what is flat."""
    if not rule.is_linear:
        return rule.at(states)
    economy = rule.economy
    now = economy.period(states, economy.z, rule.unknowns(states))
    return economy.reported(now, economy.expectation(economy.terms(now)))
