"""What the roots of the linearised model settle, and where every global method starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.roots import invert, solve_each
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.first_order import UNIT_ROOT_BAND, UNKNOWNS, Derivatives, LinearRule
from macrosweep.solvers.one_state.methods.outcome import Outcome
from macrosweep.solvers.parameters import Array

NOT_LINEARISABLE = "the model cannot be linearised at its steady state"
UNIT_ROOT = "to first order the state has a unit root, and so no ergodic distribution"
VERDICT_REASONS = {
    Status.INDETERMINATE: "the steady state has too many stable roots, so many equilibria lie near it",
    Status.EXPLOSIVE: "the steady state has no stable root, so no equilibrium stays near it",
}


class Start(NamedTuple):
    """What the root count leaves for a global method."""

    rows: Array
    rule: LinearRule
    # For each of `rows`, whether the linear rule is no guide, since a constraint shapes the steady state.
    at_kink: Array
    # How the other rows ended.
    verdicts: list[Outcome]


class _Roots(NamedTuple):
    """Each has one entry for each calibration."""

    exist: Array
    # Unit roots included.
    stable: Array
    has_unit_root: Array
    # The state overshoots, and expectations play no part: the marks of a binding collateral constraint.
    overshoots_blindly: Array
    # Of the unknowns in the state along the smallest root, with shape (batch, unknown, 1).
    slope: Array

    @classmethod
    def of(cls, derivatives: Derivatives) -> _Roots:
        ahead, today = derivatives.pencil()
        # The Cayley transform (λ − 1)/(λ + 1) keeps infinite roots finite.
        cayley = solve_each(today + ahead, today - ahead)
        exist = np.isfinite(cayley.sum(axis=(1, 2)))
        values, vectors = np.linalg.eig(np.where(exist[:, None, None], cayley, np.eye(len(cayley[0]))))
        moduli = np.abs(1 + values) / np.abs(1 - values)
        stable, rows, least = (
            (moduli <= 1 + UNIT_ROOT_BAND).sum(axis=1),
            np.arange(len(exist)),
            moduli.argmin(axis=1),
        )
        vector = vectors[rows, :, least, None].real
        return cls(
            exist,
            stable,
            (stable == 1) & (moduli[rows, least] >= 1 - UNIT_ROOT_BAND),
            ((moduli < 1e3).sum(axis=1) == 1) & (np.abs(values[rows, least]) > 1),
            vector[:, 1:] / vector[:, :1],
        )


def binds_at_rest(economy: Economy) -> Array:
    return np.ravel(economy.binding(economy.steady).any(axis=0))


def start(economy: Economy) -> Start:
    """Count the stable roots, and give the linear rule of every row on which that is no verdict."""
    derivatives = Derivatives.at_steady_state(economy)
    roots = _Roots.of(derivatives)
    unique, at_kink = roots.exist & (roots.stable == 1) & ~roots.has_unit_root, derivatives.is_kinked
    if not unique.all():
        # A binding constraint can give way further off, and a slack one can hold a random walk in.
        may_be_held = binds_at_rest(economy) | (
            roots.has_unit_root if economy.model.constraints else roots.overshoots_blindly
        )
        at_kink = at_kink | (~unique & (roots.stable < 2) & may_be_held)
    slope = np.where(unique[:, None, None], roots.slope, 0.0)
    rule = LinearRule.from_slope(economy, derivatives, slope)
    regular = roots.exist & (~unique | np.isfinite(rule.shifts).all(axis=(0, 2, 3)))
    if economy.units is not None:
        rule = replace(rule, economy=_rising(economy, derivatives.given_slope(slope)[..., UNKNOWNS]))
    rows = np.flatnonzero(at_kink | (unique & regular))
    verdicts = _verdicts(~at_kink & ~regular, ~at_kink & regular, roots, economy)
    return Start(rows, rule.take(rows), at_kink[rows], list(verdicts))


def _rising(economy: Economy, jacobian: Array) -> Economy:
    """The economy with its first residual's sign chosen so that a period's root is an upward crossing."""
    if economy.probes:
        return economy.reversed_where(invert(np.moveaxis(jacobian, 0, -1))[0, 0] < 0)
    return economy.reversed_where(np.linalg.det(jacobian) < 0)


def _verdicts(irregular: Array, regular: Array, roots: _Roots, economy: Economy) -> Iterator[Outcome]:
    hint = "" if economy.model.constraints else ". If a constraint holds the state in, name it in constraints"
    for where, status, reason in (
        (irregular, Status.NOT_CONVERGED, NOT_LINEARISABLE),
        (regular & (roots.stable > 1), Status.INDETERMINATE, VERDICT_REASONS[Status.INDETERMINATE]),
        (regular & (roots.stable == 0), Status.EXPLOSIVE, VERDICT_REASONS[Status.EXPLOSIVE] + hint),
        (regular & roots.has_unit_root, Status.EXPLOSIVE, UNIT_ROOT + hint),
    ):
        yield Outcome(np.flatnonzero(where), status, reason)
