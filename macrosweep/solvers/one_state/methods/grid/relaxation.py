"""Find the equilibrium on given nodes when a period can have several solutions.

Newton's step is slowed by a drag (pseudo-transient continuation), so each node drifts towards a stable
root of its own period and does not leap across a flat stretch. Now and then every node solves its period
exactly, and moves there if that is near, or to the largest solution if there are several.
"""

from __future__ import annotations

from functools import partial, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.collocation import Evaluation, Slopes
from macrosweep.solvers.one_state.methods.grid.piecewise import UNSOLVABLE, is_kinked, starting_unknowns
from macrosweep.solvers.one_state.methods.grid.resolved import ResolvedRule
from macrosweep.solvers.one_state.methods.outcome import NoSolution
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.tracing import Expectations, Places, Table, Traced, outcome, places
from macrosweep.solvers.parameters import Array

DRAG = 0.03
MAX_DRAG = 30
MAX_STEP = 0.3
STEPS_BETWEEN_SOLVES = 10
# A node that keeps losing its largest solution, because beliefs then change, stays with a smaller one.
PROMOTIONS = 2
# A node this near its exact solution jumps there, which steps may never do where a slope is infinite.
NEAR = 0.05
# Rows of the inputs of `_linearised`. Before them come the last residual and steepness.
_STEP, _DRAG, _STAYING, _UNKNOWNS = range(2, 6)


class Aim(NamedTuple):
    """Stop when the largest residual or, if a constraint binds, the slowly falling mean is this small."""

    largest: float
    mean: float
    max_steps: int
    patience: int  # steps without progress


def relax(guess: Rule, basis: Piecewise, weights: Array, aim: Aim) -> ResolvedRule:
    """The equilibrium on these nodes, or the nearest to one that the steps came."""
    economy, nodes = guess.economy, basis.nodes
    unknowns = starting_unknowns(guess, nodes)
    stepper = _Stepper(economy, basis)
    promotions = np.full(unknowns[0].size, PROMOTIONS)
    # A linear guess knows no kinks, so every node starts from its own exact solution.
    first_reach = 0 if isinstance(guess, ResolvedRule) else np.inf
    best, best_gap, last_gap, stalled, next_solve = None, np.inf, 0.0, 0, 0
    for count in range(aim.max_steps + 1):
        expected, errors = stepper.evaluate(unknowns, last_gap or np.inf)
        gap = float(np.vdot(errors, weights))
        if np.isnan(gap):
            unknowns = unknowns + stepper.half_way_back()
            continue
        rule = ResolvedRule(economy, basis, unknowns, expected, errors)
        # A jump that moves along the nodes raises the gap on its way, so a poor best is no reason to stop.
        stalled = 0 if gap < 0.85 * best_gap or best_gap > 100 * aim.mean else stalled + 1
        if gap < best_gap:
            best, best_gap = rule, gap
        close = aim.mean > gap > 0.5 * last_gap and is_kinked(rule)
        # While the nodes are still finding their places, an exact Newton step would be wasted.
        tolerance = 0.1 if gap > 0.3 * last_gap > 0 else 0.01
        done, last_gap = errors.max() < aim.largest or stalled >= aim.patience or close, gap
        if count == aim.max_steps:
            break
        if done or count >= next_solve:
            next_solve, before = count + STEPS_BETWEEN_SOLVES, promotions.copy()
            solved = rule.respond(nodes, unknowns, max(aim.largest, 1e-7), promotions)
            promoted = (promotions < before).reshape(errors.shape)
            matters = weights[promoted].sum() > 10 * aim.mean
            if matters:
                best_gap, stalled = np.inf, 0
            near = (np.abs(solved[0] - unknowns[0]) < (NEAR if count else first_reach)) & (not done)
            if matters or np.vdot(near * errors, weights) > gap / 5:
                unknowns = np.where((promoted & matters | near) & np.isfinite(solved), solved, unknowns)
                continue
        if done:
            break
        unknowns = unknowns + stepper.next(tolerance)
    if best is None:
        raise NoSolution(UNSOLVABLE)
    return best


