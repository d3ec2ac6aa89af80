"""Find the equilibrium on given nodes when a period can have several solutions.

Newton's step is slowed by a drag (pseudo-transient continuation), so each node drifts towards a stable
root of its own period and does not leap across a flat stretch. Now and then every node solves its period
exactly, and moves to the largest solution if there are several.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods.collocation import Evaluation, evaluate, newton_step
from macrosweep.solvers.one_state.methods.grid.piecewise import UNSOLVABLE, starting_unknowns
from macrosweep.solvers.one_state.methods.grid.resolved import ResolvedRule
from macrosweep.solvers.one_state.methods.outcome import NoSolution
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array

DRAG = 0.03
MAX_DRAG = 30
MAX_STEP = 0.15
STEPS_BETWEEN_SOLVES = 10
# A node that keeps losing its largest solution, because beliefs then change, stays with a smaller one.
PROMOTIONS = 2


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
    stepper = _Stepper(economy, basis, np.zeros_like(unknowns))
    promotions = np.full(unknowns[0].size, PROMOTIONS)
    best, best_gap, last_gap, stalled, next_solve = None, np.inf, 0.0, 0, 0
    for count in range(aim.max_steps + 1):
        at = evaluate(economy, basis, unknowns)
        errors = np.abs(at.residuals).max(axis=0)
        gap = (errors * weights).sum()
        if np.isnan(gap):
            unknowns = unknowns + stepper.half_way_back()
            continue
        rule = ResolvedRule(economy, basis, unknowns, at.on_node_expected, errors)
        stalled = 0 if gap < 0.85 * best_gap else stalled + 1
        if gap < best_gap:
            best, best_gap = rule, gap
        close = aim.mean > gap > 0.5 * last_gap and economy.binding(at.now).any()
        done, last_gap = errors.max() < aim.largest or stalled >= aim.patience or close, gap
        if count == aim.max_steps:
            break
        if done or count >= next_solve:
            next_solve, before = count + STEPS_BETWEEN_SOLVES, promotions.copy()
            solved = rule.respond(nodes, unknowns, max(aim.largest, 1e-7), promotions)
            promoted = (promotions < before).reshape(errors.shape)
            # A linear guess knows no kinks, so every node starts from its own exact solution.
            afresh = count == 0 and not isinstance(guess, ResolvedRule)
            matters = weights[promoted].sum() > 10 * aim.mean
            if matters:
                best_gap, stalled = np.inf, 0
            if matters or (afresh and not done):
                unknowns = np.where((promoted | afresh) & np.isfinite(solved), solved, unknowns)
                continue
        if done:
            break
        unknowns = unknowns + stepper.next(at, errors, gap)
    if best is None:
        raise NoSolution(UNSOLVABLE)
    return best


class _Stepper:
    """Newton steps, with a drag at each node that learns from the last step."""

    def __init__(self, economy: Economy, basis: Piecewise, no_step: Array) -> None:
        self.economy, self.basis, self.step = economy, basis, no_step
        self.residual = self.steepness = no_step[0].copy()

    def half_way_back(self) -> Array:
        self.step = self.step / 2
        return -self.step

    def next(self, at: Evaluation, errors: Array, gap: float) -> Array:
        drag = self._drag(at.residuals[0], errors, gap)
        step = newton_step(self.economy, self.basis, at, np.array([1e-2]), drag)
        self.step = np.where(np.isnan(step), 0.0, step.clip(-MAX_STEP, MAX_STEP))
        if all(np.ptp(each, axis=-1).max() < 1e-9 for each in (at.unknowns, at.residuals[0])):
            # The state plays no part, as under risk neutrality. Keep rounding errors from giving it one.
            self.step[:] = self.step.mean(axis=-1, keepdims=True)
        return self.step

    def _drag(self, residual: Array, errors: Array, gap: float) -> Array:
        # A node that overshot its root has met a slope that it could not see: remember it for a while.
        overshot = residual * self.residual < -0.3 * self.residual**2
        slope = np.minimum(np.abs((residual - self.residual) / self.step[0]), MAX_DRAG)
        self.residual, self.steepness = residual, np.where(overshot, slope, self.steepness / 4)
        # Near the solution the drag eases, so that the last digits come quickly.
        return np.fmax(DRAG * min(max(1e5 * gap, 0.1), 1) + errors / MAX_STEP, self.steepness)
