"""Arithmetic and conditions on a sweep's results. Text becomes a tree of nodes; nothing is executed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.schema import Layout
from macrosweep.sweeps.analysis.axes import Axes
from macrosweep.sweeps.analysis.references import SLOPE, array_names, labels_of, parse_reference

MAX_LENGTH = 2000
MAX_TOKENS = 200

Kind = Literal["number", "word", "condition"]

ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS = {"abs": np.abs, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
EXTREMES = {"min": np.minimum, "max": np.maximum}
# How each value must compare with the one before it.
TRENDS = {"increasing": ">", "decreasing": "<", "nondecreasing": ">=", "nonincreasing": "<="}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+)*)
      | (?P<word>"[^"]*"|'[^']*')
      | (?P<symbol>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "=": "==", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*"}
_KIND_NAMES = {"number": "a number", "word": "a word", "condition": "a condition"}


@dataclass(frozen=True)
class Node:
    """`op` is an operator, a function, or a leaf: "constant", "reference" or "axis", held in `value`."""

    op: str
    kind: Kind
    operands: tuple[Node, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Node]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


def parse_quantity(text: str, layout: Layout, axes: Axes) -> Node:
    """Parse a number at each point, such as `cycle.v.std / cycle.u.std`."""
    return _Parser(text, layout, axes).whole(lambda parser: parser.expect("number", parser.either()))


def parse_claim(text: str, layout: Layout, axes: Axes) -> tuple[Node, Node | None]:
    """Parse `CONDITION` or `CONDITION where CONDITION` into the claim and its scope."""
    return _Parser(text, layout, axes).whole(_Parser.claim)


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, layout: Layout, axes: Axes) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"An expression can have at most {MAX_LENGTH:,} characters.")
        self.text, self.layout, self.axes, self.at = text, layout, axes, 0
        self.tokens = [(each.lastgroup, _SPELLINGS.get(each[0], each[0])) for each in _TOKEN.finditer(text)]
        if len(self.tokens) > MAX_TOKENS:
            raise InputError(f"An expression can have at most {MAX_TOKENS} names, numbers and signs.")

    def whole(self, rule: Callable[[_Parser], Any]) -> Any:
        try:
            result = rule(self)
            if self.at < len(self.tokens):
                raise self.unexpected("an operator or the end")
        except RecursionError:
            raise InputError(f"In {self.text[:200]!r}: the brackets are nested too deeply.") from None
        except InputError as error:
            if str(error).startswith(repr(self.text)):
                raise
            raise InputError(f"In {self.text[:200]!r}: {error}") from None
        return result

    def take(self, *wanted: str) -> str | None:
        if self.at < len(self.tokens) and self.tokens[self.at][1] in wanted:
            self.at += 1
            return self.tokens[self.at - 1][1]
        return None

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.tokens[self.at][1]) if self.at < len(self.tokens) else "the end"
        after = f" after {self.tokens[self.at - 1][1]!r}" if self.at else ""
        hint = " Write decimals with a point." if found == "','" else ""
        return InputError(f"expected {wanted}{after}, but found {found}.{hint}")

    def expect(self, kind: Kind, node: Node) -> Node:
        if node.kind != kind:
            hint = " Compare it with something, as in `ergodic.u.mean > 0.05`." if kind == "condition" else ""
            raise InputError(f"expected {_KIND_NAMES[kind]}, but found {_KIND_NAMES[node.kind]}.{hint}")
        return node

    def apply(self, op: str, kind: Kind, *operands: Node) -> Node:
        return Node(op, kind, tuple(self.expect(kind, operand) for operand in operands))

    def chain(self, operand: Callable[[], Node], kind: Kind, *operators: str) -> Node:
        node = operand()
        while op := self.take(*operators):
            node = self.apply(op, kind, node, operand())
        return node

    def claim(self) -> tuple[Node, Node | None]:
        claim = self.expect("condition", self.either())
        return claim, self.expect("condition", self.either()) if self.take("where") else None

    def either(self) -> Node:
        return self.chain(self.both, "condition", "or")

    def both(self) -> Node:
        return self.chain(self.negation, "condition", "and")

    def negation(self) -> Node:
        return self.apply("not", "condition", self.negation()) if self.take("not") else self.comparison()

    def comparison(self) -> Node:
        left, links = self.total(), []
        while op := self.take(*COMPARISONS):
            right = self.total()
            links.append(self.compare(op, left, right))
            left = right
        return reduce(lambda a, b: Node("and", "condition", (a, b)), links) if links else left

    def compare(self, op: str, left: Node, right: Node) -> Node:
        if "word" not in (left.kind, right.kind):
            return Node(op, "condition", (self.expect("number", left), self.expect("number", right)))
        axis, word = (left, right) if left.op == "axis" else (right, left)
        if op not in ("==", "!=") or (axis.op, axis.kind, word.op) != ("axis", "word", "constant"):
            raise InputError(
                'words compare only with an axis of words, by == or !=, as in matching == "ces".'
            )
        return Node(op, "condition", (axis, Node("constant", "word", value=axis.value.parse(word.value))))

    def total(self) -> Node:
        return self.chain(self.product, "number", "+", "-")

    def product(self) -> Node:
        return self.chain(self.signed, "number", "*", "/")

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            return self.apply(sign, "number", Node("constant", "number", value=0.0), self.signed())
        base = self.atom()
        return self.apply("^", "number", base, self.signed()) if self.take("^") else base

    def atom(self) -> Node:
        if self.take("("):
            return self.closed(self.either())
        if self.at == len(self.tokens) or self.tokens[self.at][0] == "symbol":
            raise self.unexpected("a number or a name")
        group, token = self.tokens[self.at]
        self.at += 1
        if group == "number":
            if not math.isfinite(float(token)):
                raise InputError(f"{token} is too large.")
            return Node("constant", "number", value=float(token))
        if group == "word" or token.casefold() in ("true", "false"):
            return Node("constant", "word", value=token[1:-1] if group == "word" else token.casefold())
        return self.call(token) if self.take("(") else self.name(token)

    def closed(self, node: Node) -> Node:
        if not self.take(")"):
            raise self.unexpected("')'")
        return node

    def call(self, function: str) -> Node:
        known = [*FUNCTIONS, *EXTREMES, *TRENDS]
        if function not in known:
            raise InputError(f"there is no function {function!r}. {suggest(function, known)}")
        operands = [self.either()]
        if function in TRENDS:
            return self.closed(self.trend(function, operands[0]))
        while function in EXTREMES and self.take(","):
            operands.append(self.either())
        if function in EXTREMES and len(operands) < 2:
            raise InputError(
                f"{function} compares two or more numbers at each point, as in {function}(a, b)."
            )
        return self.closed(self.apply(function, "number", *operands))

    def trend(self, function: str, quantity: Node) -> Node:
        if not self.take(",") or self.at == len(self.tokens):
            raise InputError(f"{function} takes a number and an axis: {function}(cycle.u.std, benefit).")
        axis = self.axes.named(self.tokens[self.at][1].strip("'\""))
        self.at += 1
        if not axis.lines.size:
            raise InputError(
                f"no two points differ in {axis.name} alone, so nothing can be {function} in it. "
                "Give it several values under [grid]."
            )
        return Node(function, "condition", (self.expect("number", quantity),), axis)

    def name(self, token: str) -> Node:
        if token in self.axes:
            axis = self.axes[token]
            return Node("axis", "number" if axis.is_numeric else "word", value=axis)
        if "." not in token and token not in (*self.layout.arrays, SLOPE):
            token = f"parameters.{self.parameter(token)}"
        return Node("reference", "number", value=parse_reference(token, self.layout))

    def parameter(self, token: str) -> str:
        parameters, variables = (
            labels_of(self.layout, dim) if dim in self.layout.coords else []
            for dim in ("parameter", "variable")
        )
        if token in parameters:
            return token
        if token in variables:
            raise InputError(f"say which statistic of {token}: steady_state.{token} or ergodic.{token}.mean.")
        for axis in self.axes.values():
            if not axis.is_numeric and token in axis.values.tolist():
                raise InputError(f'put the word in quotes: {axis.name} == "{token}".')
        known = dict.fromkeys([*self.axes, *array_names(self.layout), *parameters])
        raise InputError(f"there is no axis, array or parameter {token!r}. {suggest(token, known)}")
