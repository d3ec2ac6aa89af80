"""Turn the `model` block into equations, with local variables substituted and stocks dated when chosen."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from macrosweep.errors import InputError
from macrosweep.solvers.equations.model import Equation
from macrosweep.solvers.symbolic import expressions
from macrosweep.solvers.symbolic.expressions import (
    Expectation,
    Expression,
    Number,
    SteadyState,
    Symbol,
    call,
    substitute,
    walk,
)
from macrosweep.sweeps.dynare.matlab.expressions import CHAINS
from macrosweep.sweeps.dynare.scanner import Command, ModFile, options_of
from macrosweep.sweeps.dynare.source import Place

MAX_LEAD = 200
# Each `diff` copies its argument, so nested ones double it.
MAX_DIFFERENCED_NODES = 10_000

_BOUND = re.compile(r"\s*(\w+)\s*([<>])\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


def _normal(name: str, x: Expression, mean: Any = None, sd: Any = None) -> Expression:
    if mean is None:
        return call(name, x)
    return call(name, (x - mean) / sd) / sd if name == "normpdf" else call(name, (x - mean) / sd)


def _operation(sign: str, left: Expression, right: Expression) -> Expression:
    """As in Dynare, a term that a written 0 switches off is dropped, so it need not have a value."""
    for factor in {"*": (left, right), "/": (left,)}.get(sign, ()):
        if isinstance(factor, Number) and factor.value == 0:
            return factor
    return call("<" + sign[1:], right, left) if sign[0] == ">" else call(sign, left, right)


# Each function's numbers of arguments, and its meaning in those that solvers know.
FUNCTIONS: dict[str, tuple[tuple[int, ...], Callable[..., Expression]]] = {
    **{
        name: ((count,), lambda *arguments, name=name: call(name, *arguments))
        for name, count in expressions.FUNCTIONS.items()
        if name.isalpha() and name != "neg"
    },
    "ln": ((1,), lambda x: call("log", x)),
    "log10": ((1,), lambda x: call("log", x) / math.log(10)),
    "erfc": ((1,), lambda x: 2 * call("normcdf", -math.sqrt(2) * x)),
    "normcdf": ((1, 3), lambda *arguments: _normal("normcdf", *arguments)),
    "normpdf": ((1, 3), lambda *arguments: _normal("normpdf", *arguments)),
    "logncdf": ((3,), lambda x, mean, sd: _normal("normcdf", call("log", x), mean, sd)),
    "lognpdf": ((3,), lambda x, mean, sd: _normal("normpdf", call("log", x), mean, sd) / x),
    "steady_state": ((1,), SteadyState),
}


def read_equations(file: ModFile, name: str) -> list[Equation]:
    """Return the equations of all `model` blocks, or say why they do not determine the variables."""
    blocks, reader = file.commands("model"), _Reader(file)
    if not blocks:
        raise InputError(f"{name} has no `model;` block. If another file includes it, give that one.")
    for block in blocks:
        reader.read(block)
    equations, variables = reader.paired(), file.names("variable")
    used = symbols_in(equations)
    unused = [each for each in variables if each not in used]
    if len(equations) != len(variables) or not variables:
        hint = f" No equation has {', '.join(unused[:10])}." if unused else ""
        raise (
            blocks[0]
            .locate(blocks[0].tree)
            .error(f"the model has {len(equations)} equations for {len(variables)} variables.{hint}")
        )
    if unused:
        raise file.declared[unused[0]].place.error(f"the variable `{unused[0]}` is in no equation.")
    return equations


def symbols_in(equations: Sequence[Equation]) -> dict[str, set[int]]:
    """Return the leads at which each name appears."""
    leads: dict[str, set[int]] = {}
    for node in walk(side for each in equations for side in (each.left, each.right, each.static) if side):
        if isinstance(node, Symbol):
            leads.setdefault(node.name, set()).add(node.lead)
    return leads


class _Reader:
    block: Command

    def __init__(self, file: ModFile) -> None:
        self.file = file
        self.locals: dict[str, Expression] = {}
        self.tagged: list[tuple[Equation, dict[str, list[str]], Place]] = []
        self._symbols: dict[tuple[str, int], Symbol] = {}

    def read(self, block: Command) -> None:
        self.block = block
        for statement in block.tree.children[1:]:
            try:
                (self._local if statement.data == "local" else self._equation)(*statement.children)
            except RecursionError:
                raise block.locate(statement).error("operators are nested too deeply.") from None

    def paired(self) -> list[Equation]:
        """Give each equation tagged `dynamic` the one tagged `static` that has the same rank."""
        static = [equation for equation, tags, _ in self.tagged if "static" in tags]
        marked = [place for _, tags, place in self.tagged if "static" in tags or "dynamic" in tags]
        if len(marked) != 2 * len(static):
            raise marked[0].error("there must be as many equations tagged [static] as [dynamic].")
        return [
            replace(equation, static=static.pop(0).residual) if "dynamic" in tags else equation
            for equation, tags, _ in self.tagged
            if "static" not in tags
        ]

    def _local(self, name: Any, body: Any) -> None:
        if name in self.file.declared or name in self.locals:
            raise self.block.locate(name).error(
                f"`{name}` is already declared, so it cannot be defined here."
            )
        self.locals[str(name)] = self._expression(body)

    def _equation(self, tag_tree: Any, left: Any, right: Any) -> None:
        tags, place = options_of(tag_tree), self.block.locate(left)
        if tags.keys() & {"bind", "relax"}:
            raise place.error("OccBin's regimes are not read. Keep one, and tag the constraint with `mcp`.")
        number = f"equation {len(self.tagged) + 1} ({place.file}, line {place.line})"
        equation = Equation(
            self._expression(left),
            self._expression(right) if right else Number(0.0),
            " ".join(tags.get("name", ())) or number,
            complement=self._complement("".join(tags["mcp"]), place) if "mcp" in tags else None,
        )
        self.tagged.append((equation, tags, place))

    def _complement(self, tag: str, place: Place) -> tuple[str, float, float]:
        bound = _BOUND.fullmatch(tag)
        if not bound or bound[1] not in self.file.names("variable"):
            raise place.error("an `mcp` tag must compare a variable with a number, as in mcp = 'i > 0'.")
        limit = float(bound[3])
        return (bound[1], limit, math.inf) if bound[2] == ">" else (bound[1], -math.inf, limit)

    def _expression(self, tree: Any) -> Expression:
        parts = tree.children
        if tree.data in CHAINS:
            result = self._expression(parts[0])
            for sign, part in zip(parts[1::2], parts[2::2], strict=True):
                result = _operation(str(sign), result, self._expression(part))
            return result
        if tree.data == "number":
            return Number(float(parts[0].lower().replace("d", "e")))
        if tree.data == "unary":
            return -self._expression(parts[1]) if parts[0] == "-" else self._expression(parts[1])
        if tree.data == "name":
            return self.locals.get(parts[0]) or self._symbol(parts[0], 0)
        if "field" in (tree.data, parts[0].data):
            raise self.block.locate(tree).error(
                "a struct cannot be used here. Assign its field to a parameter."
            )
        name = parts[0].children[0]
        if tree.data == "call":
            return self._call(name, parts[1].children)
        if name.lower() != "expectation":
            raise self.block.locate(name).error(
                "two pairs of brackets follow only an expectation, as in EXPECTATION(-1)(x). "
                "Is a `*` missing?"
            )
        return Expectation(self._lead(name, parts[1].children), self._expression(parts[2]))

    def _symbol(self, name: Any, lead: int) -> Expression:
        if name not in self.file.declared and name.lower() in ("inf", "nan"):
            return Number(float(name))
        kind = self.file.require(name, self.block, "variable", "shock", "parameter")
        key = str(name), 0 if kind == "parameter" else lead - (name in self.file.predetermined)
        return self._symbols.setdefault(key, Symbol(*key))

    def _lead(self, name: Any, arguments: Sequence[Any]) -> int:
        text = "".join(arguments[0].scan_values(bool)) if len(arguments) == 1 else ""
        if not re.fullmatch(r"[-+]?\d{1,9}", text):
            message = f"a lead or lag must be a whole number, as in {name}(-1). Is a `*` missing?"
            raise self.block.locate(name).error(message)
        if abs(int(text)) > MAX_LEAD:
            raise self.block.locate(name).error(f"leads and lags are limited to {MAX_LEAD} periods.")
        return int(text)

    def _call(self, name: Any, arguments: Sequence[Any]) -> Expression:
        if name in self.file.declared:
            return self._symbol(name, self._lead(name, arguments))
        place = self.block.locate(name)
        if name in self.locals:
            raise place.error(f"the local variable `{name}` cannot take a lead or lag. Is a `*` missing?")
        counts, function = (
            ((1,), self._difference) if name == "diff" else FUNCTIONS.get(name.lower(), ((), call))
        )
        if not counts:
            if re.fullmatch(
                r"[-+]?\d+", "".join(word for each in arguments for word in each.scan_values(bool))
            ):
                self.file.require(name, self.block, "variable", "shock")
            raise place.error(
                f"`{name[:60]}` is not one of Dynare's functions, and external functions are not read in "
                "equations. Write its formula here, or as a local variable with `#`."
            )
        if len(arguments) not in counts:
            raise place.error(f"`{name}` takes {' or '.join(map(str, counts))} argument(s).")
        return function(*map(self._expression, arguments))

    def _difference(self, argument: Expression) -> Expression:
        def lagged(node: Expression) -> Expression:
            if isinstance(node, Symbol) and self.file.declared[node.name].kind != "parameter":
                return node(-1)
            return Expectation(node.lead - 1, node.argument) if isinstance(node, Expectation) else node

        if sum(1 for _ in walk([argument])) > MAX_DIFFERENCED_NODES:
            raise self.block.place.error(f"`diff` is limited to {MAX_DIFFERENCED_NODES:,} terms.")
        return argument - substitute([argument], lagged)[0]
