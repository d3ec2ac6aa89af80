"""A model together with a batch of calibrations: the equations as functions of stacked arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.one_state.model import Complementarity, Model
from macrosweep.solvers.one_state.units import Units, measure
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.shocks import Chain, markov_chain

EQUATIONS = ("steady_state", "period", "inside_expectations", "residuals")
STEADY_STATE_TOLERANCE = 1e-8
# A model with no endogenous state is given one that stays at this value.
NO_STATE = 1.0
# A declared constraint binds where its slack, in its own unit, is below this.
NO_SLACK = 1e-7


def is_built_in(model: Model) -> bool:
    """Whether its equations are all the package's own."""
    return all(str(getattr(model, name).__module__).startswith("macrosweep.") for name in EQUATIONS)


def is_unmodified(model: Model) -> bool:
    """Whether a user wrote none of it: neither a subclass, nor a method put in place of one of ours."""
    owners = [owner for each in model._with_its_parts() for owner in (each, *type(each).__mro__[:-1])]
    methods = [each for owner in owners for each in vars(owner).values() if callable(each)]
    return all(str(getattr(each, "__module__", "")).startswith("macrosweep.") for each in owners + methods)


def stack(parts: Iterable[Any], like: Array) -> Array:
    """Stack along a new first axis, broadcasting each part to the shape of `like`."""
    parts = list(parts)
    stacked = np.empty((len(parts), *like.shape), object if like.dtype == object else float)
    for row, part in enumerate(parts):
        stacked[row] = part
    return stacked


def _broadcast(values: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Array]:
    return {
        name: value if getattr(value, "shape", None) == shape else _spread(value, shape)
        for name, value in values.items()
    }


def _spread(value: Any, shape: tuple[int, ...]) -> Array:
    """Setting up a view takes as long as copying a few thousand numbers."""
    return np.full(shape, value) if math.prod(shape) < 2000 else np.broadcast_to(value, shape)


def _for(units: Array, stacked: Array) -> Array:
    """Units that broadcast against a stack, which is flat in a batch of one."""
    return units.reshape(units.shape[: stacked.ndim])


