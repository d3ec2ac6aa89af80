"""Evaluate the expressions of Dynare's macro language: numbers, truths, text, tuples and arrays."""

from __future__ import annotations

import itertools
import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

from macrosweep.errors import suggest

MAX_STEPS = 500_000

Names = MutableMapping[str, Any]


class MacroError(Exception):
    """The caller adds the place."""


def written(value: Any) -> str:
    """Return the text that `@{value}` stands for."""
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(written, value)))
    if isinstance(value, bool | str):
        return value if isinstance(value, str) else str(value).lower()
    return f"{value + 0.0:.15g}"


def truth(value: Any) -> bool:
    if not isinstance(value, bool | float | int):
        raise MacroError("a condition must be true, false or a number")
    return bool(value)


def _size(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + sum(map(_size, value))
    return 1 + len(value) // 10 if isinstance(value, str) else 1


def _product(left: list[Any], right: list[Any]) -> list[Any]:
    left, right = ([each if isinstance(each, tuple) else (each,) for each in side] for side in (left, right))
    return [a + b for a, b in itertools.product(left, right)]


def _cast(kind: str, value: Any) -> Any:
    if kind in ("tuple", "array"):
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(items) if kind == "tuple" else list(items)
    if kind == "string":
        return written(value)
    (value,) = value if isinstance(value, list | tuple) else [value]
    number = float({"true": 1, "false": 0}.get(value, value))
    return number if kind == "real" else bool(number)


_ON_ARRAYS: dict[str, Callable[[Any, Any], Any]] = {
    "-": lambda left, right: [each for each in left if each not in right],
    "|": lambda left, right: left + [each for each in right if each not in left],
    "&": lambda left, right: [each for each in right if each in left],
    "*": _product,
}
_ON_NUMBERS = {"-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
_ON_ANY: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "==": operator.eq, "!=": operator.ne, "in": lambda item, items: item in [*items]},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_KINDS = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "cbrt", "erf", "erfc", "gamma")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "lgamma")},
    **{name: getattr(math, name) for name in ("floor", "ceil", "trunc")},
    **{"ln": math.log, "abs": abs, "min": min, "max": max, "mod": math.fmod, "length": len, "sum": sum},
    **{f"is{name}": lambda value, kind=kind: type(value) is kind for name, kind in _KINDS.items()},
    "isempty": lambda value: len(value) == 0,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.trunc(x + math.copysign(0.5, x)),
    "normcdf": lambda x, mean=0, sd=1: math.erfc((mean - x) / sd / math.sqrt(2)) / 2,
    "normpdf": lambda x, mean=0, sd=1: math.exp(-(((x - mean) / sd) ** 2) / 2) / sd / math.sqrt(2 * math.pi),
}


