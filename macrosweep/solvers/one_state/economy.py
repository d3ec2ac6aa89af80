"""A model together with a batch of calibrations: the equations as functions of stacked arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.shocks import Chain, markov_chain

STEADY_STATE_TOLERANCE = 1e-8


def stack(parts: Iterable[Array], like: Array) -> Array:
    """Stack along a new first axis, broadcasting each part to the shape of `like`."""
    parts = list(parts)
    stacked = np.empty((len(parts), *like.shape))
    for row, part in enumerate(parts):
        stacked[row] = part
    return stacked


@dataclass(frozen=True)
class Economy:
    """Arrays over states have shape (batch, shock, state); stacks of them put one more axis in front."""

    model: Model
    p: Values
    chain: Chain
    steady_state: Array
    steady_unknowns: Array
    unknown_names: tuple[str, ...]
    term_names: tuple[str, ...] = ()

    @classmethod
    def calibrated(cls, model: Model, given: Values) -> Economy:
        """Add the implied parameters, the chain and the steady state to the given parameters."""
        equations = model.variant(given)
        return cls.of(equations, given.replace(**equations.calibrate(given)), markov_chain(given))

    @classmethod
    def of(cls, equations: Model, p: Values, chain: Chain) -> Economy:
        steady = dict(equations.steady_state(p))
        one_each = np.empty((len(chain.deviations), 1, 1))
        state = stack([steady.pop("state")], one_each)[0]
        economy = cls(equations, p, chain, state, stack(steady.values(), one_each), tuple(steady))
        return replace(economy, term_names=tuple(equations.inside_expectations(p, economy.steady)))

    def __len__(self) -> int:
        return len(self.steady_state)

    def take(self, rows: Array | slice) -> Economy:
        return replace(
            self,
            p=self.p.take(rows),
            chain=self.chain.take(rows),
            steady_state=self.steady_state[rows],
            steady_unknowns=self.steady_unknowns[:, rows],
        )

    @cached_property
    def alone(self) -> Economy:
        """A batch of one with scalar parameters, whose equations take arrays of any shape."""
        return replace(self, p=self.p.map(lambda value: value.reshape(())[()]))

    @cached_property
    def z(self) -> Array:
        return self.chain.levels[:, :, None]

    @cached_property
    def steady(self) -> Values:
        return self.period(self.steady_state, np.ones_like(self.steady_state), self.steady_unknowns)

    def period(self, states: Array, z: Array, unknowns: Array) -> Values:
        """This period's variables. Each unknown has the full shape, and `state` is broadcast to it."""
        if states.shape != unknowns.shape[1:]:
            states = stack([states], unknowns[0])[0]
        now = Values(state=states, z=z, **dict(zip(self.unknown_names, unknowns, strict=True)))
        vars(now).update(self.model.period(self.p, now))
        return now

    def unknowns_of(self, now: Values) -> Array:
        return stack((getattr(now, name) for name in self.unknown_names), now.state)

    def terms(self, now: Values) -> Array:
        return stack(self.model.inside_expectations(self.p, now).values(), now.state)

    def named(self, expected: Array) -> Values:
        return Values(**dict(zip(self.term_names, expected, strict=True)))

    def residuals(self, now: Values, expected: Array) -> Array:
        return stack(self.model.residuals(self.p, now, self.named(expected)), now.state)

    def reported(self, now: Values, expected: Array) -> Values:
        """`now` with every variable that the model reports."""
        return now.replace(**self.model.report(self.p, now, self.named(expected)))

    def variables(self, now: Values) -> Array:
        return stack((getattr(now, name) for name in self.model.variables), now.state)

    def binding(self, now: Values) -> Array:
        """Where each constraint binds."""
        where = self.model.binding(self.p, now)
        return stack((where[name] for name in self.model.constraints), now.state) > 0

    def expectation(self, values: Array) -> Array:
        """Average over next period's shock, given today's, at fixed states."""
        return self.chain.transition @ values

    def rejections(self) -> Iterable[Rejection]:
        yield Rejection(
            np.isnan(self.chain.stationary[:, 0]),
            "the shock is too persistent for this chain to move: use more shock_states, or rouwenhorst",
            Status.INVALID,
        )
        negative = self.chain.levels[:, 0] < 0
        yield Rejection(negative, "shock_sd is so large that the lowest z is negative", Status.INVALID)
        yield from self.model.rejections(self.p, self.steady)
        low, high = self.model.state_limits
        state = self.steady_state
        yield Rejection(
            ~((state > low) & (state < high)), f"the steady state is not inside ({low:g}, {high:g})"
        )
        drift = np.abs(self.steady.next_state - state) / np.maximum(np.abs(state), 1)
        gap = np.maximum(np.abs(self.residuals(self.steady, self.terms(self.steady))).max(axis=0), drift)
        yield Rejection(
            ~(gap < STEADY_STATE_TOLERANCE), "the model's equations do not hold at its steady state"
        )
