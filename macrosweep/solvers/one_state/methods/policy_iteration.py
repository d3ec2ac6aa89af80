"""Policy function iteration, as in BRT's appendix B.

At each node solve the period's conditions, taking tomorrow's unknowns from the last policy by linear
interpolation of the Garcia-Zangwill variable. Stop when the policy moves by less than 1e-7.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.anderson import Anderson
from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.grid import judgement, local, piecewise, widening
from macrosweep.solvers.one_state.methods.grid.judgement import Limits
from macrosweep.solvers.one_state.methods.grid.pointwise import solve_on_grid
from macrosweep.solvers.one_state.methods.grid.resolved import LogLinearRule
from macrosweep.solvers.one_state.methods.outcome import TOLERANCE, NoSolution, Outcome
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings

CONVERGED = 1e-7
MAX_ITERATIONS = 5000
COARSE_NODES = 41
NODES = 201
PATIENCE = 60
PROMOTIONS = 3
DRAG = 0.5
# BRT's employment runs from 0.85 to 0.98. So few nodes cannot meet the usual limits.
BRT_GRID = Piecewise(np.linspace(0.02, 0.15, 21))
BRT_LIMITS = Limits(largest=1e-2, mean=1e-3)
BRT_MOST_OUTSIDE = 0.02


@dataclass
class PolicyRule(Rule):
    economy: Economy
    basis: Piecewise
    table: Array  # the unknowns on the nodes, with the first as the Garcia-Zangwill variable

    @classmethod
    def through(cls, economy: Economy, basis: Piecewise, unknowns: Array) -> PolicyRule:
        first = economy.model.to_garcia_zangwill(economy.p, basis.nodes, economy.stated(unknowns)[0])
        return cls(economy, basis, np.concatenate([economy.measured_first(first)[None], unknowns[1:]]))

    def unknowns(self, states: Array) -> Array:
        if self.basis is not BRT_GRID and self.economy.probes:
            # Extrapolating a policy that can fold feeds on itself, and explodes.
            states = np.clip(states, *self.bounds)
        economy, values = self.economy, self.basis.interpolate(self.table, states)
        first = economy.model.from_garcia_zangwill(economy.p, states, economy.stated(values)[0])
        values[0] = economy.measured_first(first)
        return values

    def expected_at(self, shocks: Array, next_states: Array) -> Array:
        economy, states = self.economy, next_states[None, None]
        terms = economy.terms(economy.period(states, economy.z, self.unknowns(states)))
        return np.einsum("py,typ->tp", economy.chain.transition[0][shocks], terms[:, 0])


def solve(economy: Economy, solver: SolverSettings, cover: Bounds | None = None) -> Iterator[Outcome]:
    def on_own_grid(start: Rule, cover: Bounds | None) -> Outcome:
        return judgement.confirmed(partial(_on_own_grid, start=start, cover=cover), solver)

    return local.one_at_a_time(
        partial(_on_brt_grid, solver) if solver.grid == "brt" else on_own_grid, economy, solver, cover
    )


def _on_own_grid(solver: SolverSettings, start: Rule, cover: Bounds | None) -> Outcome:
    scale, iterations = bounds.scale_of(start.economy), solver.max_iterations or MAX_ITERATIONS
    coarse = widening.on_own_bounds(
        lambda interval, guess: _iterate(guess, scale.grid(interval, COARSE_NODES), 1e-5, iterations),
        start,
        cover,
    )
    return judgement.with_enough_nodes(
        lambda guess, size: _with_exact_kinks(
            _iterate(guess, scale.grid(guess.bounds, size), CONVERGED, iterations)
        ),
        coarse,
        solver.nodes or NODES,
        partial(
            judgement.judge,
            way="policy_iteration",
            limits=Limits(solver.tolerance or TOLERANCE, solver.kink_tolerance),
            cover=cover,
        ),
    )


def _with_exact_kinks(rule: PolicyRule) -> Rule:
    """Between nodes, a user's interpolated unknowns would miss a constraint that they should meet."""
    economy = rule.economy
    if economy.units is None or economy.probes or not piecewise.is_kinked(rule):
        return rule
    now = rule.on_nodes.now
    return LogLinearRule(
        economy, rule.basis, economy.unknowns_of(now), economy.expectation(economy.terms(now))
    )


def _on_brt_grid(solver: SolverSettings, start: Rule, cover: Bounds | None) -> Outcome:
    solved = _iterate(start, BRT_GRID, CONVERGED, solver.max_iterations or MAX_ITERATIONS)

    def extrapolated(interval: Bounds, _: Rule) -> Rule:
        """The same policy, on more nodes so that the statistics can follow it beyond the grid."""
        knots = np.union1d(BRT_GRID.knots, bounds.scale_of(start.economy).grid(interval, COARSE_NODES).knots)
        return PolicyRule(
            solved.economy, Piecewise(knots), BRT_GRID.interpolate(solved.table, knots[None, None])
        )

    limits = Limits(solver.tolerance or BRT_LIMITS.largest, max(solver.kink_tolerance, BRT_LIMITS.mean))
    rule = widening.on_own_bounds(extrapolated, solved, cover)
    low, high = BRT_GRID.bounds
    outside = (
        rule.quadrature.mass * ((rule.quadrature.basis.nodes < low) | (rule.quadrature.basis.nodes > high))
    ).sum()
    if outside > BRT_MOST_OUTSIDE:
        raise NoSolution(f"unemployment lies outside BRT's grid {outside:.0%} of the time", Status.INACCURATE)
    return judgement.judge(rule, "policy_iteration", limits, cover)


def _iterate(guess: Rule, basis: Piecewise, converged: float, max_iterations: int) -> PolicyRule:
    economy, nodes = guess.economy, basis.nodes
    unknowns = piecewise.starting_unknowns(guess, nodes)
    rule = PolicyRule.through(economy, basis, unknowns)
    promotions = np.full(unknowns[0].size, PROMOTIONS)
    # A value among the unknowns converges at the rate β, which would take thousands of plain steps.
    anderson = Anderson() if len(unknowns) > 1 else None
    distance = best = np.inf
    drag, stalled = 0.0, 0
    for iteration in range(max_iterations):
        precision = max(min(distance, 1e-3) * 1e-3, 1e-11)
        solved = solve_on_grid(economy, nodes, unknowns, rule.expected_at, precision, drag=drag)
        if economy.probes and (iteration % 16 == 0 or distance < 10 * converged):
            before = promotions.copy()
            largest = solve_on_grid(economy, nodes, solved, rule.expected_at, 1e-7, promotions)
            solved = np.where((promotions < before).reshape(solved.shape[1:]), largest, solved)
        unsolved = np.isnan(solved).any(axis=0)
        if unsolved.mean() > 0.2:
            raise NoSolution(piecewise.UNSOLVABLE)
        unknowns = np.where(unsolved, unknowns, solved)
        updated = PolicyRule.through(economy, basis, unknowns)
        change = np.abs(updated.table - rule.table)
        distance = change.max()
        if distance < converged:
            return updated
        best, stalled = (change.mean(), 0) if change.mean() < 0.9 * best else (best, stalled + 1)
        if stalled == (PATIENCE if drag else PATIENCE // 4):
            # Steep responses overshoot, and jumps in the far tail may never rest. The Euler errors decide.
            if drag:
                return updated
            drag, best, stalled, anderson = DRAG, np.inf, 0, None
        rule = PolicyRule(economy, basis, anderson.next(rule.table, updated.table)) if anderson else updated
    raise NoSolution(f"the policy still moved by {distance:.1e} after {max_iterations} iterations")
