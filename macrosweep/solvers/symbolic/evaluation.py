"""Expressions, evaluated with NumPy on arrays that broadcast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.expressions import (
    FUNCTIONS,
    NUMPY_NAMES,
    Call,
    Expression,
    Number,
    Symbol,
    call,
    fold,
    walk,
)


def special_function(name: str) -> Callable[..., Array]:
    """Return a function of `scipy.special`, which is imported only when it is called."""

    def function(*arguments: Array) -> Array:
        from scipy import special

        return getattr(special, name)(*arguments)

    return function


def _as_number(comparison: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    return lambda a, b: 1.0 * comparison(a, b)


NUMPY_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, NUMPY_NAMES.get(name, name), None) for name in FUNCTIONS},
    **{name: _as_number(getattr(np, NUMPY_NAMES[name])) for name in ("<", "<=", "==", "!=")},
    "erf": special_function("erf"),
    "normcdf": special_function("ndtr"),
    "normpdf": lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi),
}


class Evaluator:
    """Evaluates some expressions together, computing what they have in common once.

    Each node has only the shape that its symbols give it. So with parameters of shape (batch, 1, 1) and
    today's values of shape (batch, state, 1), only the terms with a lead pay for a third axis.

    Parameters
    ----------
    expressions
        Without `SteadyState` or `Expectation` nodes, as in a `System`.

    Attributes
    ----------
    symbols
        The name and lead of each symbol in them.
    steps, outputs
        Each distinct node after its arguments, as a kind and two details; and where each expression is.
    """

    def __init__(self, expressions: Sequence[Expression]) -> None:
        slots: dict[tuple[str, Any, Any], int] = {}
        slot_of: dict[Expression, int] = {}
        for node in walk(expressions):
            key: tuple[str, Any, Any]
            if isinstance(node, Call):
                key = ("call", node.function, tuple(slot_of[each] for each in node.arguments))
            elif isinstance(node, Symbol):
                key = ("symbol", node.name, node.lead)
            else:
                assert isinstance(node, Number)
                key = ("number", np.float64(node.value), None)
            slot_of[node] = slots.setdefault(key, len(slots))
        self.symbols = [(name, lead) for kind, name, lead in slots if kind == "symbol"]
        self.steps, self.outputs = list(slots), [slot_of[each] for each in expressions]
        last_use = {
            used: slot for (kind, _, inputs), slot in slots.items() if kind == "call" for used in inputs
        }
        # Freeing each array after its last use keeps the work in the cache.
        self._spent: list[list[int]] = [[] for _ in slots]
        for used in last_use.keys() - set(self.outputs):
            self._spent[last_use[used]].append(used)

    def __call__(self, value_of: Callable[[str, int], Array]) -> list[Array]:
        """Return each expression's value, given `value_of(name, lead)`. What is undefined is NaN."""
        values: list[Any] = []
        for (kind, what, inputs), spent in zip(self.steps, self._spent, strict=True):
            if kind == "call":
                values.append(NUMPY_FUNCTIONS[what](*[values[slot] for slot in inputs]))
            else:
                values.append(value_of(what, inputs) if kind == "symbol" else what)
            for slot in spent:
                values[slot] = None
        return [values[slot] for slot in self.outputs]


def sizes(expressions: Sequence[Expression]) -> list[Expression]:
    """Return how large each expression would be if no terms cancelled: its largest term, multiplied out.

    A residual over its size is free of units. A log has size 1 at least: its error is already relative.
    """

    def size(node: Expression, inner: list[Expression]) -> Expression:
        match node:
            case Call("+" | "-"):
                return call("max", *inner)
            case Call("*"):
                return inner[0] * inner[1]
            case Call("/", (_, divisor)):
                return inner[0] / abs(divisor)
            case Call("neg" | "abs"):
                return inner[0]
            case Call("max" | "min", (a, b)):
                first = b <= a if node.function == "max" else a <= b
                # A bound may be infinite, and 0 × ∞ is undefined.
                return first * call("min", inner[0], 1e300) + (1 - first) * call("min", inner[1], 1e300)
            case Call("log"):
                return call("max", abs(node), 1)
            case Call("^", (_, Number(power))) if power >= 1:
                return inner[0] ** power
        return abs(node)

    return fold(expressions, size)
