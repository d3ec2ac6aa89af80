"""Widen a grid's bounds until they hold the ergodic set."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.methods.grid.piecewise import UNSOLVABLE, settled_mass
from macrosweep.solvers.one_state.methods.outcome import NoSolution
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array

RuleType = TypeVar("RuleType", bound=Rule)

MAX_WIDENINGS = 40
# How far short of a limit the bounds stop, as shares of the way from the steady state.
LIMIT_GAPS = (1e-3, 1e-4, 1e-5, 1e-6)
# The probability that may leave the bounds in a period, where they cannot follow the state.
ESCAPE_AT_LIMIT = 1e-7
ESCAPE_AT_EDGE = 1e-10
# Shares of a widening at which to try the equations.
APPROACH = np.array([0, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1])


def on_own_bounds(
    solve_on: Callable[[Bounds, Rule], RuleType], guess: Rule, cover: Bounds | None
) -> RuleType:
    """Solve again on ever wider bounds, each time from the last solution, until they are wide enough."""
    rule = solve_on(guess.bounds, guess)
    for _ in range(MAX_WIDENINGS):
        if not np.isfinite(rule.on_nodes.now.next_state).all():
            raise NoSolution(UNSOLVABLE)
        wanted = rule.bounds.spanning(cover)
        wider = Bounds(_End(rule, -1).widened(wanted.low), _End(rule, 1).widened(wanted.high))
        if wider == rule.bounds:
            return rule
        rule = _solved_towards(solve_on, wider, rule)
    raise NoSolution("the state leaves every interval that was tried", Status.EXPLOSIVE)


def _solved_towards(solve_on: Callable[[Bounds, Rule], RuleType], wider: Bounds, rule: Rule) -> RuleType:
    """The last solution may be too poor a guide to the whole of a widening, and good enough for part."""
    try:
        return solve_on(wider, rule)
    except NoSolution:
        return solve_on(
            Bounds(*((3 * old + new) / 4 for old, new in zip(rule.bounds, wider, strict=True))), rule
        )


def solvable_part(rule: Rule, interval: Bounds) -> Bounds:
    """The longest part of the interval, or else of a wider one, with a solution under every shock."""
    scale = bounds.scale_of(rule.economy)
    for _ in range(4):
        states = interval.at(np.linspace(0, 1, 17))
        changes = np.flatnonzero(np.diff(_is_solvable(rule, states), prepend=False, append=False))
        first, after = max(changes.reshape(-1, 2), key=np.ptp, default=(0, 0))
        if after - first > 1:
            return Bounds(states[..., first : first + 1], states[..., after - 1 : after])
        low, high = interval
        interval = Bounds(
            scale.toward(low, 3 * low - 2 * high, 0.5), scale.toward(high, 3 * high - 2 * low, 0.5)
        )
    raise NoSolution(UNSOLVABLE)


def _is_solvable(rule: Rule, states: Array) -> Array:
    """For each of some sorted states. Terms that dwarf a neighbour's are a pole that rounding has missed."""
    now = rule.period(states)
    sizes = np.maximum(np.abs(rule.economy.terms(now)).max(axis=(0, 1, 2)), 1)
    padded = np.pad(sizes, 1, constant_values=np.nan)
    is_pole = sizes > 1e4 * np.fmax(padded[2:], padded[:-2])
    return np.isfinite(sizes + now.next_state.sum(axis=(0, 1))) & ~is_pole


class _End:
    """The lower (outward = −1) or the upper (+1) end of a rule's bounds."""

    def __init__(self, rule: Rule, outward: int) -> None:
        self.rule, self.outward, self.scale = rule, outward, bounds.scale_of(rule.economy)
        self.now, self.width = rule.on_nodes.now, rule.bounds.high - rule.bounds.low
        count = self.now.state.shape[-1]
        self.end, self.limit, self.outermost = (
            (rule.bounds.low, self.scale.lowest, [0, count // 8])
            if outward < 0
            else (rule.bounds.high, self.scale.highest, [-1 - count // 8, -1])
        )
        self.beyond = outward * (self.now.next_state - self.end)

    def widened(self, wanted: Array) -> Array:
        """A step towards holding the ergodic set and `wanted`."""
        if self.end == self.limit:
            return self.end
        target = self._holding_the_state(wanted) if (self.beyond > 0).any() else self._towards(wanted)
        if target == self.end or self.rule.economy.probes:
            return target
        states = self.end + APPROACH * (target - self.end)
        solvable = np.cumprod(_is_solvable(self.rule, states)).sum()
        if solvable == len(APPROACH):
            return target
        if wanted == self.end and self._escaping() < ESCAPE_AT_EDGE:
            return self.end
        # At the very edge of the domain, the next change in expectations could undo the solution.
        return states[..., [max(solvable - 2, 0)]]

    def _towards(self, wanted: Array) -> Array:
        step = np.clip(wanted, self.end - 4 * self.width, self.end + 4 * self.width)
        return step if step == self.limit == wanted else self.scale.toward(self.end, step, 0.6)

    def _holding_the_state(self, wanted: Array) -> Array:
        economy, now, end, outward = self.rule.economy, self.now, self.end, self.outward
        room = abs(self.limit - end)
        if self.beyond.max() > room - 1e-9 * self.width and not economy.probes:
            return np.full_like(end, self.limit)
        resting, _ = bounds.conditional_steady_states(
            now.state[..., self.outermost], now.next_state[..., self.outermost]
        )
        leaving = self.beyond.max(axis=-1, keepdims=True) > 0
        distance = (
            max(self.beyond.max(), (outward * (resting - end))[leaving].max()) + bounds.MARGIN * self.width
        )
        binds = self.rule.on_nodes.binding[..., self.outermost].any()
        span = economy.steady_state - self.limit or -outward * self.width
        if (binds or room < 0.3 * abs(span)) and distance > 0.9 * room:
            # Unemployment tends to 1 while nobody hires, so go nearly all the way, and on if it does.
            is_escaping = self._escaping() > (ESCAPE_AT_LIMIT if binds else ESCAPE_AT_EDGE)
            stops = [self.limit + gap * span for gap in LIMIT_GAPS[: None if is_escaping else 1]]
            further = [stop for stop in stops if outward * (stop - end) > 0.1 * room]
            if further or (binds and economy.probes) or not is_escaping:
                return further[0] if further else wanted
        elif distance > 4 * self.width and not economy.probes and self._tail_is_negligible():
            return self._towards(wanted)
        return self._towards(outward * np.maximum(outward * wanted, outward * end + distance))

    def _escaping(self) -> float:
        return settled_mass(self.rule)[self.beyond > 0].sum()

    def _tail_is_negligible(self) -> bool:
        """Whether the mass beyond this end could move no moment, as with wealth that has no upper bound."""
        mass, states = settled_mass(self.rule), self.now.state
        mean = (mass * states).sum()
        kurtosis = (self.end - mean) ** 4 / (mass * (states - mean) ** 2).sum() ** 2
        return bool(self._escaping() * max(kurtosis, 1e5) < 1e-6)
