"""Exact derivatives of expressions, taken once by CasADi and evaluated on whole batches."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.expressions import FUNCTIONS, Call, Expression, Number, Symbol, fold

Dated = tuple[str, int]

_CASADI_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(casadi, name, None) for name in FUNCTIONS},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow},
    **{"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne, "neg": operator.neg},
    # At a tie the second argument counts, as in Dynare.
    "max": lambda a, b: casadi.if_else(a > b, a, b),
    "min": lambda a, b: casadi.if_else(a < b, a, b),
    "abs": casadi.fabs,
    "cbrt": lambda x: casadi.sign(x) * casadi.fabs(x) ** (1 / 3),
    "normcdf": lambda x: (1 + casadi.erf(x / math.sqrt(2))) / 2,
    "normpdf": lambda x: casadi.exp(-x * x / 2) / math.sqrt(2 * math.pi),
}


class Derivatives:
    """The values of some expressions, and their derivatives up to an order.

    Parameters
    ----------
    expressions
        Without `SteadyState` or `Expectation` nodes, as in a `System`.
    unknowns
        The name and lead of each symbol to differentiate by.

    Attributes
    ----------
    indices
        For each order k from 0, shape (entry, 1 + k): the expression and the unknowns, in rising order, of
        each derivative that is not identically zero.
    """

    def __init__(self, expressions: Sequence[Expression], unknowns: Sequence[Dated], order: int = 1) -> None:
        inputs = {each: casadi.SX.sym("x") for each in unknowns}
        by = _column(list(inputs.values()))
        entries = [_column(fold(expressions, lambda node, arguments: _translate(node, arguments, inputs)))]
        self.indices = [np.arange(len(expressions))[:, None]]
        for done in range(order):
            jacobian = casadi.jacobian(entries[-1], by)
            rows, columns = (np.array(each, dtype=int) for each in jacobian.sparsity().get_triplet())
            kept = np.flatnonzero(columns >= (self.indices[-1][rows, -1] if done else 0))
            entries.append(casadi.vec(jacobian.nz[kept.tolist()]) if len(kept) else casadi.SX(0, 1))
            self.indices.append(np.column_stack([self.indices[-1][rows[kept]], columns[kept]]))
        self._inputs, self._shape = list(inputs), (len(expressions), len(unknowns))
        self._function = casadi.Function(
            "derivatives", [_column(list(inputs.values()))], [casadi.densify(casadi.vertcat(*entries))]
        )

    def __call__(self, value_of: Callable[[str, int], Array], shape: tuple[int, ...]) -> list[Array]:
        """Return, for each order, the entries that `indices` lists, with shape (*shape, entry).

        `value_of(name, lead)` gives each symbol's values, which broadcast to `shape`.
        """
        arguments = np.empty((*shape, len(self._inputs)))
        for column, each in enumerate(self._inputs):
            arguments[..., column] = value_of(*each)
        ends = np.cumsum([len(each) for each in self.indices])
        results = np.empty((*shape, ends[-1]))
        if results.size:
            batched: Any = self._function.map(math.prod(shape))
            buffer, run = batched.buffer()
            buffer.set_arg(0, arguments.data)
            buffer.set_res(0, results.data)
            run()
        return np.split(results, ends[:-1], axis=-1)

    def jacobian(self, entries: Array) -> Array:
        """Spread first derivatives of shape (..., entry) into (..., expression, unknown)."""
        dense = np.zeros((*entries.shape[:-1], *self._shape))
        dense[..., self.indices[1][:, 0], self.indices[1][:, 1]] = entries
        return dense


def _column(entries: list[Any]) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *entries)


def _translate(node: Expression, arguments: list[Any], inputs: dict[Dated, Any]) -> Any:
    if isinstance(node, Number):
        return casadi.SX(node.value)
    if isinstance(node, Symbol):
        if (node.name, node.lead) not in inputs:
            inputs[node.name, node.lead] = casadi.SX.sym("x")
        return inputs[node.name, node.lead]
    assert isinstance(node, Call)
    if node.function == "^" and not arguments[1].is_constant():
        return _power(*arguments)
    return _CASADI_FUNCTIONS[node.function](*arguments)


def _power(base: Any, exponent: Any) -> Any:
    """At a base of zero and a small whole exponent, the power rule would give 0 × ∞ for a derivative of 0."""
    whole = [casadi.logic_and(base == 0, exponent == power) for power in range(3)]
    is_special = whole[0] + whole[1] + whole[2]
    special = whole[0] + whole[1] * base + whole[2] * base * base
    return special + (1 - is_special) * (base + is_special) ** exponent
