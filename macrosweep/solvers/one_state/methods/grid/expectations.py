"""Find the equilibrium on given nodes when each period has one solution.

The unknowns of this search are the expectations on the nodes. Given them, each period is solved exactly, so
it does not matter how the model states its unknowns or its constraints. Newton's method then makes the
expectations agree with those that the periods imply. Where it does not advance, plain time iteration does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.methods.first_order import STEP, LinearRule
from macrosweep.solvers.one_state.methods.grid.piecewise import UNSOLVABLE
from macrosweep.solvers.one_state.methods.grid.resolved import ResolvedRule, relative_mistakes
from macrosweep.solvers.one_state.methods.grid.widening import solvable_part
from macrosweep.solvers.one_state.methods.outcome import NoSolution
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array, Values

PRECISION = 1e-11
NUDGE = 1e-6
# Newton's method starts once mistakes are this small, or after so many plain steps.
NEWTON_RANGE = 0.02
PLAIN_STEPS = 5
# Newton's steps may raise the mistakes on their way, but only so often in a row.
PATIENCE = 4
# Mistakes this small that Newton's method cannot lower are rounding errors.
ROUNDING = 1e-7


def first_guess(linear: LinearRule) -> ResolvedRule:
    """Expectations that are linear in the state and foresee no shocks, on states where they are solvable.

    Unlike linear unknowns, these cannot leave the model's domain, however large the shocks.
    """
    economy, centre = linear.economy, linear.economy.steady_state
    step = STEP * economy.state_unit * np.where(centre < economy.model.state_limits[1], 1, -1)
    at_rest, ones = economy.terms(economy.steady), np.ones_like(economy.z)
    nearby = economy.period(centre + step, economy.steady.z, economy.steady_unknowns + linear.slope * step)
    slope = np.nan_to_num((economy.terms(nearby) - at_rest) / step)

    def on(interval: Bounds) -> ResolvedRule:
        basis = Piecewise(np.ravel(interval))
        expected = ones * (at_rest + slope * (basis.nodes - centre))
        return ResolvedRule(economy, basis, economy.steady_unknowns + 0 * expected[:1], expected)

    rule = on(linear.bounds)
    reached = bounds.scale_of(economy).toward(centre, rule.period(centre).next_state, 0.5)
    visited = Bounds(
        np.fmin.reduce(reached, axis=1, keepdims=True), np.fmax.reduce(reached, axis=1, keepdims=True)
    )
    return on(solvable_part(rule, linear.bounds.spanning(visited)))


@dataclass(frozen=True)
class _Trial:
    """Expectations on the nodes, with each period solved under them."""

    rule: ResolvedRule
    now: Values
    terms: Array
    implied: Array

    @classmethod
    def of(cls, guess: ResolvedRule) -> _Trial | None:
        """None if some period is not solved."""
        economy, nodes = guess.economy, guess.basis.nodes
        unknowns = guess.respond(nodes, guess.on_node_unknowns, PRECISION)
        now = economy.period(nodes, economy.z, unknowns)
        terms = economy.terms(now)
        if not all(np.isfinite(each).all() for each in (unknowns, terms, now.next_state)):
            return None
        return cls(replace(guess, on_node_unknowns=unknowns), now, terms, economy.expectation(terms))

    @cached_property
    def terms_in_use(self) -> list[int]:
        return self.rule.economy.terms_in_use(self.now, self.rule.on_node_expected)

    @cached_property
    def mistakes(self) -> Array:
        return relative_mistakes(self.rule.on_node_expected, self.implied)[self.terms_in_use]

    def moved(self, step: Array) -> _Trial | None:
        """As much of a step in the expectations as leaves every period solvable."""
        for share in (1, 1 / 2, 1 / 8):
            if trial := _Trial.of(
                replace(self.rule, on_node_expected=self.rule.on_node_expected + share * step)
            ):
                return trial
        return None

    def plain_step(self) -> Array:
        return self.implied - self.rule.on_node_expected

    def newton_step(self) -> Array:
        economy, basis, following = self.rule.economy, self.rule.basis, self.now.next_state
        plain, slopes = self.plain_step(), np.zeros((len(self.terms), *self.terms.shape))
        for term in self.terms_in_use:
            slopes[:, term] = self._response_to(term)
        # The change in the terms solves y = slopes × (plain + E[y′]). As shares, all nodes weigh alike.
        sizes = np.maximum(np.abs(self.terms), 1)
        left = slopes / sizes[:, None]
        right = np.eye(len(plain))[:, :, None, None, None] * sizes
        target = np.einsum("st...,t...->s...", left, basis.interpolate(plain, following))
        change = solve_expectational(
            -left, right, economy.chain.transition, basis.stencil(following), target, np.array([1e-4])
        )
        return plain + economy.expectation(sizes * np.nan_to_num(change))

    def _response_to(self, term: int) -> Array:
        """The slopes of the terms in one expectation. Solving again assumes no scale at a kink."""
        rule, economy, nodes = self.rule, self.rule.economy, self.rule.basis.nodes
        nudge = np.zeros_like(self.terms)
        nudge[term] = NUDGE * np.maximum(np.abs(rule.on_node_expected[term]), 1)
        nudged = replace(rule, on_node_expected=rule.on_node_expected + nudge)
        now = economy.period(nodes, economy.z, nudged.respond(nodes, rule.on_node_unknowns, PRECISION))
        felt = rule.basis.interpolate(nudge[[term]], self.now.next_state)
        return np.nan_to_num((economy.terms(now) - self.terms) / felt, posinf=0, neginf=0)


def solve(guess: Rule, basis: Piecewise, tolerance: float, max_steps: int) -> ResolvedRule:
    """The equilibrium on these nodes, or the nearest to one that the steps came."""
    economy, nodes = guess.economy, basis.nodes
    expected = guess.expected(np.broadcast_to(nodes, (1, economy.z.shape[1], nodes.size)))
    trial = _Trial.of(ResolvedRule(economy, basis, guess.unknowns(nodes), expected))
    if trial is None:
        raise NoSolution(UNSOLVABLE)
    best, stalled, plain_run = trial, 0, PLAIN_STEPS
    plain_left = PLAIN_STEPS if trial.mistakes.max() > NEWTON_RANGE else 0
    for _ in range(max_steps):
        if best.mistakes.max() < tolerance:
            break
        if plain_left:
            trial, plain_left = best.moved(best.plain_step()), plain_left - 1
            if trial is None:
                break
            best = trial
            continue
        trial = trial.moved(trial.newton_step())
        if trial is not None and trial.mistakes.mean() < best.mistakes.mean():
            best, stalled = trial, 0
        elif best.mistakes.mean() < ROUNDING:
            break
        elif trial is None or (stalled := stalled + 1) == PATIENCE:
            trial, stalled, plain_run = best, 0, 2 * plain_run
            plain_left = plain_run
    best.rule.on_nodes = Quadrature(economy, basis, best.now)
    return best.rule
