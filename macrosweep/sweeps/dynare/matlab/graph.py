"""The arithmetic of a calibration, recorded once as a graph and repeated for each batch of points.

A number that depends on no parameter is a plain float or bool. Any other is a `Node`. What could not be
worked out is a `Fault`, which spreads to whatever uses it, so that it matters only if the model does.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.dynare.source import Place

_serials = itertools.count()


class Result(NamedTuple):
    """A node's value at each point, and the `Fault` or None of each point, if any point has one."""

    value: Any
    faults: Array | None = None


class Node:
    """A function of other numbers. `baseline` is its result in the file as it stands, as a batch of one."""

    operations = 1

    def __init__(self, function: Callable[..., Array], *arguments: Scalar) -> None:
        self.function, self.arguments, self.serial = function, arguments, next(_serials)
        self.baseline = self.compute([baseline(each) for each in arguments], 1)

    def compute(self, arguments: Sequence[Result], count: int) -> Result:
        faults = None
        for each in arguments:
            faults = _first(faults, each.faults)
        return Result(self.function(*(_number(each.value) for each in arguments)), faults)


Scalar = float | bool | Node
Results = Callable[[Scalar], Result]


class Fault(Node):
    """A number that could not be worked out. `missing` names a parameter that only lacks a value."""

    def __init__(self, reason: str, place: Place, missing: str | None = None) -> None:
        self.reason, self.place, self.missing = reason, place, missing
        super().__init__(np.asarray)

    def compute(self, arguments: Sequence[Result], count: int) -> Result:
        return Result(np.full(count, np.nan), np.full(count, self, dtype=object))

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}"


class Choice(Node):
    """The second argument where the first holds, and the third elsewhere."""

    def __init__(self, condition: Node, then: Scalar, otherwise: Scalar) -> None:
        super().__init__(np.where, condition, then, otherwise)

    def compute(self, arguments: Sequence[Result], count: int) -> Result:
        condition, then, otherwise = arguments
        faults = condition.faults
        if then.faults is not None or otherwise.faults is not None:
            chosen = np.where(condition.value, np.asarray(then.faults), np.asarray(otherwise.faults))
            faults = _first(faults, chosen if chosen.astype(bool).any() else None)
        return Result(np.where(condition.value, then.value, otherwise.value), faults)


class Input(Node):
    """A place where a given value can replace the one that the file computes."""

    def __init__(self, name: str, default: Scalar) -> None:
        self.name, self.default = name, default
        super().__init__(np.asarray, default)

    def compute(self, arguments: Sequence[Result], count: int) -> Result:
        return Result(np.full(count, real(arguments[0])), arguments[0].faults)


def real(result: Result) -> Array:
    """Return the values as floats, with NaN for those that are complex or have a fault."""
    value, faults = result
    if np.iscomplexobj(value):
        value = np.where(value.imag == 0, value.real, np.nan)
    return np.asarray(value if faults is None else np.where(faults.astype(bool), np.nan, value), dtype=float)


def _number(value: Any) -> Any:
    """MATLAB does arithmetic on true and false, where NumPy would do logic."""
    return value * 1.0 if getattr(value, "dtype", type(value)) == bool else value  # noqa: E721


def _first(faults: Array | None, others: Array | None) -> Array | None:
    if faults is None or others is None or faults is others:
        return others if faults is None else faults
    return np.where(faults.astype(bool), faults, others)


def baseline(number: Scalar) -> Result:
    return number.baseline if isinstance(number, Node) else Result(number)


def baseline_fault(number: Scalar) -> Fault | None:
    faults = baseline(number).faults
    return None if faults is None else faults[0]


def baseline_value(number: Scalar) -> Any:
    return number.baseline.value[0].item() if isinstance(number, Node) else number


def apply(function: Callable[..., Any], *arguments: Scalar) -> Scalar:
    """Apply a NumPy function: now to constants, and otherwise to each batch."""
    if any(isinstance(each, Node) for each in arguments):
        return Node(function, *arguments)
    return function(*map(np.float64, arguments)).item()  # type: ignore[arg-type]


def choose(condition: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    if not isinstance(condition, Node):
        return then if condition else otherwise
    return then if then == otherwise else Choice(condition, then, otherwise)


def ancestors(numbers: Iterable[Scalar], through: Callable[[Node], bool] = bool) -> list[Node]:
    """Return the nodes that these depend on, themselves included, in the order that they were made."""
    found, waiting = set(), list(numbers)
    while waiting:
        node = waiting.pop()
        if isinstance(node, Node) and node not in found:
            found.add(node)
            waiting += node.arguments if through(node) else ()
    return sorted(found, key=lambda node: node.serial)


def evaluate(nodes: Iterable[Node], given: Mapping[Node, Array], count: int) -> Results:
    """Compute nodes in order, with some values given, and return a function that looks up the results."""
    results: dict[Scalar, Result] = {node: Result(value) for node, value in given.items()}

    def result(number: Scalar) -> Result:
        return results[number] if isinstance(number, Node) else Result(number)

    for node in nodes:
        if node not in given:
            results[node] = node.compute([result(each) for each in node.arguments], count)
    return result
