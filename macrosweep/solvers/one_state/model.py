"""What a one-state model states. Every method and statistic works from this one definition."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.base_model import BaseModel, Rejection, Variable
from macrosweep.solvers.family import Statistic
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.parameters import Array, Values

__all__ = ["BaseModel", "Model", "Rejection", "Variable"]


class Model(MarkovModel):
    """A recursive model with one endogenous state and one Markov shock `z`.

    The equations are plain NumPy, elementwise, so that they broadcast over calibrations, shocks and
    states. `p` holds the parameters, `now` this period's state, shock, unknowns and variables, and
    `expected` the conditional expectations of next period's `inside_expectations`.
    """

    family = "one_state"
    # The state must stay strictly between these.
    state_limits: ClassVar[tuple[float, float]] = (0.0, float("inf"))
    # Occasionally binding constraints, by name; `binding` says where each binds.
    constraints: ClassVar[tuple[str, ...]] = ()
    # Whether the state is an unemployment rate, so that BRT's own grid suits it.
    suits_brt_grid: ClassVar[bool] = False

    def variant(self, p: Values) -> Model:
        """Return the model variant for the categorical options in `p`."""
        return self

    def reporting(self, variables: Sequence[str]) -> Self:
        narrowed = super().reporting(variables)
        vars(narrowed)["variant"] = lambda p: self.variant(p).reporting(variables)
        return narrowed

    def own_statistics(self) -> Mapping[str, Statistic[Any]]:
        """Return the statistics that this model adds to its family's, or computes its own way."""
        return {}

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

    def discount(self, p: Values, now: Values, expected: Values) -> Array:
        """The part of the stochastic discount factor that is known today. Tomorrow's is `now.weight`."""
        raise InputError("only the built-in models state their stochastic discount factor")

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
