"""One period as programs for the kernel.

A variable x enters the polynomials *curved*, as log(1 + κ (x − x̄))/κ, where x̄ is its steady state. The
curvature κ is 1/x̄ for a log and 0 for a level, so no first-order slope changes. Expectations are alike.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from operator import mul, sub
from typing import Any, NamedTuple

import numpy as np

from macrosweep.solvers.equations.projection.period.constraints import Constraint, kinks, numbered
from macrosweep.solvers.equations.projection.period.expectations import Separated
from macrosweep.solvers.equations.projection.period.inputs import Program
from macrosweep.solvers.equations.projection.period.ordering import ordered
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.expressions import ONE, Expression, Number, Symbol, call, substitute
from macrosweep.solvers.symbolic.registers import Registers
from macrosweep.solvers.symbolic.tangents import Tangents, combined, tangents

ZERO = Number(0.0)


class Bound(NamedTuple):
    position: int
    low: float
    high: float


class Constants(NamedTuple):
    """What a program needs besides the parameters: arrays of symbols here, and of numbers in a rule.

    Attributes
    ----------
    rest, curvature
        Of the variables, and then of the expectations.
    guess, means
        The first-order slopes of the unknowns, and the means of the innovations.
    stiffness
        For each complement, how far a residual is offset for a unit beyond the bound.
    """

    rest: Array
    curvature: Array
    guess: Array
    means: Array
    stiffness: Array


class Response(NamedTuple):
    """The outputs of `fitting`: arrays of expressions here, and with further axes of numbers in a fit.

    Attributes
    ----------
    integrands, unknowns, arguments
        Their values. The arguments are curved.
    jacobian, by_fitted, by_unknowns
        The residuals' derivatives by the unknowns and by the fitted expectations, and the integrands' by the
        unknowns.
    direct
        The integrands' derivatives by the fitted expectations, at the entries that are not always zero.
    """

    integrands: Array
    unknowns: Array
    arguments: Array
    jacobian: Array
    by_fitted: Array
    by_unknowns: Array
    direct: Array


class Programs:
    """Compile a period.

    Attributes
    ----------
    simulating, fitting
        One gives the variables and then each constraint's excess, and the other a flattened `Response`.
    shapes, direct
        The shape of each part of a response, and the row and column of each entry of its `direct`.
    unknowns, constraints, registers
        The names of the variables that Newton's method seeks, the kinks, and where everything is kept.
    """

    def __init__(self, system: System, model: Separated, bounds: Mapping[int, Bound]) -> None:
        self._system, self._model = system, model
        bounded = {index: model.variables[each.position] for index, each in bounds.items()}
        self.unknowns, formulas = ordered(model, bounded)
        count, given = (
            len(model.variables) + len(model.expectations),
            len(system.states) + len(system.innovations),
        )
        shapes = ((count,), (count,), (len(self.unknowns), given), (len(system.innovations),), (len(bounds),))
        self._constants = Constants(*map(_symbols, Constants._fields, shapes))
        self._sought, self._fitted = (
            _symbols("unknown", (len(self.unknowns),)),
            _symbols("fitted", (len(model.expectations),)),
        )
        self._values: dict[str, Any] = dict(zip(self.unknowns, self._sought, strict=True))
        for at, each in enumerate(model.expectations):
            self._values[each.name] = self._level(self._fitted[at], len(model.variables) + at)
        residuals, complements = self._complemented(bounds)
        for index, name, formula in formulas:
            self._values[name] = self._today([formula])[0]
            del residuals[index]
        self.constraints = numbered([*complements, *kinks(system, model)])
        self._compile(self._today(list(residuals.values())))

    def unpacked(self, outputs: Array) -> Response:
        """Split the outputs of `fitting`, of shape (output, ...)."""
        parts = np.split(outputs, np.cumsum([math.prod(each) for each in self.shapes[:-1]]))
        return Response(
            *(
                part.reshape(*shape, *outputs.shape[1:])
                for part, shape in zip(parts, self.shapes, strict=True)
            )
        )

    def _complemented(self, bounds: Mapping[int, Bound]) -> tuple[dict[int, Expression], list[Constraint]]:
        """Beyond a bound, an unknown moves the residual, not its variable (Garcia and Zangwill, 1981)."""
        residuals, complements = dict(enumerate(self._model.residuals)), []
        for (index, (position, low, high)), stiffness in zip(
            bounds.items(), self._constants.stiffness, strict=True
        ):
            name = self._model.variables[position]
            unknown = self._values[name]
            self._values[name] = np.minimum(np.maximum(unknown, low), high)
            residuals[index] += stiffness * (unknown - Symbol(name))
            complements.append(
                Constraint(self._system.equations[index].name, np.maximum(low - unknown, unknown - high))
            )
        return residuals, complements

    def _compile(self, residuals: list[Expression]) -> None:
        model, values = self._model, self._values
        arguments = [self._curved(values[name], model.variables.index(name)) for name in model.arguments]
        response, moving, slopes = self._response(residuals, arguments)
        self.shapes = [each.shape for each in response]
        simulated = [
            *(values[name] for name in model.variables),
            *self._today([each.excess for each in self.constraints]),
        ]
        fitted = [each for part in response for each in part.flat]
        lagged, innovations = (
            [Symbol(name, -1) for name in model.lagged],
            list(map(Symbol, self._system.innovations)),
        )
        guesses, system = self._guesses(lagged, innovations), [*residuals, *response.jacobian.flat]
        roots = [*guesses, *residuals, *simulated, *fitted]
        constants = [each for group in self._constants for each in group.flat]
        self.registers = registers = Registers(
            constants, lagged + innovations, [*self._sought, *self._fitted, *slopes.flat], roots
        )
        named: dict[str, Any] = {
            **{
                "lagged": lagged,
                "innovations": innovations,
                "unknowns": self._sought,
                "fitted": self._fitted,
            },
            **{"slopes": slopes, "guess": guesses, "arguments": arguments, "residuals": residuals},
            **{"jacobian": response.jacobian, "carried": [values[name] for name in model.lagged]},
        }
        self.simulating, self.fitting = (
            Program(
                registers.size,
                registers.steps(roots, 0),
                registers.steps([*guesses, *arguments, *system, *outputs], 1),
                registers.steps(arguments, 2),
                registers.steps(system, 2, arguments),
                registers.steps(outputs, 2, arguments),
                moving=moving,
                outputs=registers.of(outputs),
                **{name: registers.of(nodes) for name, nodes in named.items()},
            )
            for outputs in (simulated, fitted)
        )

    def _response(
        self, residuals: list[Expression], arguments: list[Expression]
    ) -> tuple[Response, Array, Array]:
        """Also return which arguments the unknowns move, and symbols for the fitted slopes by those."""
        seeds: dict[Expression, Tangents] = {each: {each: ONE} for each in self._sought}
        moves = tangents(arguments, seeds)
        moving = np.flatnonzero([len(each) for each in moves])
        slopes = _symbols("slope", (len(self._fitted), len(moving)))
        for each, row in zip(self._fitted, slopes, strict=True):
            seeds[each] = {each: ONE} | combined(zip(row, (moves[at] for at in moving), strict=True))
        integrands, directions = self._today(self._model.integrands), [*self._sought, *self._fitted]
        entries = [
            row.get(each, ZERO) for row in tangents(residuals + integrands, seeds) for each in directions
        ]
        matrix, count = np.array(entries, object).reshape(len(directions), len(directions)), len(residuals)
        self.direct = np.nonzero(matrix[count:, count:] != np.array(ZERO))
        blocks = matrix[:count, :count], matrix[:count, count:], matrix[count:, :count]
        values = np.array(integrands, object), self._sought, np.array(arguments, object)
        return Response(*values, *blocks, matrix[count:, count:][self.direct]), moving, slopes

    def _guesses(self, lagged: list[Symbol], innovations: list[Symbol]) -> list[Expression]:
        """The unknowns to first order, in the curved variables."""
        given = [
            *map(self._curved, lagged, self._system.states.tolist()),
            *map(sub, innovations, self._constants.means),
        ]
        return [
            self._level(sum(map(mul, slopes, given), ZERO), self._model.variables.index(name))
            for name, slopes in zip(self.unknowns, self._constants.guess, strict=True)
        ]

    def _curved(self, value: Any, position: int) -> Expression:
        return call("curve", value - self._constants.rest[position], self._constants.curvature[position])

    def _level(self, value: Any, position: int) -> Any:
        return self._constants.rest[position] + call("uncurve", value, self._constants.curvature[position])

    def _today(self, roots: Sequence[Expression]) -> list[Expression]:
        """Put in what is known of today's variables."""

        def known(node: Expression) -> Any:
            return self._values.get(node.name, node) if isinstance(node, Symbol) and not node.lead else node

        return substitute(roots, known)


def _symbols(name: str, shape: tuple[int, ...]) -> Array:
    """An array of new symbols. The space keeps their names apart from a model's."""
    return np.array([Symbol(f"{name} {index}") for index in range(math.prod(shape))], object).reshape(shape)
