"""What a model of this family states: its equations, and how given parameters fix everything else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from macrosweep.solvers.base_model import BaseModel, Rejection, Variable
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.symbolic.expressions import Expression


@dataclass(frozen=True)
class Equation:
    """E[left − right] = 0, given today's information. Stocks are dated when they are chosen.

    Attributes
    ----------
    name
        How messages refer to it: its tag, or its number and line.
    static
        The residual to use in the steady state instead, where the model gives one.
    complement
        A variable, with its lower and upper bound. The equation holds while the variable is strictly
        inside them; left − right may be positive at the lower bound, and negative at the upper.
    """

    left: Expression
    right: Expression
    name: str
    static: Expression | None = None
    complement: tuple[str, float, float] | None = None

    @property
    def residual(self) -> Expression:
        return self.left - self.right


@dataclass(frozen=True)
class Calibration:
    """All the numbers of a batch of points.

    Attributes
    ----------
    parameters
        Shape (batch,) for each parameter of the equations and of the model, derived ones included.
    covariance
        Of the innovations, shape (batch, innovation, innovation).
    levels
        Shape (batch,) by name: the steady state or a guess at it for variables, and the mean for
        innovations. What is missing is zero.
    is_steady_state
        True if `levels` claims to be the steady state, to be checked; false if it is where a search starts.
    rejections
        The points that could not be calibrated, and why.
    """

    parameters: Mapping[str, Array]
    covariance: Array
    levels: Mapping[str, Array]
    is_steady_state: bool
    rejections: Sequence[Rejection] = field(default_factory=tuple)


class EquationModel(BaseModel):
    """A model with as many equations as variables, any leads and lags, and normal innovations.

    Attributes
    ----------
    innovations
        The shocks, in the order that their covariance is factorised.
    is_linear
        The equations are declared to be linear.
    optional
        The numbers that change the equations by being given at all.
    in_logs
        Approximate and report the logs of the variables, as Dynare's `loglinear` does.
    checks_steady_state
        If false, a stated steady state is used whether or not it solves the equations, as under Dynare's
        `steady(nocheck)`.
    """

    family = "equations"
    innovations: Mapping[str, Variable]
    is_linear = False
    in_logs = False
    optional: tuple[str, ...] = ()
    checks_steady_state = True
    default_settings: Mapping[str, Mapping[str, Any]] = {
        "solver": {"kink_tolerance": 1e-4},
        "output": {"irf_size": 1.0},
    }
    _narrowed_from: EquationModel | None = None

    @property
    def whole(self) -> EquationModel:
        """The model with all of its variables, which its equations need however few are reported."""
        return self._narrowed_from or self

    def reporting(self, variables: Sequence[str]) -> Self:
        narrowed = super().reporting(variables)
        narrowed._narrowed_from = self.whole
        return narrowed

    def equations(self, options: Values) -> Sequence[Equation]:
        """Return the equations that these categorical options select. Numbers in `options` are not read."""
        raise NotImplementedError

    def calibrate(self, p: Values, count: int) -> Calibration:
        """Derive everything from the given parameters, each of shape (count, 1, 1), or None if not given."""
        raise NotImplementedError
