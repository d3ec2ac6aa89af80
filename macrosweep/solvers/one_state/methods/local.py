"""The way for hard points: straight lines between nodes that gather where the policy kinks or jumps."""

from __future__ import annotations

import numpy as np

from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.methods import judgement, piecewise
from macrosweep.solvers.one_state.methods.judgement import Limits
from macrosweep.solvers.one_state.methods.outcome import Outcome
from macrosweep.solvers.one_state.methods.pointwise import ResolvedRule
from macrosweep.solvers.one_state.methods.relaxation import Aim, relax
from macrosweep.solvers.one_state.multiplicity import other_solutions
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings

COARSE_NODES = 17
FIRST_NODES = 65
MAX_ROUGH_NODES = 400
MAX_ADDED_NODES = 6000
MAX_REFINEMENTS = 6
MAX_STEPS = 40
PATIENCE = 8
# The share of time with the largest solution passed over, beyond which refining is given up.
HOPELESS_SHARE = 3e-3


def solve_roughly(guess: Rule, solver: SolverSettings, cover: Bounds | None) -> Rule:
    """A first solution, on bounds that hold the ergodic set."""
    scale = bounds.scale_of(guess.economy)
    # Asking for more nodes changes this grid too, so that a second solution is independent of the first.
    size = int(np.clip((solver.nodes or 0) // 3, FIRST_NODES, MAX_ROUGH_NODES))

    def solve_on(interval: Bounds, start: Rule) -> Rule:
        basis = scale.grid(interval, size if isinstance(start, ResolvedRule) else COARSE_NODES)
        known = np.where((basis.nodes >= start.bounds.low) & (basis.nodes <= start.bounds.high), 1, 0.01)
        weights = known / known.sum() * start.economy.chain.stationary[:, :, None]
        return relax(
            start, basis, weights, Aim(1e-4, 1e-4, solver.max_iterations or 3 * MAX_STEPS, 3 * PATIENCE)
        )

    return piecewise.on_own_bounds(solve_on, guess, cover)


def refine(rule: Rule, solver: SolverSettings, cover: Bounds | None, tolerance: float) -> Outcome:
    """Add nodes where the rough solution errs, and judge the result."""
    # A loose kink_tolerance accepts more points, but does not make the work on any of them less careful.
    aims = Limits(tolerance, min(solver.kink_tolerance, SolverSettings().kink_tolerance))
    least_parts = -(-max(FIRST_NODES, solver.nodes or 0) // rule.basis.nodes.size)
    total = np.inf
    for refinement in range(MAX_REFINEMENTS + 1):
        weights = piecewise.importance(rule, cover)
        errors = np.where(weights.any(axis=0), _interpolation_errors(rule), 0.0)
        smaller, larger = other_solutions(rule, rule.basis.nodes, rule.economy.unknowns_of(rule.on_nodes.now))
        is_kinked = piecewise.is_kinked(rule)
        can_jump = is_kinked and bool((smaller | larger).any())
        parts = _parts(errors, weights.sum(axis=0), aims, is_kinked, can_jump)
        total, previous = (errors * weights).sum(), total
        # Where the selection fails, more nodes only add bands of hiring and not hiring.
        unselected = (larger * rule.on_nodes.mass).sum()
        hopeless = unselected > HOPELESS_SHARE or (refinement > 1 and total > 0.8 * previous)
        finished = parts.max() == 1 or parts.sum() > MAX_ADDED_NODES + (solver.nodes or 0)
        finished |= can_jump and (hopeless or total < aims.mean / 20)
        if refinement == MAX_REFINEMENTS or (refinement > 0 and finished):
            break
        parts = parts if refinement else np.maximum(parts, least_parts)
        rule = _refined(rule, parts, weights, aims, solver.max_iterations or MAX_STEPS)
    return judgement.judge(
        rule, "local_basis", Limits(tolerance, solver.kink_tolerance), cover, at_least=errors.max()
    )


def _refined(rule: Rule, parts: Array, cell_weights: Array, aims: Limits, steps: int) -> Rule:
    assert isinstance(rule.basis, Piecewise)
    shares = np.repeat(cell_weights / parts, parts, axis=1)
    weights = (np.pad(shares, ((0, 0), (0, 1))) + np.pad(shares, ((0, 0), (1, 0))))[None] / 2
    aim = Aim(aims.largest / 100, aims.mean / 100, steps, PATIENCE)
    return relax(rule, rule.basis.subdivided(parts), weights + 1e-6 / weights.size, aim)


def _interpolation_errors(rule: Rule) -> Array:
    """For each cell, the largest Euler error of a period that leaves the state at its middle."""
    economy, middles = rule.economy, rule.basis.between_nodes
    now = rule.period(middles)
    expected = rule.expected(now.next_state)
    mistake = economy.expectation(economy.terms(now)) - rule.expected(middles)
    errors = np.abs(economy.residuals(now, expected + mistake) - economy.residuals(now, expected))
    return np.nan_to_num(errors, nan=np.inf).max(axis=(0, 1, 2))


def _parts(errors: Array, weights: Array, aims: Limits, is_kinked: bool, can_jump: bool) -> Array:
    """Into how many parts to cut each cell. No cut removes the error at a jump, so there weight counts."""
    aim = np.full(len(errors), aims.largest / 4)
    if is_kinked:
        aim = np.clip(aims.mean / 100 / weights, aim, np.inf if can_jump else 3 * aims.mean)
    return np.where(errors > aim, np.minimum(np.ceil(1.5 * np.sqrt(errors / aim)), 8), 1).astype(int)
