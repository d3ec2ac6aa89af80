"""Find the equilibrium on given nodes when each period has one solution.

The unknowns of this search are the expectations on the nodes. Given them, each period is solved exactly, so
it does not matter how the model states its unknowns or its constraints. Newton's method then makes the
expectations agree with those that the periods imply. Where it does not advance, plain time iteration does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.solvers.numerics.basis import Bounds, Piecewise, Stencil
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.methods.first_order import STEP, LinearRule
from macrosweep.solvers.one_state.methods.grid.piecewise import UNSOLVABLE
from macrosweep.solvers.one_state.methods.grid.resolved import LogLinearRule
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
HOPELESS = 1e-2


def first_guess(linear: LinearRule) -> LogLinearRule:
    """The steady state's expectations and their slopes, on states where the period is solvable under them.

    Unlike linear unknowns, these cannot leave the model's domain, however large the shocks.
    """
    economy, centre, scale = linear.economy, linear.economy.steady_state, bounds.scale_of(linear.economy)
    inward = 1 if centre < scale.highest else -1
    near = Piecewise(np.sort((centre + inward * STEP * economy.state_unit * np.arange(2)).ravel()))
    unknowns = economy.steady_unknowns + linear.slope * (near.nodes - centre)
    terms, ones = (
        economy.terms(economy.period(near.nodes, economy.steady.z, unknowns)),
        np.ones_like(economy.z),
    )
    rule = LogLinearRule(economy, near, ones * unknowns, ones * terms)
    reached = scale.toward(centre, rule.period(centre).next_state, 0.5)
    visited = Bounds(*(end.reduce(reached, axis=1, keepdims=True) for end in (np.fmin, np.fmax)))
    basis = scale.grid(solvable_part(rule, linear.bounds.spanning(visited)), 17)
    return LogLinearRule(economy, basis, rule.unknowns(basis.nodes), rule.expected(basis.nodes))


@dataclass(frozen=True)
class _Trial:
    """Expectations on the nodes, with each period solved under them."""

    rule: LogLinearRule
    now: Values
    terms: Array
    implied: Array

    @classmethod
    def of(cls, guess: LogLinearRule) -> _Trial | None:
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
        return self.rule.mistakes(self.rule.on_node_expected, self.implied)[self.terms_in_use]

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
        economy, held, plain = self.rule.economy, self.rule.on_node_expected, self.plain_step()
        slopes = np.zeros((len(self.terms), *self.terms.shape))
        for term in self.terms_in_use:
            slopes[:, term] = self._response_to(term)
        if not slopes.any():
            return plain
        # The change in the terms solves y = slopes × (plain + E[y′]). As shares, all nodes weigh alike.
        sizes, stencil = np.maximum(np.abs(self.terms), 0.01), self._stencil()
        left, right = slopes / sizes[:, None], np.eye(len(plain))[:, :, None, None, None] * sizes
        target = np.einsum(
            "st...,t...->s...", left, (_at_cells(plain, stencil) * stencil.weights).sum(axis=-1)
        )
        change = solve_expectational(
            -left, right, economy.chain.transition, stencil, target, np.array([1e-4])
        )
        step = plain + economy.expectation(sizes * np.nan_to_num(change))
        # A long step towards zero is shortened, so that an expectation of one sign keeps it.
        return np.where(self.rule.signs * step < 0, step / (1 - step / held), step)

    def _stencil(self) -> Stencil:
        """How a change on the nodes moves the expectations held: exactly so for the first term in logs."""
        rule, following = self.rule, self.now.next_state
        stencil = rule.stretched_basis.stencil(rule.stretch(following))
        for term in self.terms_in_use:
            if rule.signs[term]:
                ratios = (
                    rule.expected(following)[term, ..., None]
                    / _at_cells(rule.on_node_expected, stencil)[term]
                )
                return stencil._replace(weights=stencil.weights * ratios)
        return stencil

    def _response_to(self, term: int) -> Array:
        """The slopes of the terms in one expectation. Solving again assumes no scale at a kink."""
        rule, economy, nodes = self.rule, self.rule.economy, self.rule.basis.nodes
        nudge = np.zeros_like(self.terms)
        nudge[term] = NUDGE * (rule.on_node_expected[term] if rule.signs[term] else 1)
        nudged = replace(rule, on_node_expected=rule.on_node_expected + nudge)
        now = economy.period(nodes, economy.z, nudged.respond(nodes, rule.on_node_unknowns, PRECISION))
        felt = (nudged.expected(self.now.next_state) - rule.expected(self.now.next_state))[term]
        return np.nan_to_num((economy.terms(now) - self.terms) / felt, posinf=0, neginf=0)


def _at_cells(values: Array, stencil: Stencil) -> Array:
    """Values on the nodes, at the two ends of each point's cell."""
    return np.stack(
        [np.take_along_axis(values, stencil.first[None] + end, axis=-1) for end in (0, 1)], axis=-1
    )


def solve(guess: Rule, basis: Piecewise, tolerance: float, max_steps: int) -> LogLinearRule:
    """The equilibrium on these nodes, or the nearest to one that the steps came."""
    economy, nodes = guess.economy, basis.nodes
    trial = _Trial.of(LogLinearRule(economy, basis, guess.unknowns(nodes), guess.expected(nodes)))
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
        elif best.mistakes.mean() < max(ROUNDING, tolerance):
            break
        elif trial is None or (stalled := stalled + 1) == PATIENCE:
            trial, stalled, plain_run = best, 0, 2 * plain_run
            plain_left = plain_run
    if not best.mistakes.mean() < HOPELESS:
        raise NoSolution(f"expectations and outcomes still differ by {best.mistakes.mean():.1e} on average")
    best.rule.on_nodes = Quadrature(economy, basis, best.now)
    return best.rule
