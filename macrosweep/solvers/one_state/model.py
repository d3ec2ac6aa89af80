"""What a one-state model states. Every method and statistic works from this one definition."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.base_model import BaseModel, Rejection, Variable
from macrosweep.solvers.family import Statistic
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.parameters import Array, Values

__all__ = ["BaseModel", "Complementarity", "Model", "Rejection", "Variable"]


@dataclass(frozen=True)
class Complementarity:
    """A residual that says slack ≥ 0, multiplier ≥ 0, and one of them is 0.

    The two sides may be in any units.

    Parameters
    ----------
    constraint
        Its name among the model's `constraints`. It needs no entry in `binding`.
    slack
        How far the constraint is from binding. It must not use `expected`.
    multiplier
        Its multiplier: an unknown, or the gap in the first-order condition.
    """

    constraint: str
    slack: Array
    multiplier: Array


class Model(MarkovModel):
    """A recursive model with one Markov shock `z`, and one endogenous state or none.

    A subclass gives `parameters`, `variables`, `steady_state`, `period`, `inside_expectations` and
    `residuals`. The rest is optional. The equations are plain NumPy, element by element, and read their
    arguments by name:

    - `p` holds the parameters. Each number has shape (calibration, 1, 1).
    - `now` holds `state`, `z`, the unknowns and whatever `period` returned. Each broadcasts to
      (calibration, shock, state).
    - `expected` holds the conditional expectations of next period's `inside_expectations`, in that shape.

    Some methods pass plain numbers in `p` and flat arrays in the others. A result may be anything that
    broadcasts against the arguments, a constant included. Outside the model's domain it should be NaN.

    Attributes
    ----------
    state
        Labels the endogenous state.
    state_limits
        The lowest and highest value that the state could take. It may rest on a limit, but only the
        equations can keep it from crossing one.
    constraints
        The names of occasionally binding constraints. Each is stated by a `Complementarity` among the
        residuals, or has an entry in `binding`.
    suits_brt_grid
        Whether the state is an unemployment rate, so that `grid = "brt"` applies.
    """

    family = "one_state"
    state_limits: ClassVar[tuple[float, float]] = (0.0, float("inf"))
    constraints: ClassVar[tuple[str, ...]] = ()
    suits_brt_grid: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls.state = cls.state or Variable("no endogenous state")

    def steady_state(self, p: Values) -> Mapping[str, Array]:
        """Return the steady state at z = 1.

        Returns
        -------
        dict of arrays of shape (calibration, 1, 1)
            `"state"`, unless there is no endogenous state, and each unknown. These keys name the unknowns.
        """
        raise NotImplementedError

    def period(self, p: Values, now: Values) -> Mapping[str, Array]:
        """Return this period's variables, from `now.state`, `now.z` and the unknowns.

        Returns
        -------
        dict of arrays of shape (calibration, shock, state)
            They are added to `now`. `"next_state"` is among them if there is an endogenous state.
        """
        raise NotImplementedError

    def inside_expectations(self, p: Values, now: Values) -> Mapping[str, Array]:
        """Return the terms, dated today, whose expectations appeared in yesterday's equations.

        Returns
        -------
        dict of arrays of shape (calibration, shock, state)
            At least one. These keys name the members of `expected`.
        """
        raise NotImplementedError

    def residuals(self, p: Values, now: Values, expected: Values) -> Sequence[Array | Complementarity]:
        """Return the equilibrium conditions, as values that are zero when they hold.

        Returns
        -------
        list of arrays of shape (calibration, shock, state), or of `Complementarity`
            As many as there are unknowns. Their order, signs and scales do not matter.
        """
        raise NotImplementedError

    def calibrate(self, p: Values) -> Mapping[str, Array]:
        """Return the parameters that the given ones imply.

        Returns
        -------
        dict of arrays of shape (calibration, 1, 1)
            They are added to `p`.
        """
        return {}

    def report(self, p: Values, now: Values, expected: Values) -> Mapping[str, Array]:
        """Return the variables that need expectations, or that solving has no use for.

        Returns
        -------
        dict of arrays of shape (calibration, shock, state)
        """
        return {}

    def binding(self, p: Values, now: Values) -> Mapping[str, Array]:
        """Return where each constraint binds.

        Returns
        -------
        dict of boolean arrays of shape (calibration, shock, state)
            One for each name in `constraints` that no `Complementarity` states.
        """
        return {}

    def rejections(self, p: Values, steady: Values) -> Iterable[Rejection]:
        """Yield the calibrations whose steady state makes no sense.

        Parameters
        ----------
        steady
            `now` at the steady state, with shape (calibration, 1, 1).

        Yields
        ------
        Rejection
            The first that applies to a calibration is reported.
        """
        return ()

    def utility(self, p: Values, now: Values) -> Array:
        """Return the household's flow utility, which `"welfare"` and `value_iteration` need.

        Returns
        -------
        array of shape (calibration, shock, state)
        """
        raise NotImplementedError

    def optimality(self, p: Values, now: Values, marginal_value: Array) -> Sequence[Array]:
        """Return the planner's first-order conditions, which `value_iteration` solves.

        By default `utility` and `period` are differenced. A model with constraints must state its own.

        Parameters
        ----------
        marginal_value
            The slope of β E[V] in the next state, shaped like `now.state`.

        Returns
        -------
        list of arrays shaped like `now.state`
            As many as there are unknowns.
        """
        given = {name: getattr(now, name) for name in ("state", "z", *p.unknown_units)}

        def objective(name: str, shift: float) -> Array:
            trial = Values(**given | {name: given[name] + shift})
            trial = trial.replace(**self.period(p, trial))
            return self.utility(p, trial) + marginal_value * (trial.next_state - now.next_state)

        # A five-point difference is exact enough at a step that rounding does not disturb.
        steps = {name: 1e-4 * unit for name, unit in p.unknown_units.items()}
        stencil = ((-2, 1), (-1, -8), (1, 8), (2, -1))
        return [
            np.sum([weight * objective(name, k * step) for k, weight in stencil], axis=0) / (12 * step)
            for name, step in steps.items()
        ]

    def why_not_a_planning_problem(self, options: Values) -> str | None:
        """Say why the equilibrium does not maximise discounted `utility`, or return None if it does."""
        if self.constraints and type(self).optimality is Model.optimality:
            return "a model with constraints must state its own optimality(p, now, marginal_value)"
        return None

    def probes(self, p: Values) -> Sequence[Array | float]:
        """Return values of the first unknown at which to look for other solutions of a period.

        Give them only if a period can have several solutions. The one with the largest first unknown is
        then selected, and the first residual must be the one that determines that unknown.

        Returns
        -------
        list of arrays of shape (calibration, 1, 1)
            From the unknown's corner upwards.
        """
        return ()

    def to_garcia_zangwill(self, p: Values, state: Array, first_unknown: Array) -> Array:
        """Return the form of the first unknown that `policy_iteration` interpolates, in the same shape."""
        return first_unknown

    def from_garcia_zangwill(self, p: Values, state: Array, value: Array) -> Array:
        """Return the first unknown from its interpolated form, in the same shape."""
        return value

    def carried_forward(self, p: Values, now: Values) -> Array:
        """Return the term of the transversality condition before discounting, shaped like `now.state`."""
        return getattr(now, "marginal_utility", 1.0) * now.next_state

    def discount(self, p: Values, now: Values, expected: Values) -> Array:
        """Return the part of the stochastic discount factor known today. Tomorrow's is `now.weight`."""
        raise InputError("only the built-in models state their stochastic discount factor")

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

    def _with_its_parts(self) -> tuple[Model, ...]:
        """This model, and any other whose methods its equations call."""
        return (self,)
