"""From expressions to the kernel's steps, with exact derivatives.

CasADi's derivatives do not serve here. They take a second power for each power, which doubles a period's
cost, and give NaN where a constraint holds a variable at zero and a root of it has no slope.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.equations.evaluation import Evaluator
from macrosweep.solvers.equations.expressions import Call, Expression, Number, Symbol, call, fold
from macrosweep.solvers.equations.projection.period.expectations import ONE
from macrosweep.solvers.equations.projection.period.inputs import OPERATIONS
from macrosweep.solvers.parameters import Array

# An expression's derivative in each direction that moves it.
Tangents = dict[Hashable, Expression]
_MINUS_ONE = Number(-1.0)


def _chain(left: Expression, right: Expression) -> Expression:
    return right if left is ONE else left if right is ONE else call("chain", left, right)


def _power(y: Any, base: Any, exponent: Any) -> tuple[Any, Any]:
    by_base = 2 * base if isinstance(exponent, Number) and exponent.value == 2 else _chain(y, exponent / base)
    return by_base, _chain(y, np.log(base))


# The derivatives by each argument, given the value and the arguments. Steps have none.
_PARTIALS: dict[str, Callable[..., Any]] = {
    "+": lambda y, a, b: (ONE, ONE),
    "-": lambda y, a, b: (ONE, _MINUS_ONE),
    "*": lambda y, a, b: (b, a),
    "/": lambda y, a, b: (1 / b, y * (-1 / b)),
    "^": _power,
    "max": lambda y, a, b: (b <= a, a < b),
    "min": lambda y, a, b: (a <= b, b < a),
    "neg": lambda y, x: [_MINUS_ONE],
    "abs": lambda y, x: [1 - 2 * (x < 0)],
    "exp": lambda y, x: [y],
    "expm1": lambda y, x: [1 + y],
    "log": lambda y, x: [1 / x],
    "curve": lambda y, x, curvature: (1 / (1 + curvature * x), ONE),
    "uncurve": lambda y, x, curvature: (1 + curvature * y, ONE),
    "log1p": lambda y, x: [1 / (1 + x)],
    "sqrt": lambda y, x: [0.5 / y],
    "cbrt": lambda y, x: [1 / (3 * y * y)],
    "erf": lambda y, x: [2 / math.sqrt(math.pi) * np.exp(-x * x)],
    "normcdf": lambda y, x: [call("normpdf", x)],
    "normpdf": lambda y, x: [-x * y],
    "sin": lambda y, x: [np.cos(x)],
    "cos": lambda y, x: [-np.sin(x)],
    "tan": lambda y, x: [1 + y * y],
    "asin": lambda y, x: [1 / np.sqrt(1 - x * x)],
    "acos": lambda y, x: [-1 / np.sqrt(1 - x * x)],
    "atan": lambda y, x: [1 / (1 + x * x)],
    "sinh": lambda y, x: [np.cosh(x)],
    "cosh": lambda y, x: [np.sinh(x)],
    "tanh": lambda y, x: [1 - y * y],
    "asinh": lambda y, x: [1 / np.sqrt(x * x + 1)],
    "acosh": lambda y, x: [1 / np.sqrt(x * x - 1)],
    "atanh": lambda y, x: [1 / (1 - x * x)],
}


def combined(parts: Iterable[tuple[Expression, Tangents]]) -> Tangents:
    """Apply the chain rule to pairs of a partial derivative and its argument's tangents."""
    total: Tangents = {}
    for partial, moves in parts:
        for direction, tangent in moves.items():
            if direction not in total:
                total[direction] = _chain(partial, tangent)
            elif partial is _MINUS_ONE:
                total[direction] -= tangent
            else:
                total[direction] += _chain(partial, tangent)
    return total


def tangents(roots: Sequence[Expression], seeds: Mapping[Expression, Tangents]) -> list[Tangents]:
    """Differentiate forwards, given the tangents of some symbols."""

    def differentiate(node: Expression, inner: list[Tangents]) -> Tangents:
        if isinstance(node, Call) and node.function in _PARTIALS and any(inner):
            return combined(zip(_PARTIALS[node.function](node, *node.arguments), inner, strict=True))
        return seeds.get(node, {})

    return fold(roots, differentiate)


class Registers:
    """A register for each distinct node of some expressions, and the steps that fill them.

    Parameters
    ----------
    constants, given, moving
        The symbols that stay as they are, that change each period, and that change with each trial.
    roots
        The expressions to compute. Their other symbols are parameters.

    Attributes
    ----------
    size
        The number of registers.
    parameters, numbers
        The names and the numbers whose registers follow those of `constants`, in this order.
    """

    def __init__(
        self,
        constants: Sequence[Symbol],
        given: Sequence[Symbol],
        moving: Sequence[Symbol],
        roots: Sequence[Expression],
    ) -> None:
        leaves = [*constants, *given, *moving]
        found = Evaluator([*leaves, *roots]).steps[len(leaves) :]
        self.parameters: list[str] = [name for kind, name, _ in found if kind == "symbol"]
        self.numbers: list[float] = [number for kind, number, _ in found if kind == "number"]
        fixed = [*constants, *map(Symbol, self.parameters), *map(Number, self.numbers)]
        nodes = [*fixed, *given, *moving, *roots]
        evaluator = Evaluator(nodes)
        self._register = dict(zip(nodes, evaluator.outputs, strict=True))
        self._steps, self.size = evaluator.steps, len(evaluator.steps)
        self._pace = [0] * len(fixed) + [1] * len(given) + [2] * len(moving)
        for _, _, inputs in self._steps[len(self._pace) :]:
            self._pace.append(max(self._pace[each] for each in inputs))

    def of(self, nodes: Sequence[Expression] | Array) -> Array:
        """Return the registers of some symbols or roots, in their shape."""
        given = np.array(nodes, object)
        return np.array([self._register[each] for each in given.flat], dtype=np.intp).reshape(given.shape)

    def steps(self, roots: Sequence[Expression], pace: int, done: Sequence[Expression] = ()) -> Array:
        """Return the steps that `roots` need and `done` do not: once (0), by period (1) or by trial (2)."""
        steps, depth = [], [0] * self.size
        for register in sorted(self._needed(roots) - self._needed(done)):
            kind, function, inputs = self._steps[register]
            if kind == "call" and self._pace[register] == pace:
                depth[register] = 1 + max(depth[each] for each in inputs)
                steps.append((OPERATIONS.index(function), register, inputs[0], inputs[-1]))
        # Neighbours that do not wait for each other, and are of one kind, run twice as fast.
        steps.sort(key=lambda step: (depth[step[1]], step[0]))
        return np.array(steps, dtype=np.intp).reshape(-1, 4)

    def _needed(self, roots: Sequence[Expression]) -> set[int]:
        needed = {self._register[each] for each in roots}
        for register in reversed(range(self.size)):
            kind, _, inputs = self._steps[register]
            if kind == "call" and register in needed:
                needed.update(inputs)
        return needed
