"""A parsed expression, and the operations that it may hold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.expressions.references import Reference

Kind = Literal["number", "word", "condition"]

ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS = {"abs": np.abs, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
EXTREMES = {"min": np.minimum, "max": np.maximum}
# How each value must compare with the one before it.
TRENDS = {"increasing": ">", "decreasing": "<", "nondecreasing": ">=", "nonincreasing": "<="}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Node(NamedTuple):
    """`op` is an operator, a function, "status", or a "constant", "reference" or "axis" held in `value`."""

    op: str
    kind: Kind
    operands: tuple[Node, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Node]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def uses(self, *ops: str) -> bool:
        return any(node.op in ops for node in self.walk())

    @property
    def references(self) -> list[Reference]:
        """Each stored number that it names, once."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.op == "reference"))


class Claim(NamedTuple):
    """A condition, and the one after `where` that says which points it is about."""

    condition: Node
    scope: Node | None

    @property
    def trend_axes(self) -> list[Axis]:
        nodes = (node for part in self if part for node in part.walk())
        return [node.value for node in nodes if node.op in TRENDS]


class Axis(Protocol):
    """What expressions need of a sweep's axis. `analysis.axes.Axis` says what each member means."""

    @property
    def name(self) -> str: ...
    @property
    def position(self) -> int: ...
    @property
    def values(self) -> Array: ...
    @property
    def numbers(self) -> Array: ...
    @property
    def is_numeric(self) -> bool: ...
    @property
    def lines(self) -> Array: ...
    def parse(self, value: Any) -> Any: ...
    def broadcast(self, values: Array) -> Array: ...
    def to_lines(self, values: Array) -> Array: ...
    def from_lines(self, values: Array) -> Array: ...
