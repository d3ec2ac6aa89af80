"""Evaluate MATLAB's expressions, and assign to its variables."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from lark import Token, Tree

from macrosweep.errors import InputError
from macrosweep.sweeps.dynare.matlab import graph, values
from macrosweep.sweeps.dynare.matlab.functions import operate, transposed, truth
from macrosweep.sweeps.dynare.matlab.graph import Node, Scalar
from macrosweep.sweeps.dynare.matlab.statements import Statement
from macrosweep.sweeps.dynare.matlab.values import EMPTY, Unknown, Value, each, known, matrix, numeric, text
from macrosweep.sweeps.dynare.source import Place

MAX_STEPS = 400_000
CHAINS = ("any", "all", "equality", "comparison", "sum", "product", "power")

# Takes the arguments and the number of results wanted.
Function = Callable[[Sequence[Value], int], Sequence[Value]]
# Every variable, by the number of its scope and its name.
Memory = dict[tuple[int, str], Value]
GLOBAL = -1


class Guard(NamedTuple):
    """The points at which the file stops with an error, or cannot be followed."""

    where: Scalar
    reason: str


@dataclass
class Scope:
    """One call of a function. `returns` holds each `return` that only some points reach."""

    number: int
    functions: dict[str, Statement] = field(default_factory=dict)
    globals: set[str] = field(default_factory=set)
    returns: list[tuple[Scalar, Memory, Place]] = field(default_factory=list)


class Evaluator:
    """The state of a run, and the meaning of expressions in it.

    Attributes
    ----------
    reached
        Which points reach the statement that is being run.
    """

    def __init__(self, place: Place) -> None:
        self.place, self.scope, self.steps = place, Scope(0), 0
        self.memory: Memory = {}
        self.reached: Scalar = True
        self.guards: list[Guard] = []
        self._ends: list[float] = []

    def function(self, name: str) -> Function:
        raise NotImplementedError

    def anonymous(self, names: Sequence[str], body: Tree[Token]) -> Function:
        raise NotImplementedError

    def key(self, name: str) -> tuple[int, str]:
        return GLOBAL if name in self.scope.globals else self.scope.number, name

    def variable(self, name: str) -> Value:
        """Return the variable's value, which may be an `Unknown`, or None if there is no such variable."""
        return self.memory.get(self.key(name))

    def store(self, name: str, value: Value) -> None:
        self.memory[self.key(name)] = value

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS:
            raise self.place.error(f"the calibration takes more than the limit of {MAX_STEPS:,} operations.")

    def fixed(self, number: Scalar) -> Any:
        """Return the value in the file as it stands, and reject the points at which it is another."""
        if fault := graph.baseline_fault(number):
            raise Unknown(fault.reason, fault.place)
        value = graph.baseline_value(number)
        if isinstance(number, Node):
            differs = graph.apply(np.logical_and, self.reached, Node(np.not_equal, number, value))
            reason = "the course of this statement is read for the file's own parameters, and differs here"
            self.guards.append(Guard(differs, f"{self.place}: {reason}"))
        return value

    def attempt(self, compute: Callable[..., Value], *arguments: Any) -> Value:
        """Return what is computed, or else the `Unknown` that says why not."""
        try:
            return compute(*arguments)
        except Unknown as unknown:
            return Unknown(unknown.reason, unknown.place or self.place)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            return Unknown("the sizes, indices or kinds of values here do not fit together", self.place)

    def value(self, tree: Any) -> Value:
        result = known(self.results(tree, 1)[0])
        self.spend(1 if tree.data in ("name", "field") else 1 + math.prod(values.shape(result)))
        return result

    def results(self, tree: Any, wanted: int) -> Sequence[Value]:
        """Evaluate an expression that may be a call with several results, or none."""
        target, arguments = tree.children if tree.data == "call" else (tree, None)
        if target.data == "name" and self.variable(name := target.children[0]) is None:
            if name == "end" and self._ends:
                return [matrix(self._ends[-1])]
            held = self.function(str(name))
        elif arguments is None:
            return [self._plain(tree)]
        elif not callable(held := self.value(target)):
            return [values.selected(held, self._subscripts(held, arguments))]
        return held(
            [self.attempt(self.value, each) for each in arguments.children] if arguments else [], wanted
        )

    def _plain(self, tree: Any) -> Value:
        parts = tree.children
        match tree.data:
            case "number":
                return matrix(float(parts[0].lower().replace("d", "e")))
            case "name":
                return self.variable(parts[0])
            case "string":
                return json.loads(parts[0])
            case kind if kind in CHAINS:
                left = self.value(parts[0])
                for operator, operand in zip(parts[1::2], parts[2::2], strict=True):
                    left = operate(str(operator), left, self.value(operand))
                    self.spend(left.size)
                return left
            case "unary":
                signs = {"-": np.negative, "+": np.positive}
                return each(signs.get(str(parts[0]), np.logical_not), self.value(parts[1]))
            case "either" | "both":
                return matrix(self._short_circuit(parts[::2], settled_by=tree.data == "either"))
            case "transpose":
                return transposed(self.value(parts[0]))
            case "range":
                return self._range([self.fixed(values.scalar(self.value(part))) for part in parts])
            case "matrix":
                rows = [[self.value(element) for element in row.children] for row in parts]
                return values.joined([values.joined(row, axis=1) for row in rows], axis=0)
            case "cell":
                cells = [values.Row(map(self.value, row.children)) for row in parts if row.children]
                return values.joined(cells, axis=0) if cells else ()
            case "contents":
                cell = self.value(parts[0])
                if not isinstance(cell, tuple):
                    raise Unknown("only a cell array takes `{}`")
                (item,) = values.selected(cell, self._subscripts(cell, parts[1]))
                return item
            case "field":
                struct, name = self.value(parts[0]), self._field_name(parts[1])
                return struct[name] if name in struct.keys() else Unknown(f"the field `{name}` is not known")  # noqa: SIM118
            case "handle":
                return self.function(str(parts[0]))
            case "function":
                return self.anonymous(parts[0].children, parts[1])
        raise Unknown("this use of a cell array, `:` or `~` is not read")

    def _short_circuit(self, operands: Sequence[Any], settled_by: bool) -> Scalar:
        outcome = truth(self.value(operands[0]))
        for operand in operands[1:]:
            if outcome is settled_by:
                break
            following = self.condition(operand)
            outcome = graph.choose(outcome, *((True, following) if settled_by else (following, False)))
        return outcome

    def condition(self, tree: Any) -> Scalar:
        outcome = self.attempt(lambda: truth(self.value(tree)))
        return outcome.fault() if isinstance(outcome, Unknown) else outcome

    def _range(self, numbers: Sequence[float]) -> Value:
        first, step, last = numbers if len(numbers) == 3 else (numbers[0], 1.0, numbers[1])
        count = max(math.floor((last - first) / step + 1e-10) + 1, 0)
        values.checked_size(count)
        return matrix(first + step * np.arange(count, dtype=float))

    def _field_name(self, name: Any) -> str:
        return str(name) if isinstance(name, Token) else text(self.value(name))

    def _subscripts(self, held: Value, arguments: Any) -> list[values.Subscript]:
        sizes = values.shape(held) if len(arguments.children) > 1 else [math.prod(values.shape(held))]
        subscripts: list[values.Subscript] = []
        for position, argument in enumerate(arguments.children):
            self._ends.append(float(sizes[position]))
            try:
                index = None if argument.data == "colon" else numeric(self.value(argument))
            finally:
                self._ends.pop()
            subscripts.append(
                None if index is None else values.subscript(np.frompyfunc(self.fixed, 1, 1)(index))
            )
        return subscripts

    def assign(self, target: Any, new: Value) -> None:
        """Assign to a variable or to a part of one. If that fails, what holds the part becomes unknown."""
        if target.data == "name":
            self.store(str(target.children[0]), new)
        elif target.data in ("call", "contents", "field"):
            self.assign(target.children[0], self.attempt(self._with_part, target, new))
        elif target.data != "unused":
            raise self.place.error("syntax error: the left side of `=` must be a variable.")

    def _held(self, target: Any) -> Value:
        """Return what the target of an assignment holds, or None if it is new."""
        if target.data == "field":
            return (self._held(target.children[0]) or {}).get(self._field_name(target.children[1]))
        if target.data == "name" and self.variable(target.children[0]) is None:
            return None
        return self.value(target)

    def _with_part(self, target: Any, new: Value) -> Value:
        held, part = known(self._held(target.children[0])), target.children[1]
        if target.data == "field":
            return ({} if held is None or held is EMPTY else held) | {self._field_name(part): new}
        if target.data == "contents":
            cell = np.fromiter(held or (), dtype=object).reshape(values.shape(held or values.Row()))
            item = np.fromiter([new], dtype=object)[:, None]
            cell = values.replaced(cell, self._subscripts(cell, part), item)
            if 1 not in cell.shape:
                raise Unknown("a cell array is read only if it has one row or one column")
            return (values.Row if len(cell) == 1 else tuple)(cell.flat)
        held = EMPTY if held is None else numeric(held)
        new = matrix(new.fault()) if isinstance(new, Unknown) else numeric(new)
        self.spend(held.size // 100)
        return values.replaced(held, self._subscripts(held, part), new)
