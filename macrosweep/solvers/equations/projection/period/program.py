"""One period of a system as a program for the kernel, with its occasionally binding constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from macrosweep.solvers.equations.derivatives import Derivatives
from macrosweep.solvers.equations.evaluation import Evaluator, sizes
from macrosweep.solvers.equations.expressions import Expression, Number, Symbol, substitute
from macrosweep.solvers.equations.projection.period.constraints import Constraint, kinks, numbered
from macrosweep.solvers.equations.projection.period.expectations import ONE, Separated, dated_names
from macrosweep.solvers.equations.projection.period.inputs import Program
from macrosweep.solvers.equations.projection.period.ordering import ordered
from macrosweep.solvers.equations.projection.period.steps import Registers, Tangents, combined, tangents
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.numerics.ces import box_cox, log_inverse_box_cox
from macrosweep.solvers.parameters import Array

ZERO = Number(0.0)


class Period:
    """Today's variables, given their lags, the innovations and the fitted expectations.

    A variable x enters the polynomials as log(1 + κ (x − x̄))/κ, where x̄ is its steady state. The
    curvature κ is 1/x̄ for a log and 0 for a level, so no first-order slope changes. Expectations are alike.

    Attributes
    ----------
    variables
        The system's, and then any copies.
    lagged, arguments, unknowns
        Positions among them: those that tomorrow needs, states first; those that the expectations depend on;
        and those that Newton's method seeks.
    width
        The number of unknowns and expectations.
    bounds
        The variable's position and its bounds, for each equation with a complement.
    simulating
        Its outputs are the variables, and then each constraint's excess.
    fitting
        Its outputs are the integrands, the unknowns, the arguments, and the derivatives of the residuals and
        integrands by the unknowns and fitted expectations, as a square matrix.
    forward, forward_terms
        The positions of the equations with a lead, and their stated residuals and then sizes.
    """

    def __init__(self, system: System) -> None:
        self.separated = model = Separated(system)
        self.variables = model.variables
        states = [system.variables[each] for each in system.states]
        self.lagged, self.arguments = (
            self._positions([*states, *model.arguments]),
            self._positions(model.arguments),
        )
        self.bounds = dict(self._bounds(system))
        bounded = {index: self.variables[position] for index, (position, _, _) in self.bounds.items()}
        unknowns, self._formulas = ordered(model, bounded)
        self.unknowns = self._positions(unknowns)
        self.width = len(unknowns) + len(model.integrands)
        self.forward = [index for index, each in enumerate(system.residuals) if dated_names([each], 1)]
        residuals = [system.residuals[index] for index in self.forward]
        self.forward_terms = Evaluator([*residuals, *sizes(residuals)])
        tomorrow = [(system.variables[each], 0) for each in system.forward]
        self.integrands = Derivatives(
            model.integrands, [*tomorrow, *((name, -1) for name in model.arguments)]
        )
        self._compile(system)

    def _positions(self, names: Sequence[str]) -> Array:
        return np.array([self.variables.index(name) for name in dict.fromkeys(names)], dtype=int)

    def _bounds(self, system: System) -> Iterator[tuple[int, tuple[int, float, float]]]:
        for index, equation in enumerate(system.equations):
            if equation.complement:
                name, low, high = equation.complement
                if system.in_logs:
                    low, high = (math.log(each) if each > 0 else -math.inf for each in (low, high))
                yield index, (system.position[name], low, high)

    def _compile(self, system: System) -> None:
        model, count = self.separated, len(self.variables)
        unknowns, fitted = (
            _symbols("unknown", len(self.unknowns)),
            _symbols("fitted", len(model.expectations)),
        )
        lagged = [Symbol(self.variables[each], -1) for each in self.lagged]
        innovations = [Symbol(name) for name in system.innovations]
        # `Rule.constants` gives their values in this order.
        constants = [
            rest := _symbols("rest", count + len(fitted)),
            curvature := _symbols("curvature", count + len(fitted)),
            guess := _symbols("guess", len(unknowns), len(system.states) + len(innovations)),
            means := _symbols("mean", len(innovations)),
            stiffness := _symbols("stiffness", len(self.bounds)),
        ]

        def curved(value: Any, position: int) -> Any:
            return log_inverse_box_cox(value - rest[position], curvature[position])

        def level(value: Any, position: int) -> Any:
            return rest[position] + box_cox(value, curvature[position])

        values = dict(zip((self.variables[each] for each in self.unknowns), unknowns, strict=True))
        values |= {each.name: level(fitted[at], count + at) for at, each in enumerate(model.expectations)}
        residuals, complements = self._residuals(system, values, stiffness)
        self.constraints = numbered([*complements, *kinks(system, model)])
        variables = [values[name] for name in self.variables]
        arguments = [curved(variables[each], each) for each in self.arguments]
        known = [*map(curved, lagged, system.states), *map(np.subtract, innovations, means)]
        guesses = [
            level(reduce(add, map(np.multiply, row, known), ZERO), at)
            for row, at in zip(guess, self.unknowns, strict=True)
        ]
        integrands = _given(values, model.integrands)
        excesses = _given(values, [each.excess for each in self.constraints])

        seeds: dict[Expression, Tangents] = {each: {each: ONE} for each in unknowns}
        moves = tangents(arguments, seeds)
        moving = np.flatnonzero([len(each) for each in moves])
        slopes = _symbols("slope", len(fitted), len(moving))
        for each, row in zip(fitted, slopes, strict=True):
            seeds[each] = {each: ONE} | combined(zip(row, (moves[at] for at in moving), strict=True))
        matrix = [
            [row.get(each, ZERO) for each in (*unknowns, *fitted)]
            for row in tangents(residuals + integrands, seeds)
        ]
        jacobian = [each for row in matrix[: len(unknowns)] for each in row[: len(unknowns)]]
        carried = [variables[each] for each in self.lagged]
        outputs = (
            variables + excesses,
            [*integrands, *unknowns, *arguments, *(each for row in matrix for each in row)],
        )

        roots = [*guesses, *arguments, *residuals, *outputs[0], *outputs[1]]
        self.registers = registers = Registers(
            [each for group in constants for each in group.flat],
            lagged + innovations,
            [*unknowns, *fitted, *slopes.flat],
            roots,
        )
        self.simulating, self.fitting = (
            Program(
                registers.size,
                registers.steps(roots, 0),
                registers.steps([*guesses, *arguments, *residuals, *jacobian, *wanted], 1),
                registers.steps(arguments, 2),
                registers.steps(residuals + jacobian, 2, arguments),
                registers.steps(wanted, 2, arguments),
                *map(registers.of, (lagged, innovations, list(unknowns), list(fitted))),
                registers.of(list(slopes.flat), *slopes.shape),
                moving,
                *map(registers.of, (guesses, arguments, residuals)),
                registers.of(jacobian, len(unknowns), len(unknowns)),
                *map(registers.of, (carried, wanted)),
            )
            for wanted in outputs
        )

    def _residuals(
        self, system: System, values: dict[str, Any], stiffness: Array
    ) -> tuple[list[Expression], list[Constraint]]:
        """Add every variable to `values`, and return the equations that are left, and the complements.

        Beyond a bound, the unknown offsets the residual instead (Garcia and Zangwill, 1981).
        """
        offsets, complements = {}, []
        for (index, (position, low, high)), weight in zip(self.bounds.items(), stiffness, strict=True):
            unknown = values[self.variables[position]]
            values[self.variables[position]] = inside = np.minimum(np.maximum(unknown, low), high)
            offsets[index] = weight * (unknown - inside)
            complements.append(
                Constraint(system.equations[index].name, np.maximum(low - unknown, unknown - high))
            )
        left = dict(enumerate(self.separated.residuals))
        for index, name, formula in self._formulas:
            values[name] = _given(values, [formula])[0]
            del left[index]
        residuals = zip(left, _given(values, list(left.values())), strict=True)
        return [each + offsets[index] if index in offsets else each for index, each in residuals], complements


def _symbols(name: str, *shape: int) -> Array:
    """An array of new symbols. The space keeps their names apart from a model's."""
    return np.array([Symbol(f"{name} {index}") for index in range(math.prod(shape))], object).reshape(shape)


def _given(values: dict[str, Any], roots: Sequence[Expression]) -> list[Expression]:
    return substitute(
        roots,
        lambda node: values.get(node.name, node) if isinstance(node, Symbol) and not node.lead else node,
    )


_PERIODS: WeakKeyDictionary[System, Period] = WeakKeyDictionary()


def period_of(system: System) -> Period:
    """Return the system's period, building it only the first time."""
    if system not in _PERIODS:
        _PERIODS[system] = Period(system)
    return _PERIODS[system]
