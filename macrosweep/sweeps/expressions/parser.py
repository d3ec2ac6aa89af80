"""Arithmetic and conditions on a sweep's results. Text becomes a tree of nodes; nothing is executed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown, suggest
from macrosweep.schema import Layout, Status, start_name
from macrosweep.sweeps.expressions.references import SLOPE, array_names, labels_of, parse_reference
from macrosweep.sweeps.expressions.responses import SUMMARIES
from macrosweep.sweeps.expressions.tree import (
    COMPARISONS,
    EXTREMES,
    FUNCTIONS,
    TRENDS,
    Axis,
    Claim,
    Kind,
    Node,
)

MAX_LENGTH = 2000
MAX_TOKENS = 200

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+)*)
      | (?P<word>"[^"]*"|'[^']*')
      | (?P<symbol>\*\*|&&|\|\||[<>=!~]=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "=": "==", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*"}
_SPELLINGS |= {"~=": "!=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_KIND_NAMES = {"number": "a number", "word": "a word", "condition": "a condition"}
_STATUSES = {each.label: each for each in Status}


def parse_quantity(text: str, layout: Layout, axes: Mapping[str, Axis]) -> Node:
    """Parse a number at each point, such as `cycle.v.std / cycle.u.std`."""
    return _Parser(text, layout, axes).whole(lambda parser: parser.expect("number", parser.either()))


def parse_claim(text: str, layout: Layout, axes: Mapping[str, Axis]) -> Claim:
    """Parse `CONDITION` or `CONDITION where CONDITION` into the claim and its scope."""
    return _Parser(text, layout, axes).whole(_Parser.claim)


def is_claim(text: str) -> bool:
    """Whether `text` is meant as a condition, and not as a number."""
    return any(token in (*COMPARISONS, *TRENDS) for _, token in _tokens(text[:MAX_LENGTH]))


def no_axis(name: str, axes: Mapping[str, Axis]) -> str:
    """Why `name` is not among the axes. A fit's starting value is no stand-in for the fitted one."""
    if start_name(name) in axes:
        return f"no axis {name!r}: it is fitted, so use it as a statistic, as in `where {name} > 0.5`."
    return f"no axis {name[:100]!r}. {suggest(name, axes)}"