class _Stepper:
    """Newton steps, with a drag at each node that learns from the last step."""

    def __init__(self, economy: Economy, basis: Piecewise) -> None:
        self.economy, self.basis, self.places = economy, basis, places(economy, basis.nodes)
        self.step = np.zeros((len(economy.unknown_names), 1, economy.z.shape[1], len(basis.knots)))
        self.inputs = np.zeros((_UNKNOWNS + len(self.step), *self.step.shape[1:]))
        self.inputs[_STAYING] = economy.chain.transition[0].diagonal()[:, None]

    def evaluate(self, unknowns: Array, last_gap: float) -> tuple[Array, Array]:
        """The expectations that the unknowns imply, and the largest residual at each node."""
        economy, inputs = self.economy, self.inputs
        expected = economy.expectation(outcome(economy, None, self.places, unknowns)[1:])
        # Near the solution the drag eases, so that the last digits come quickly.
        inputs[_DRAG] = DRAG * min(max(3e4 * last_gap, 0.1), 1)
        inputs[_STEP], inputs[_UNKNOWNS:] = self.step[0], unknowns
        self.found = _linearised(economy, Table(self.basis, expected), self.places, inputs)
        return expected, self.found[2]

    def half_way_back(self) -> Array:
        self.step = self.step / 2
        return -self.step

    def next(self, tolerance: float) -> Array:
        """The step from the unknowns that were last evaluated."""
        (count, *shape), found = self.step.shape, self.found
        self.inputs[:2], next_state, target = found[:2], found[3], found[4 : 4 + count]
        left, right = found[4 + count :].reshape(2, -1, *shape)
        self.step = solve_expectational(
            left.reshape(count, -1, *shape),
            right.reshape(-1, count, *shape),
            self.economy.chain.transition,
            self.basis.stencil(next_state),
            target,
            np.array([tolerance]),
        ).clip(-MAX_STEP, MAX_STEP)
        self.step[np.isnan(self.step)] = 0.0
        if _is_level(self.inputs[_UNKNOWNS:]) and _is_level(found[0]):
            # The state plays no part, as under risk neutrality. Keep rounding errors from giving it one.
            self.step[:] = self.step.mean(axis=-1, keepdims=True)
        return self.step


def _is_level(values: Array) -> bool:
    return abs(values.item(-1) - values.item(-2)) < 1e-9 and np.ptp(values, axis=-1).max() < 1e-9


@Traced
def _linearised(economy: Economy, expected_at: Expectations, where: Places, inputs: Array) -> Array:
    """The first residual, its steepness, the largest residual, the next state and Newton's equations."""
    (states, z, shocks), unknowns = where, inputs[_UNKNOWNS:]
    last_residual, steepness, last_step, drag, staying = inputs[:_UNKNOWNS]
    now = economy.period(states, z, unknowns)
    expected = expected_at(shocks, now.next_state)
    at = Evaluation(unknowns, now, economy.terms(now), expected, economy.residuals(now, expected))
    slopes = Slopes.of(economy, at, partial(expected_at, shocks))
    error, residual = reduce(np.maximum, abs(at.residuals)), at.residuals[0]
    # A node that overshot its root has met a slope that it could not see: remember it for a while.
    overshot = residual * last_residual < -0.3 * last_residual**2
    slope = np.minimum(abs((residual - last_residual) / last_step), MAX_DRAG)
    steepness = np.where(overshot, slope, steepness / 4)
    # A node must weigh more than its successor, or rounding errors grow backwards along each path.
    successor = staying * (slopes.on_expected[:, 0] * slopes.of_terms[:, 0]).sum(axis=0)
    slopes.own[0, 0] = np.maximum(
        abs(slopes.own[0, 0]) + np.maximum(drag + error / MAX_STEP, steepness), successor
    )
    left, right, target = slopes.system(at.residuals)
    return np.array([residual, steepness, error, now.next_state, *target, *chain(*left, *right)])