@dataclass(frozen=True)
class Economy:
    """Arrays over states have shape (batch, shock, state); stacks of them put one more axis in front.

    The stacks of unknowns, terms, expectations and residuals are in `units`, so that methods can take
    their size to be of order one. The state, and everything in a `now`, is as the model states it.
    """

    model: Model
    p: Values
    chain: Chain
    steady_state: Array
    steady_unknowns: Array
    unknown_names: tuple[str, ...]
    term_names: list[str] = field(default_factory=list)
    # The constraint that each complementarity states, by its position among the residuals.
    complementarities: tuple[tuple[int, str], ...] = ()
    # None for the package's own models, which are written in such units.
    units: Units | None = None

    @classmethod
    def calibrated(cls, model: Model, given: Values) -> Economy:
        """Add the implied parameters, the chain and the steady state to the given parameters."""
        equations, chain = model.variant(given), markov_chain(given)
        implied = dict(equations.calibrate(given))
        arrays = {name: value for name, value in implied.items() if isinstance(value, np.ndarray)}
        p = given.replace(**implied | _broadcast(arrays, (len(chain.deviations), 1, 1)))
        return cls.of(equations, p, chain)

    @classmethod
    def of(cls, equations: Model, p: Values, chain: Chain) -> Economy:
        steady = dict(equations.steady_state(p))
        one_each = np.empty((len(chain.deviations), 1, 1))
        state = stack([steady.pop("state", NO_STATE)], one_each)[0]
        economy = cls(equations, p, chain, state, stack(steady.values(), one_each), tuple(steady))
        # A copy with the names in it would have to work out the steady state again.
        economy.term_names.extend(equations.inside_expectations(p, economy.steady))
        return economy if is_built_in(equations) else economy._measured()

    def _measured(self) -> Economy:
        steady, count = self.steady, len(self.unknown_names)
        expected = self.terms(steady)
        declared = {
            row: each.constraint
            for row, each in enumerate(self.model.residuals(self.p, steady, self.named(expected)))
            if isinstance(each, Complementarity)
        }

        stated = replace(self, complementarities=tuple(declared.items()))

        def equations(inputs: Array) -> Array:
            now = stated.period(inputs[0], inputs[1 + count], inputs[1 : 1 + count])
            conditions = stated._conditions(now, inputs[2 + count :])
            return np.concatenate([now.next_state[None], stated.terms(now), conditions])

        rest = np.concatenate([steady.state[None], self.steady_unknowns, steady.z[None], expected])
        units = measure(equations, rest[..., 0, 0], count, list(declared))
        unknowns = (self.steady_unknowns - units.origin) / units.unknowns
        measured = replace(stated, steady_unknowns=unknowns, units=units)
        return replace(measured, steady_state=measured.onto_limits(self.steady_state))

    def __len__(self) -> int:
        return len(self.steady_state)

    def take(self, rows: Array | slice) -> Economy:
        if len(self) == 1 and len(self.steady_state[rows]) == 1:
            return self
        return replace(
            self,
            p=self.p.take(rows),
            chain=self.chain.take(rows),
            steady_state=self.steady_state[rows],
            steady_unknowns=self.steady_unknowns[:, rows],
            units=self.units and self.units.take(rows),
        )

    def reversed_where(self, rows: Array) -> Economy:
        """The same economy, with the first residual negated in these calibrations."""
        assert self.units is not None
        signs = self.units.signs.copy()
        signs[0, rows] *= -1
        return replace(self, units=self.units._replace(signs=signs))

    @cached_property
    def alone(self) -> Economy:
        """A batch of one with scalar parameters, whose equations take arrays of any shape."""
        return replace(self, p=self.p.as_scalars())

    @cached_property
    def _p(self) -> Values:
        """What the equations read. NumPy takes scalars faster, but a user's model may count on arrays."""
        return self.p.as_scalars() if len(self) == 1 and is_unmodified(self.model) else self.p

    @cached_property
    def form(self) -> str | None:
        """All that the equations' form depends on, as opposed to their numbers. None if a user wrote any."""
        if not is_unmodified(self.model):
            return None
        options = {name: ... if isinstance(each, np.ndarray) else each for name, each in vars(self.p).items()}
        return repr(([type(each) for each in self.model._with_its_parts()], self.z.shape, options))

    @cached_property
    def work_space(self) -> dict[Any, Any]:
        """Where each `Traced` function keeps its registers for this batch of one."""
        return {}

    @cached_property
    def z(self) -> Array:
        return self.chain.levels[:, :, None]

    @property
    def state_unit(self) -> Array:
        """A large move of the state, of shape (batch, 1, 1)."""
        return np.abs(self.steady_state) if self.units is None else self.units.state[0]

    @cached_property
    def steady(self) -> Values:
        return self.period(self.steady_state, np.ones_like(self.steady_state), self.steady_unknowns)

    @cached_property
    def probes(self) -> list[Any]:
        """Where to look for other solutions of a period. Empty if it has just one."""
        return [self.measured_first(each) for each in self.model.probes(self.p)]

    def onto_limits(self, states: Array) -> Array:
        """States that are meant to lie on a limit can miss it by a rounding error. Put them on it."""
        for limit in self.model.state_limits if self.units else ():
            states = np.where(np.abs(states - limit) < 1e-10 * self.state_unit, limit, states)
        return states

    def measured_first(self, stated: Any) -> Any:
        """Values of the first unknown, from the model's own units to those of the stacks."""
        if self.units is None:
            return stated
        return (stated - self.units.origin[0]) / self.units.unknowns[0]

    def stated(self, unknowns: Array) -> Array:
        """A stack of unknowns in the model's own units."""
        if self.units is None:
            return unknowns
        return _for(self.units.origin, unknowns) + _for(self.units.unknowns, unknowns) * unknowns

    def period(self, states: Array, z: Array, unknowns: Array) -> Values:
        """This period's variables. Each unknown has the full shape, and all but `z` are broadcast to it."""
        if states.shape != unknowns.shape[1:]:
            states = stack([states], unknowns[0])[0]
        now = Values(state=states, z=z, **dict(zip(self.unknown_names, self.stated(unknowns), strict=True)))
        vars(now).update(
            _broadcast({"next_state": NO_STATE, **self.model.period(self._p, now)}, states.shape)
        )
        if isinstance(states, np.ndarray):
            now.next_state = np.ascontiguousarray(now.next_state, dtype=float)
        return now

    def unknowns_of(self, now: Values) -> Array:
        stated = stack((getattr(now, name) for name in self.unknown_names), now.state)
        if self.units is None:
            return stated
        return (stated - _for(self.units.origin, stated)) / _for(self.units.unknowns, stated)

    def terms(self, now: Values) -> Array:
        terms = stack(self.model.inside_expectations(self._p, now).values(), now.state)
        if self.units is not None:
            terms /= _for(self.units.terms, terms)
        return terms

    def named(self, expected: Array) -> Values:
        """A stack of expectations as the model reads them."""
        if self.units is not None:
            expected = expected * _for(self.units.terms, expected)
        return Values(**dict(zip(self.term_names, expected, strict=True)))

    def residuals(self, now: Values, expected: Array) -> Array:
        conditions, count = self._conditions(now, expected), len(self.unknown_names)
        if self.units is None:
            return conditions
        for slack, (row, _) in enumerate(self.complementarities, count):
            conditions[row] = np.minimum(conditions[row], conditions[slack])
        return conditions[:count] * _for(self.units.signs, conditions)

    def _conditions(self, now: Values, expected: Array) -> Array:
        """Each residual or multiplier, and then the slack of each complementarity."""
        sides: list[Any] = list(self.model.residuals(self._p, now, self.named(expected)))
        for row, _ in self.complementarities:
            sides.append(sides[row].slack)
            sides[row] = sides[row].multiplier
        conditions = stack(sides, now.state)
        if self.units is not None:
            conditions /= _for(self.units.conditions, conditions)
        return conditions

    def terms_in_use(self, now: Values, expected: Array) -> list[int]:
        """The terms whose expectations the residuals depend on. The others are only reported."""
        before = np.isnan(self._conditions(now, expected))

        def is_used(term: int) -> bool:
            spoiled = expected.copy()
            spoiled[term] = np.nan
            return bool((np.isnan(self._conditions(now, spoiled)) > before).any())

        used = [term for term in range(len(expected)) if is_used(term)]
        return used or list(range(len(expected)))

    def reported(self, now: Values, expected: Array) -> Values:
        """`now` with every variable that the model reports."""
        return now.replace(
            **_broadcast(self.model.report(self.p, now, self.named(expected)), now.state.shape)
        )

    def variables(self, now: Values) -> Array:
        return stack((getattr(now, name) for name in self.model.variables), now.state)

    def binding(self, now: Values) -> Array:
        """Where each constraint binds."""
        where = dict(self.model.binding(self.p, now))
        if self.complementarities:
            unneeded = np.full((len(self.term_names), *now.state.shape), np.nan)
            slacks = self._conditions(now, unneeded)[len(self.unknown_names) :]
            for (_, name), slack in zip(self.complementarities, slacks, strict=True):
                where[name] = np.logical_or(where.get(name, False), slack < NO_SLACK)
        return stack((where[name] for name in self.model.constraints), now.state) > 0

    def expectation(self, values: Array) -> Array:
        """Average over next period's shock, given today's, at fixed states."""
        return self.chain.transition @ values

    def steady_gaps(self) -> Array:
        """The residuals at the steady state, and then the state's drift."""
        steady = self.steady
        drift = (steady.next_state - steady.state) / np.maximum(np.abs(steady.state), self.state_unit)
        return np.concatenate([self.residuals(steady, self.terms(steady)), drift[None]])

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
        yield Rejection(
            ~((self.steady_state >= low) & (self.steady_state <= high)),
            f"the steady state is outside the state_limits ({low:g}, {high:g})",
        )
        yield Rejection(
            ~(np.abs(self.steady_gaps()).max(axis=0) < STEADY_STATE_TOLERANCE),
            "the model's equations do not hold at its steady state",
        )