def _tokens(text: str) -> list[tuple[str | None, str]]:
    return [(each.lastgroup, _SPELLINGS.get(each[0], each[0])) for each in _TOKEN.finditer(text)]


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, layout: Layout, axes: Mapping[str, Axis]) -> None:
        if not isinstance(text, str):
            raise InputError(f'An expression is one piece of text, such as "cycle.u.std", not {shown(text)}.')
        if len(text) > MAX_LENGTH:
            raise InputError(f"An expression can have at most {MAX_LENGTH:,} characters.")
        self.text, self.layout, self.axes, self.at = text, layout, axes, 0
        self.tokens = _tokens(text)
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
        if kind == "number" and node.op == "status":
            raise InputError('status is a word, as in status == "ok".')
        if kind == "number" and node.op == "axis" and (is_blank := np.isnan(node.value.numbers)).any():
            # Where an axis says "hosios", or a case leaves a value out, the point still has a number.
            if node.value.name in self.labels("parameter"):
                return self.reference(f"parameters.{node.value.name}")
            node = node if is_blank.all() else node._replace(kind="number")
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

    def claim(self) -> Claim:
        claim = self.expect("condition", self.either())
        return Claim(claim, self.expect("condition", self.either()) if self.take("where") else None)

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
        if {left.kind, right.kind} != {"word"} and ("constant", "word") not in (left[:2], right[:2]):
            left, right = self.expect("number", left), self.expect("number", right)
            return Node(op, "condition", (self.as_on_axis(left, right), self.as_on_axis(right, left)))
        named, word = (right, left) if left.op == "constant" else (left, right)
        if op not in ("==", "!=") or named.op == "constant" or (named.kind, word.op) != ("word", "constant"):
            raise InputError(
                'words compare only with status or an axis of words, by == or !=, as in matching == "ces".'
            )
        value = named.value.parse(word.value) if named.op == "axis" else _status(word.value)
        return Node(op, "condition", (named, Node("constant", "word", value=value)))

    def as_on_axis(self, number: Node, other: Node) -> Node:
        """Axis values are printed to six digits, so a number written that way means the value itself."""
        name = other.value.text.removeprefix("parameters.") if other.op == "reference" else None
        axis = other.value if other.op == "axis" else self.axes.get(name or "")
        if number.op != "constant" or axis is None:
            return number
        nearest = axis.numbers[
            np.argmin(np.nan_to_num(np.abs(axis.numbers - number.value), nan=np.inf))
        ].item()
        return number._replace(value=nearest) if float(f"{nearest:.6g}") == number.value else number

    def total(self) -> Node:
        return self.chain(self.product, "number", "+", "-")

    def product(self) -> Node:
        return self.chain(self.signed, "number", "*", "/")

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            operand = self.expect("number", self.signed())
            if operand.op == "constant":
                return operand._replace(value=-operand.value if sign == "-" else operand.value)
            return self.apply(sign, "number", Node("constant", "number", value=0.0), operand)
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
        known = [*FUNCTIONS, *EXTREMES, *SUMMARIES, *TRENDS]
        if function not in known:
            raise InputError(f"there is no function {function!r}. {suggest(function, known)}")
        if function in SUMMARIES:
            if self.at == len(self.tokens) or self.tokens[self.at][0] != "name":
                raise self.unexpected("a response, such as irf.u,")
            self.at += 1
            return self.closed(self.reference(f"{function}({self.tokens[self.at - 1][1]})"))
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
        name = self.tokens[self.at][1].strip("'\"")
        if name not in self.axes:
            raise InputError(f"the sweep has {no_axis(name, self.axes)}")
        axis = self.axes[name]
        self.at += 1
        if not axis.lines.size:
            raise InputError(
                f"no two points differ in {axis.name} alone, so nothing can be {function} in it. "
                "Give it several values under [grid]."
            )
        return Node(function, "condition", (self.expect("number", quantity),), axis)

    def name(self, token: str) -> Node:
        if token == "status":
            return Node("status", "word")
        if token in _STATUSES and self.at > 2 and self.tokens[self.at - 3][1] == "status":
            return Node("constant", "word", value=token)
        if token in self.axes:
            axis = self.axes[token]
            return Node("axis", "number" if axis.is_numeric else "word", value=axis)
        is_number = token in self.layout.arrays and not self.layout.arrays[token].dims
        if token in self.labels("parameter") and not is_number:
            return self.reference(f"parameters.{token}")
        if "." not in token and token not in (*self.layout.arrays, SLOPE):
            raise self.unknown(token)
        return self.reference(token)

    def reference(self, text: str) -> Node:
        return Node("reference", "number", value=parse_reference(text, self.layout))

    def labels(self, dim: str) -> list[str]:
        return labels_of(self.layout, dim) if dim in self.layout.coords else []

    def unknown(self, token: str) -> InputError:
        if token in self.labels("variable"):
            return InputError(
                f"say which statistic of {token}: steady_state.{token} or ergodic.{token}.mean."
            )
        for axis in self.axes.values():
            if not axis.is_numeric and token in axis.values.tolist():
                return InputError(f'put the word in quotes: {axis.name} == "{token}".')
        known = dict.fromkeys([*self.axes, *array_names(self.layout), *self.labels("parameter")])
        return InputError(f"there is no axis, array or parameter {token!r}. {suggest(token, known)}")


def _status(word: str) -> Status:
    label = word.casefold().replace(" ", "_")
    if label not in _STATUSES:
        raise InputError(f"there is no status {word[:100]!r}. {suggest(word, _STATUSES)}")
    return _STATUSES[label]
