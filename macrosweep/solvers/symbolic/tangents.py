"""Exact derivatives of expressions, for the interpreter to run.

CasADi's derivatives do not serve here. They take a second power for each power, which doubles a period's
cost, and give NaN where a constraint holds a variable at zero and a root of it has no slope.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.symbolic.expressions import ONE, Call, Expression, Number, call, fold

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