class MacroEvaluator:
    """Counts its work, so that an expansion without end is refused."""

    def __init__(self) -> None:
        self.steps = 0.0
        self.read: set[str] = set()

    def spend(self, steps: float) -> None:
        self.steps += steps
        if not self.steps <= MAX_STEPS:
            raise MacroError(f"expanding the macros takes more than the limit of {MAX_STEPS:,} steps")

    def value(self, tree: Any, names: Names) -> Any:
        result = self._value(tree, names)
        self.spend(_size(result))
        return float(result) if type(result) is int else result

    def _value(self, tree: Any, names: Names) -> Any:
        parts = tree.children
        match tree.data:
            case "number":
                return float(parts[0].lower().replace("d", "e"))
            case "string":
                return parts[0][1:-1]
            case "name":
                return parts[0] == "true" if parts[0] in ("true", "false") else self._named(parts[0], names)
            case "array" | "items":
                items = parts[0].children if tree.data == "array" else parts
                found = [self.value(each, names) for each in items]
                # Files for Dynare 4 write [1:3] for 1:3.
                is_range = tree.data == "array" and [each.data for each in items] == ["range"]
                return found[0] if is_range else found
            case "tuple":
                return (self.value(parts[0], names), *self.value(parts[1], names))
            case "range":
                return self._range(*(self.value(each, names) for each in parts))
            case "unary":
                sign, operand = parts[0], self.value(parts[1], names)
                if sign in ("-", "+"):
                    return -operand if sign == "-" else +operand
                return not truth(operand) if sign == "!" else _cast(sign[1:-1], operand)
            case "expression" | "both":
                return (all if tree.data == "both" else any)(truth(self.value(x, names)) for x in parts[::2])
            case "call":
                return self._call(str(parts[0]), parts[1].children, names)
            case "index":
                return _indexed(self.value(parts[0], names), self.value(parts[1], names))
            case "mapped" | "filtered":
                item, loop, condition = parts if tree.data == "mapped" else (parts[0].children[0], *parts)
                inner = ChainMap({}, names)
                return [self.value(item, inner) for _ in self.passes(loop, condition, inner)]
        left = self.value(parts[0], names)
        for sign, operand in zip(parts[1::2], parts[2::2], strict=True):
            left = self._operate(str(sign), left, self.value(operand, names))
        return left

    def passes(self, loop: Any, condition: Any, names: Names) -> Iterator[None]:
        """Set the variables of `i in array` or `(i, j) in array` for each pass that meets the condition."""
        if loop.data != "member" or loop.children[0].data not in ("name", "tuple"):
            raise MacroError("a loop is written `i in 1:3`, or `(i, j) in pairs`")
        target, _, items = loop.children
        variables = [str(each) for each in target.scan_values(bool)]
        if not isinstance(items := self.value(items, names), list):
            raise MacroError("a loop must be over an array")
        for item in items:
            self.spend(1)
            names.update(zip(variables, item if target.data == "tuple" else [item], strict=True))
            if condition is None or truth(self.value(condition, names)):
                yield

    def _named(self, name: str, names: Names) -> Any:
        if name not in names:
            raise MacroError(
                f"the macro variable `{name}` is not defined. {suggest(name, names).rstrip('.')}"
            )
        self.read.add(str(name))
        return names[name]

    def _call(self, name: str, arguments: list[Any], names: Names) -> Any:
        if name == "defined":
            return arguments[0].children[0] in names
        function = _FUNCTIONS[name] if name in _FUNCTIONS and name not in names else self._named(name, names)
        return function(*(self.value(each, names) for each in arguments))

    def _range(self, first: float, *rest: float) -> list[float]:
        step, last = rest if len(rest) == 2 else (1.0, rest[0])
        count = max(math.floor((last - first) / step + 1e-10) + 1, 0)
        self.spend(count)
        return [first + step * index for index in range(count)]

    def _operate(self, sign: str, left: Any, right: Any) -> Any:
        if sign in ("==", "!=") and {type(left), type(right)} == {bool, float}:
            raise MacroError(
                "this compares true or false with a number, and to Dynare they always differ. "
                "Write both as numbers, or both as true or false"
            )
        if sign in _ON_ANY:
            self.spend(_size(left) if sign == "+" else 0)
            return _ON_ANY[sign](left, right)
        if not isinstance(left, list):
            return _ON_NUMBERS[sign](left + 0.0, right + 0.0)
        if sign == "^":
            result = left
            for _ in range(int(right) - 1):
                result = self._operate("*", result, left)
            return result
        self.spend(_size(left) * _size(right))
        return _ON_ARRAYS[sign](left, right + [])  # noqa: RUF005


def _indexed(items: Any, indices: list[Any]) -> Any:
    is_single = len(indices) == 1 and not isinstance(indices[0], list)
    flat = [each for index in indices for each in (index if isinstance(index, list) else [index])]
    if any(each % 1 or not 1 <= each <= len(items) for each in flat):
        raise MacroError(f"an index must be a whole number from 1 to {len(items)}")
    chosen = [items[int(each) - 1] for each in flat]
    return "".join(chosen) if isinstance(items, str) else chosen[0] if is_single else chosen
