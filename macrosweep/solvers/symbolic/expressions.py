"""The expressions that equations are made of. Subtrees may be shared, so nodes compare by identity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Each function's number of arguments. Comparisons give 0 or 1; the normal is the standard one.
FUNCTIONS = {
    **dict.fromkeys(("+", "-", "*", "/", "^", "<", "<=", "==", "!=", "max", "min"), 2),
    **dict.fromkeys(("neg", "exp", "log", "sqrt", "cbrt", "abs", "sign", "erf", "normcdf", "normpdf"), 1),
    **dict.fromkeys(("expm1", "log1p"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
}
# NumPy's names for them, where they differ.
NUMPY_NAMES = {
    **{"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power", "neg": "negative"},
    **{"<": "less", "<=": "less_equal", "==": "equal", "!=": "not_equal"},
    **{"max": "maximum", "min": "minimum", "abs": "absolute"},
    **{"a" + name: "arc" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_FROM_NUMPY = {NUMPY_NAMES.get(name, name): name for name in FUNCTIONS}


def _operator(function: str, reflected: bool = False) -> Callable[[Expression, Expression | float], Call]:
    return lambda self, other: call(function, other, self) if reflected else call(function, self, other)


class Expression:
    """A node of an equation.

    Arithmetic, inequalities and NumPy's elementary functions build larger ones, so an equation is plain
    Python: `np.log(z) - rho * np.log(z(-1))`. Only `==` keeps its usual meaning, identity.
    """

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __pow__, __rpow__ = _operator("^"), _operator("^", reflected=True)
    __lt__, __gt__ = _operator("<"), _operator("<", reflected=True)
    __le__, __ge__ = _operator("<="), _operator("<=", reflected=True)
    __and__ = __rand__ = _operator("*")
    __or__ = __ror__ = _operator("max")

    # To NumPy an expression is one number, so that code which was written for arrays can be traced.
    shape, dtype = (), np.dtype(object)

    def __neg__(self) -> Call:
        return call("neg", self)

    def __abs__(self) -> Call:
        return call("abs", self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> Any:
        if method != "__call__" or ufunc.__name__ not in _FROM_NUMPY:
            return NotImplemented
        build = partial(call, _FROM_NUMPY[ufunc.__name__])
        if any(isinstance(each, np.ndarray) and each.ndim and each.dtype == object for each in inputs):
            return np.frompyfunc(build, len(inputs), 1)(*map(np.asarray, inputs))
        return build(*inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, named: Any) -> Call:
        """Only the interpreter knows "where", so it is for traced code and not for a model's equations."""
        return call("where", *arguments) if function is np.where and len(arguments) == 3 else NotImplemented

    def __call__(self, lead: int) -> Expression:
        """Date a variable or an innovation `lead` periods later: `k(-1)`, `c(+1)`."""
        raise TypeError("Only a variable or an innovation can be dated.")


@dataclass(frozen=True, eq=False)
class Number(Expression):
    value: float


@dataclass(frozen=True, eq=False)
class Symbol(Expression):
    """A parameter, or a variable or an innovation `lead` periods ahead (behind, if negative)."""

    name: str
    lead: int = 0

    def __call__(self, lead: int) -> Symbol:
        return Symbol(self.name, self.lead + lead)


@dataclass(frozen=True, eq=False)
class Call(Expression):
    """One of `FUNCTIONS`, applied."""

    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class SteadyState(Expression):
    """The argument's value in the steady state without shocks."""

    argument: Expression


@dataclass(frozen=True, eq=False)
class Expectation(Expression):
    """The argument's expectation, given what is known `lead` periods ahead (behind, if negative)."""

    lead: int
    argument: Expression


ONE = Number(1.0)


def symbols(names: str) -> tuple[Symbol, ...]:
    """Make a symbol of each word: `c, k, beta = symbols("c k beta")`."""
    return tuple(Symbol(name) for name in names.split())


def as_expression(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else Number(float(value))


def call(function: str, *arguments: Expression | float) -> Call:
    """Apply one of `FUNCTIONS` to expressions or numbers."""
    return Call(function, tuple(map(as_expression, arguments)))


def children(node: Expression) -> tuple[Expression, ...]:
    if isinstance(node, Call):
        return node.arguments
    return (node.argument,) if isinstance(node, SteadyState | Expectation) else ()


def with_children(node: Expression, arguments: Sequence[Expression]) -> Expression:
    """Return the node with other children, or itself if they are the same."""
    if tuple(arguments) == children(node):
        return node
    if isinstance(node, Call):
        return Call(node.function, tuple(arguments))
    return Expectation(node.lead, *arguments) if isinstance(node, Expectation) else SteadyState(*arguments)


def walk(roots: Iterable[Expression]) -> Iterator[Expression]:
    """Yield each node once, after its children. There is no recursion, so a long sum does no harm."""
    seen: set[Expression] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(children(node)))


def fold(roots: Sequence[Expression], combine: Callable[[Expression, list[T]], T]) -> list[T]:
    """Compute `combine(node, its children's results)` for each node, and return the roots' results."""
    results: dict[Expression, T] = {}
    for node in walk(roots):
        results[node] = combine(node, [results[child] for child in children(node)])
    return [results[root] for root in roots]


def substitute(roots: Sequence[Expression], change: Callable[[Expression], Expression]) -> list[Expression]:
    """Rebuild expressions from the leaves up, passing each node through `change`."""
    return fold(roots, lambda node, arguments: change(with_children(node, arguments)))
