"""Value iteration for a planner: V(s, z) = max U + β E[V(s′, z′)], with V a cubic spline in the state.

The problem is concave, so each maximum is the root of its first-order condition. Between maximisations the
policy is held while its value is updated (Howard). The Bellman operator T is a contraction, so
|V* − TV| ≤ β/(1 − β) |TV − V|, and iteration stops when that bound is small.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline
from scipy.sparse.linalg import splu

from macrosweep.solvers.numerics.basis import Bounds, Piecewise
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy, stack
from macrosweep.solvers.one_state.methods.grid import judgement, local, piecewise, widening
from macrosweep.solvers.one_state.methods.grid.judgement import Limits
from macrosweep.solvers.one_state.methods.grid.pointwise import PeriodResiduals, of_periods, solve_period
from macrosweep.solvers.one_state.methods.outcome import TOLERANCE, NoSolution, Outcome
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.tracing import places
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import SolverSettings

COARSE_NODES = 21
NODES = 61
VALUE_TOLERANCE = 1e-8
MAX_IMPROVEMENTS = 200
MAX_EVALUATION_STEPS = 2000


@dataclass
class GreedyRule(Rule):
    """The best response to a value function."""

    economy: Economy
    basis: Piecewise
    value: CubicSpline  # with one column for each shock
    on_node_unknowns: Array
    error_bound: float = np.nan

    def unknowns(self, states: Array) -> Array:
        economy, alone = self.economy, self.economy.alone
        guess = self.basis.interpolate(self.on_node_unknowns, np.clip(states, *self.bounds))
        shocks, knots = np.repeat(np.arange(guess.shape[2]), guess.shape[3]), self.basis.knots
        continuation = alone.p.discount_factor * self.value.c @ economy.chain.transition[0].T
        sizes = np.ones(len(guess)) if economy.units is None else economy.units.unknowns.ravel()
        p = alone.p.replace(unknown_units=dict(zip(economy.unknown_names, sizes, strict=True)))

        def conditions(now: Values, rows: Array) -> Array:
            inside = np.clip(now.next_state, knots[0], knots[-1])
            cell = np.clip(np.searchsorted(knots, inside) - 1, 0, len(knots) - 2)
            cubic, square, slope, _ = continuation[:, cell, shocks[rows]]
            offset = inside - knots[cell]
            marginal_value = (3 * cubic * offset + 2 * square) * offset + slope
            return stack(alone.model.optimality(p, now, marginal_value), now.state)

        rising, start = of_periods(economy, _normalised(economy, conditions)), guess.reshape(len(guess), -1)
        return solve_period(economy, places(economy, states), start, rising, 1e-10).reshape(guess.shape)


def _normalised(economy: Economy, conditions: PeriodResiduals) -> PeriodResiduals:
    """The first-order conditions, with the scales and the sign that `Economy` gives to residuals."""
    if economy.units is None:
        return conditions
    count = len(economy.unknown_names)
    trials = economy.steady_unknowns[:, 0, 0] + 1e-3 * np.eye(count, count + 1, 1)
    now = economy.alone.period(economy.steady_state.ravel(), np.ones(count + 1), trials)
    values = conditions(now, np.zeros(count + 1, dtype=int))
    jacobian = (values[:, 1:] - values[:, :1]) / 1e-3
    scales = np.abs(jacobian).max(axis=1, keepdims=True)
    scales[0] *= np.sign(np.linalg.det(jacobian / scales))
    return lambda now, rows: conditions(now, rows) / scales


def _utility_unit(economy: Economy) -> float:
    """The most that utility changes for a unit of the state, the shock or an unknown."""
    if economy.units is None:
        return 1.0
    count = len(economy.unknown_names) + 2
    moves = 1e-4 * np.eye(count, count + 1, 1)[:, None, None]
    now = economy.period(
        economy.steady_state + economy.state_unit * moves[0],
        1 + moves[1],
        economy.steady_unknowns + moves[2:],
    )
    utility = stack([economy.model.utility(economy.p, now)], now.state).ravel()
    return float(np.nanmax(np.abs(utility - utility[0])) / 1e-4)


def solve(economy: Economy, solver: SolverSettings, cover: Bounds | None = None) -> Iterator[Outcome]:
    return local.one_at_a_time(partial(_solve_one, solver), economy, solver, cover)


def _solve_one(solver: SolverSettings, start: Rule, cover: Bounds | None) -> Outcome:
    scale, rounds = bounds.scale_of(start.economy), solver.max_iterations or MAX_IMPROVEMENTS
    limits = Limits(solver.tolerance or TOLERANCE, solver.kink_tolerance)
    coarse = widening.on_own_bounds(
        lambda interval, guess: _iterate(guess, scale.grid(interval, COARSE_NODES), 1e-4, rounds),
        start,
        cover,
    )

    def judge(rule: Rule) -> Outcome:
        assert isinstance(rule, GreedyRule)
        outcome = judgement.judge(rule, "value_iteration", limits, cover)
        return replace(outcome, arrays=outcome.arrays | {"value_error_bound": np.array([rule.error_bound])})

    return judgement.with_enough_nodes(
        lambda guess, size: _iterate(guess, scale.grid(guess.bounds, size), VALUE_TOLERANCE, rounds),
        coarse,
        max(solver.nodes or NODES, 4),
        judge,
    )


def _iterate(guess: Rule, basis: Piecewise, tolerance: float, max_improvements: int) -> GreedyRule:
    economy, knots = guess.economy, basis.knots
    beta, transition = economy.p.discount_factor.item(), economy.chain.transition[0]
    tolerance *= _utility_unit(economy)
    spline_knots = make_interp_spline(knots, knots).t
    to_coefficients = splu(BSpline.design_matrix(knots, spline_knots, 3).tocsc())
    unknowns = piecewise.starting_unknowns(guess, basis.nodes)
    value, rule, bound, steps = np.zeros(unknowns.shape[2:]), None, np.inf, MAX_EVALUATION_STEPS
    if isinstance(guess, GreedyRule):
        # On new ground the policy is poor, and holding it for long would make the value lose its concavity.
        known = np.clip(knots, *guess.basis.knots[[0, -1]])
        value, steps = (guess.value(known) + guess.value(known, 1) * (knots - known)[:, None]).T, 1
    for _ in range(max_improvements + 1):
        now = economy.period(basis.nodes, economy.z, unknowns)
        utility, next_states = (
            stack([economy.model.utility(economy.p, now)], now.state)[0, 0],
            now.next_state[0],
        )
        if not (np.isfinite(utility).all() and np.isfinite(next_states).all()):
            raise NoSolution(piecewise.UNSOLVABLE)
        inside = np.clip(next_states, knots[0], knots[-1])
        design = BSpline.design_matrix(inside.ravel(), spline_knots, 3)
        columns = (
            design.indices.reshape(*inside.shape, 4) + len(knots) * np.arange(len(inside))[:, None, None]
        )
        weights = design.data.reshape(columns.shape)
        # Beyond the grid the value continues along its last slope.
        overshoot = next_states - inside
        for step in range(steps):
            continuation = beta * transition @ value
            coefficients = to_coefficients.solve(continuation.T).T
            edge_slopes = (
                3 * np.diff(coefficients)[:, [0, -1]] / (spline_knots[[4, -4]] - spline_knots[[3, -5]])
            )
            future = np.einsum("znw,znw->zn", coefficients.ravel()[columns], weights)
            change = (
                utility + future + overshoot * np.where(overshoot < 0, *edge_slopes.T[:, :, None]) - value
            )
            if step == 0:
                bound = beta / (1 - beta) * np.abs(change).max()
                if rule is not None and bound < tolerance:
                    return replace(rule, on_node_unknowns=unknowns, error_bound=bound)
                enough = max(np.ptp(change) * 1e-3, tolerance * (1 - beta) / 10)
            # MacQueen and Porteus: the part of the change that all states share would recur for ever.
            value = value + change + beta / (1 - beta) * (change.max() + change.min()) / 2
            if not np.ptp(change) > enough:
                break
        if not np.isfinite(value).all():
            raise NoSolution("the value of the policy diverges")
        rule = GreedyRule(economy, basis, CubicSpline(knots, value.T), unknowns)
        unknowns, steps = rule.unknowns(basis.nodes), min(steps + 1 + steps // 3, MAX_EVALUATION_STEPS)
    raise NoSolution(f"the value's error bound is still {bound:.1e} after {max_improvements} improvements")
