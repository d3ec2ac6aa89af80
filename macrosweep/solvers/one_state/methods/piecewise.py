"""What the methods on a piecewise-linear grid share: a start, bounds, and what each cell weighs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.methods.outcome import NoSolution
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array

# The ergodic set leaves out this much probability at each end.
TAIL = 1e-9
MAX_WIDENINGS = 20
LIMIT_GAPS = (1e-3, 1e-6)
ESCAPE_AT_LIMIT = 1e-7
UNSOLVABLE = "the equilibrium conditions have no solution at some states"


def starting_unknowns(guess: Rule, nodes: Array) -> Array:
    """The guess, held constant beyond its bounds, with the first unknown cut back where infeasible."""
    economy = guess.economy
    unknowns = guess.unknowns(np.clip(nodes, *guess.bounds))
    unknowns = np.where(np.isnan(unknowns), economy.steady_unknowns, unknowns)
    for retreat in 0.05 * 1.3 ** np.arange(12):
        now = economy.period(nodes, economy.z, unknowns)
        infeasible = np.isnan(economy.terms(now)).any(axis=0) | (
            now.next_state <= economy.model.state_limits[0]
        )
        if not infeasible.any():
            break
        unknowns[0, infeasible] -= retreat
    return unknowns


def _settled_mass(rule: Rule) -> Array:
    if not np.isfinite(rule.on_nodes.now.next_state).all():
        raise NoSolution(UNSOLVABLE)
    if not np.isfinite(rule.on_nodes.mass).all():
        raise NoSolution("the state's distribution does not settle")
    return rule.on_nodes.mass


def wider_bounds(rule: Rule, cover: Bounds | None) -> Bounds | None:
    """A step towards bounds that hold the ergodic set and `cover`, or None if the rule's own do."""
    wanted = rule.bounds.spanning(cover)
    low, high = _wider_end(rule, -1, wanted.low), _wider_end(rule, 1, wanted.high)
    return None if low == rule.bounds.low and high == rule.bounds.high else Bounds(low, high)


def _wider_end(rule: Rule, outward: int, wanted: Array) -> Array:
    economy, now, scale = rule.economy, rule.on_nodes.now, bounds.scale_of(rule.economy)
    count, width = now.state.shape[-1], rule.bounds.high - rule.bounds.low
    end, outermost = (
        (rule.bounds.low, [0, count // 8]) if outward < 0 else (rule.bounds.high, [-1 - count // 8, -1])
    )
    beyond = outward * (now.next_state - end)
    leaving = beyond.max(axis=-1, keepdims=True) > 0
    if leaving.any():
        resting, _ = bounds.conditional_steady_states(
            now.state[..., outermost], now.next_state[..., outermost]
        )
        distance = max(beyond.max(), (outward * (resting - end))[leaving].max()) + bounds.MARGIN * width
        limit = scale.highest if outward > 0 else scale.lowest
        is_stuck = economy.binding(now)[..., outermost].any() or abs(limit - end) < 0.3 * abs(
            limit - economy.steady_state
        )
        if is_stuck and distance > 0.9 * abs(limit - end):
            # Unemployment tends to 1 while nobody hires, so go nearly all the way, and on if it does.
            escaping = _settled_mass(rule)[beyond > 0].sum()
            gaps = [gap for gap in LIMIT_GAPS if escaping > ESCAPE_AT_LIMIT or gap == LIMIT_GAPS[0]]
            stops = [limit + gap * (economy.steady_state - limit) for gap in gaps]
            return next((stop for stop in stops if outward * (stop - end) > 0), wanted)
        wanted = outward * np.maximum(outward * wanted, outward * end + distance)
    return scale.toward(end, np.clip(wanted, end - 4 * width, end + 4 * width), 0.6)


def on_own_bounds(solve_on: Callable[[Bounds, Rule], Rule], guess: Rule, cover: Bounds | None) -> Rule:
    """Solve again on ever wider bounds, each time from the last solution, until they are wide enough."""
    rule = solve_on(guess.bounds, guess)
    for _ in range(MAX_WIDENINGS):
        wider = wider_bounds(rule, cover)
        if wider is None:
            return rule
        rule = solve_on(wider, rule)
    raise NoSolution("the state leaves every interval that was tried", Status.EXPLOSIVE)


def importance(rule: Rule, cover: Bounds | None) -> Array:
    """The weight of each (shock, cell between nodes): its probability, outside the far tails.

    The way from the steady state to any states that the user asks about counts as well.
    """
    mass = _settled_mass(rule)[0].copy()
    mass[:, 1:-1] /= 2
    mass = mass[:, 1:] + mass[:, :-1]
    mass *= (np.cumsum(mass, axis=1) > TAIL) & (np.cumsum(mass[:, ::-1], axis=1)[:, ::-1] > TAIL)
    if cover is not None:
        centre = rule.economy.steady_state
        widths = np.diff(np.clip(rule.basis.nodes, *cover.spanning(Bounds(centre, centre))))[0]
        mass += widths / max(widths.sum(), 1e-300) * rule.economy.chain.stationary.T
    return mass


def is_kinked(rule: Rule) -> bool:
    return bool(rule.economy.binding(rule.on_nodes.now).any())
