"""The way for hard points: straight lines between nodes that gather where the policy kinks or jumps."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.methods import first_order, root_count
from macrosweep.solvers.one_state.methods.grid import expectations, judgement, piecewise, widening
from macrosweep.solvers.one_state.methods.grid.judgement import Limits
from macrosweep.solvers.one_state.methods.grid.relaxation import Aim, relax
from macrosweep.solvers.one_state.methods.grid.resolved import ResolvedRule
from macrosweep.solvers.one_state.methods.outcome import NoSolution, Outcome
from macrosweep.solvers.one_state.multiplicity import other_solutions
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings

COARSE_NODES = 17
FIRST_NODES = 65
MAX_ROUGH_NODES = 400
MAX_NODES = 6000
MAX_REFINEMENTS = 6
MAX_STEPS = 40
PATIENCE = 8
# The share of time with several solutions, beyond which a search that still errs is given up.
HOPELESS_SHARE = 3e-3


def one_at_a_time(
    solve_one: Callable[[Rule, Bounds | None], Outcome],
    economy: Economy,
    solver: SolverSettings,
    cover: Bounds | None,
) -> Iterator[Outcome]:
    """Run a method that takes one calibration, and a rule to start from, on a whole batch."""
    rows, linear, _, verdicts = root_count.start(economy)
    yield from verdicts
    for position in range(len(rows)):
        row, guess = rows[position : position + 1], linear.take(slice(position, position + 1))
        wanted = cover and cover.take(row)
        try:
            # Among several equilibria, a method must not inherit another's choice.
            outcome = solve_one(guess if economy.probes else solve_roughly(guess, solver, wanted), wanted)
        except NoSolution as stop:
            outcome = stop.outcome
        yield outcome.within(row)


def solve_roughly(
    guess: first_order.LinearRule, solver: SolverSettings, cover: Bounds | None
) -> ResolvedRule:
    """A first solution, on bounds that hold the ergodic set."""
    scale = bounds.scale_of(guess.economy)
    # Asking for more nodes changes this grid too, so that a second solution is independent of the first.
    size = int(np.clip((solver.nodes or 0) // 3, FIRST_NODES, MAX_ROUGH_NODES))

    def solve_on(interval: Bounds, start: Rule) -> ResolvedRule:
        basis = scale.grid(interval, size if isinstance(start, ResolvedRule) else COARSE_NODES)
        steps = solver.max_iterations or 3 * MAX_STEPS
        if not guess.economy.probes:
            return expectations.solve(start, basis, 1e-6, steps)
        known = np.where((basis.nodes >= start.bounds.low) & (basis.nodes <= start.bounds.high), 1, 0.01)
        weights = known / known.sum() * start.economy.chain.stationary[:, :, None]
        # The first grid only has to show where the bounds should be.
        error = 1e-4 if isinstance(start, ResolvedRule) else 1e-3
        rule = relax(start, basis, weights, Aim(error, error, steps, 3 * PATIENCE))
        # New ground counted for little, so it may hold a false trap from which the state hardly escapes.
        return solve_on(interval, rule) if known.min() < 1 and np.isnan(rule.on_nodes.mass).any() else rule

    return widening.on_own_bounds(
        solve_on, guess if guess.economy.probes else expectations.first_guess(guess), cover
    )


def refine(rule: ResolvedRule, solver: SolverSettings, cover: Bounds | None, tolerance: float) -> Outcome:
    """Add nodes where the rough solution errs, and judge the result."""
    # A loose kink_tolerance accepts more points, but does not make the work on any of them less careful.
    aims = Limits(tolerance, min(solver.kink_tolerance, SolverSettings().kink_tolerance) / _caution(rule))
    least_parts = -(-max(FIRST_NODES, solver.nodes or 0) // rule.basis.nodes.size)
    total, worst, (most, budget) = np.inf, np.inf, _most_refinements_and_nodes(rule)
    for refinement in range(most + 1):
        weights = piecewise.importance(rule, cover)
        errors = np.where(_cells_in_use(rule, weights), rule.interpolation_errors(), 0.0)
        smaller, larger = other_solutions(rule, rule.basis.nodes, rule.economy.unknowns_of(rule.on_nodes.now))
        is_kinked, several = piecewise.is_kinked(rule), smaller | larger
        can_jump = is_kinked and bool(several.any())
        parts = _parts(errors, weights.sum(axis=0), aims, is_kinked, can_jump)
        total, worst, last_total, last_worst = (errors * weights).sum(), errors.max(), total, worst
        # Where the selection fails, more nodes only add bands of hiring and not hiring.
        is_unsettled = several if total > 3 * aims.mean else larger
        hopeless = can_jump and (
            np.vdot(is_unsettled, rule.on_nodes.mass) > HOPELESS_SHARE
            or (refinement > 1 and total > 0.8 * last_total)
        )
        # The steps stop by the mean error, so more nodes may leave the largest where it is.
        only_mean_falls = can_jump or (is_kinked and bool(rule.economy.probes) and worst > 0.7 * last_worst)
        finished = parts.max() == 1 or parts.sum() > budget + (solver.nodes or 0)
        finished |= hopeless or (only_mean_falls and total < aims.mean / 20)
        if refinement == most or (refinement > 0 and finished):
            break
        parts = parts if refinement else np.maximum(parts, least_parts)
        rule = _refined(rule, parts, weights, aims, solver.max_iterations or MAX_STEPS)
    return judgement.judge(
        rule, "local_basis", Limits(tolerance, solver.kink_tolerance), cover, worst, bool(hopeless)
    )


def _most_refinements_and_nodes(rule: Rule) -> tuple[int, int]:
    """Where each period has one solution, more nodes keep paying, so only their cost limits them."""
    if rule.economy.probes:
        return MAX_REFINEMENTS, MAX_NODES
    return 2 * MAX_REFINEMENTS, int(np.clip(1e6 / rule.economy.z.size**2, MAX_NODES, 6 * MAX_NODES))


def _caution(rule: Rule) -> float:
    """How far inside the limit to aim. The longer a move of the state lasts, the more errors add up."""
    if rule.economy.probes:
        return 1.0
    mass, now = rule.on_nodes.mass, rule.on_nodes.now
    centred = now.state - (mass * now.state).sum()
    periods = (mass * centred**2).sum() / (mass * centred * (now.state - now.next_state)).sum()
    return float(np.clip(np.nan_to_num(periods) / 5, 2, 30))


def _cells_in_use(rule: ResolvedRule, weights: Array) -> Array:
    """The cells that count, and those that they lead to."""
    knots, following, counted = rule.basis.knots, rule.on_nodes.now.next_state[0], weights > 0
    reached = np.concatenate([following[:, 1:][counted], following[:, :-1][counted]])
    return counted.any(axis=0) | ((knots[1:] > reached.min()) & (knots[:-1] < reached.max()))


def _refined(rule: Rule, parts: Array, cell_weights: Array, aims: Limits, steps: int) -> ResolvedRule:
    assert isinstance(rule.basis, Piecewise)
    if not rule.economy.probes:
        return expectations.solve(rule, rule.basis.subdivided(parts), aims.largest / 1000, steps)
    shares = np.repeat(cell_weights / parts, parts, axis=1)
    weights = (np.pad(shares, ((0, 0), (0, 1))) + np.pad(shares, ((0, 0), (1, 0))))[None] / 2
    aim = Aim(aims.largest / 100, aims.mean / 100, steps, PATIENCE)
    return relax(rule, rule.basis.subdivided(parts), weights + 1e-6 / weights.size, aim)


def _parts(errors: Array, weights: Array, aims: Limits, is_kinked: bool, can_jump: bool) -> Array:
    """Into how many parts to cut each cell. No cut removes the error at a jump, so there weight counts."""
    aim = np.full(len(errors), aims.largest / 4)
    if is_kinked:
        aim = np.clip(aims.mean / 100 / weights, aim, np.inf if can_jump else 3 * aims.mean)
    return np.where(errors > aim, np.minimum(np.ceil(1.5 * np.sqrt(errors / aim)), 8), 1).astype(int)
