"""What a model states. Every method and statistic works from this one definition."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array, Parameter, Values


class Variable(NamedTuple):
    long_name: str
    units: str = "1"


class Rejection(NamedTuple):
    """Calibrations that cannot be solved, and why."""

    where: Array
    reason: str
    status: Status = Status.NO_STEADY_STATE


class BaseModel:
    """The names and parameters of a model, with or without aggregate shocks."""

    periods_per_year: ClassVar[int] = 4
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    # Of each pair one is given and the other implied; the one with a default is given by default.
    pairs: ClassVar[tuple[tuple[str, str], ...]] = ()
    variables: ClassVar[Mapping[str, Variable]] = {}
    state: ClassVar[Variable] = Variable("endogenous state")

    def conflict(self, given: Mapping[str, object]) -> str | None:
        """Say why the parameters that the user gave cannot go together."""
        return None


class Model(BaseModel):
    """A recursive model with one endogenous state and one Markov shock `z`.

    The equations are plain NumPy, elementwise, so that they broadcast over calibrations, shocks and
    states. `p` holds the parameters, `now` this period's state, shock, unknowns and variables, and
    `expected` the conditional expectations of next period's `inside_expectations`.
    """

    # The state must stay strictly between these.
    state_limits: ClassVar[tuple[float, float]] = (0.0, float("inf"))
    # Occasionally binding constraints, by name; `binding` says where each binds.
    constraints: ClassVar[tuple[str, ...]] = ()

    def variant(self, p: Values) -> Model:
        """The equations that the words among the parameters select."""
        return self

    def calibrate(self, p: Values) -> Mapping[str, Array]:
        """The parameters that the given ones imply. They are added to `p`."""
        return {}

    def steady_state(self, p: Values) -> Mapping[str, Array]:
        """`state` and each unknown at z = 1. The other keys name the unknowns, in order.

        With a constraint, the first unknown is the one that spans the slack and the binding side.
        """
        raise NotImplementedError

    def period(self, p: Values, now: Values) -> Mapping[str, Array]:
        """This period's variables, `next_state` among them, from the state, `z` and the unknowns."""
        raise NotImplementedError

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        """The terms, dated today, whose expectation appeared in yesterday's equations."""
        raise NotImplementedError

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array]:
        """One unit-free residual for each unknown, zero in equilibrium."""
        raise NotImplementedError

    def report(self, p: Values, now: Values, expected: Values) -> Mapping[str, Array]:
        """The variables that need expectations, or that solving has no use for."""
        return {}

    def binding(self, p: Values, now: Values) -> Mapping[str, Array]:
        """Where each of `constraints` binds."""
        return {}

    def probes(self, p: Values) -> Sequence[Array | float]:
        """Values of the first unknown, from its corner up, at which to look for other solutions."""
        return ()

    def to_garcia_zangwill(self, p: Values, state: Array, first_unknown: Array) -> Array:
        """The form of the first unknown that policy iteration interpolates."""
        return first_unknown

    def from_garcia_zangwill(self, p: Values, state: Array, value: Array) -> Array:
        return value

    def carried_forward(self, p: Values, now: Values) -> Array:
        """The term of the transversality condition, before discounting."""
        return getattr(now, "marginal_utility", 1.0) * now.next_state

    def utility(self, p: Values, now: Values) -> Array:
        """The household's flow utility, from `now.c` among others. Welfare and value iteration need it."""
        raise NotImplementedError

    def why_not_a_planning_problem(self, options: Values) -> str | None:
        """None if the equilibrium maximises discounted `utility` over the unknowns."""
        if self.constraints and type(self).optimality is Model.optimality:
            return "a model with constraints must state its own optimality(p, now, marginal_value)"
        return None

    def optimality(self, p: Values, now: Values, marginal_value: Array) -> Sequence[Array]:
        """The planner's first-order conditions, given the slope of β E[V] in the next state."""
        names = [name for name in self.steady_state(p) if name != "state"]
        given = {name: getattr(now, name) for name in ("state", "z", *names)}

        def objective(name: str, shift: float) -> Array:
            trial = Values(**given | {name: given[name] + shift})
            trial = trial.replace(**self.period(p, trial))
            return self.utility(p, trial) + marginal_value * (trial.next_state - now.next_state)

        # A five-point difference is exact enough at a step that rounding does not disturb.
        step, stencil = 1e-4, ((-2, 1), (-1, -8), (1, 8), (2, -1))
        return [
            np.sum([weight * objective(name, k * step) for k, weight in stencil], axis=0) / (12 * step)
            for name in names
        ]

    def rejections(self, p: Values, steady: Values) -> Iterable[Rejection]:
        """Calibrations whose steady state makes no sense. The first reason that applies is reported."""
        return ()
