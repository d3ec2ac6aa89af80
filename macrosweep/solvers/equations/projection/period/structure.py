"""What is sought in one period of a system, and what is carried to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from macrosweep.solvers.equations.derivatives import Derivatives
from macrosweep.solvers.equations.projection.period.expectations import Separated, dated_names
from macrosweep.solvers.equations.projection.period.program import Bound, Programs
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.evaluation import Evaluator, sizes


class Period:
    """Today's variables, given their lags, the innovations and the fitted expectations.

    Attributes
    ----------
    variables
        The system's, and then any copies.
    lagged, arguments, unknowns
        Positions among them: those that tomorrow needs, states first; those that the expectations depend on;
        and those that Newton's method seeks.
    bounds
        By the position of each equation with a complement.
    forward, forward_terms
        The positions of the equations with a lead, and their stated residuals and then sizes.
    weighing, integrands
        Their derivatives by the expectations; and the integrands', by the forward variables and arguments.
    """

    def __init__(self, system: System) -> None:
        self.separated = model = Separated(system)
        self.variables, self.bounds = model.variables, dict(_bounds(system))
        self.programs = Programs(system, model, self.bounds)
        self.constraints = self.programs.constraints
        self.lagged, self.arguments, self.unknowns = map(
            self._positions, (model.lagged, model.arguments, self.programs.unknowns)
        )
        self.forward = [index for index, each in enumerate(system.residuals) if dated_names([each], 1)]
        residuals = [system.residuals[index] for index in self.forward]
        self.forward_terms = Evaluator([*residuals, *sizes(residuals)])
        expectations = [(each.name, 0) for each in model.expectations]
        self.weighing = Derivatives([model.residuals[index] for index in self.forward], expectations)
        tomorrow = [(system.variables[each], 0) for each in system.forward]
        self.integrands = Derivatives(
            model.integrands, [*tomorrow, *((name, -1) for name in model.arguments)]
        )

    def _positions(self, names: Sequence[str]) -> Array:
        return np.array([self.variables.index(name) for name in names], dtype=int)


def _bounds(system: System) -> Iterator[tuple[int, Bound]]:
    for index, equation in enumerate(system.equations):
        if equation.complement:
            name, low, high = equation.complement
            if system.in_logs:
                low, high = (math.log(each) if each > 0 else -math.inf for each in (low, high))
            yield index, Bound(system.position[name], low, high)


_PERIODS: WeakKeyDictionary[System, Period] = WeakKeyDictionary()


def period_of(system: System) -> Period:
    """Return the system's period, building it only the first time."""
    if system not in _PERIODS:
        _PERIODS[system] = Period(system)
    return _PERIODS[system]
