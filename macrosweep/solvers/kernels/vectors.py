"""Vector instructions for LLVM, written as arithmetic, and the logarithm and exponential made of them.

The C library takes one number at a time, which is four times slower. These agree with it to two units in
the last place, and at zero, infinity and NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

# Adding this rounds a number to an integer, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
# log 2, in a part whose multiples are exact and the rest.
_LOG_TWO, _LOG_TWO_REST = 0.693145751953125, 1.4286068203094173e-06


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[[Vector, Vector | float], Vector]:
    def operate(self: Vector, other: Vector | float) -> Vector:
        operands = (self.value, self.like(other).value)[:: -1 if reflected else 1]
        return Vector(self.builder, getattr(self.builder, instruction)(*operands, flags=("contract",)))

    return operate


@dataclass(frozen=True)
class Vector:
    """Several floats. Each operation on them adds its instruction to the code that `builder` writes."""

    builder: Any
    value: Any

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __truediv__ = _arithmetic("fdiv")

    def like(self, other: Vector | float) -> Vector:
        return other if isinstance(other, Vector) else Vector(self.builder, self.value.type(float(other)))

    def where(
        self, relation: str, other: Vector | float, then: Vector | float, otherwise: Vector | float
    ) -> Vector:
        """Choose by a comparison, in which NaN is only ever `!=`."""
        compare = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        holds = compare(relation, self.value, self.like(other).value)
        return Vector(
            self.builder, self.builder.select(holds, self.like(then).value, self.like(otherwise).value)
        )

    def unless_nan(self, otherwise: Vector | float) -> Vector:
        return self.where("==", self, self, otherwise)

    def clipped(self, low: float, high: float) -> Vector:
        raised = self.where("<", low, low, self)
        return raised.where(">", high, high, raised)

    def built_in(self, name: str) -> Vector:
        kind = ir.FunctionType(self.value.type, [self.value.type])
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{self.value.type.count}f64"
        )
        return Vector(self.builder, self.builder.call(function, [self.value]))

    def on_bits(self, instruction: str, operand: int) -> Vector:
        builder, integers = self.builder, ir.VectorType(ir.IntType(64), self.value.type.count)
        bits = getattr(builder, instruction)(builder.bitcast(self.value, integers), integers(operand))
        return Vector(builder, builder.bitcast(bits, self.value.type))


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """From the constant up. The even and the odd powers do not wait for each other."""
    square, halves = x * x, []
    for *lower, highest in (coefficients[0::2], coefficients[1::2]):
        total = x.like(highest)
        for coefficient in reversed(lower):
            total = total * square + coefficient
        halves.append(total)
    return halves[0] + x * halves[1]


def _power_of_two(exponent: Vector) -> Vector:
    return (exponent + (_ROUNDER + 1023)).on_bits("shl", 52)


def _reduced(x: Vector) -> tuple[Vector, Vector]:
    """The integer k and the small g for which exp x = 2ᵏ (1 + g)."""
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - k * _LOG_TWO) - k * _LOG_TWO_REST
    return k, r + r * r * _polynomial(r, [1 / math.factorial(power) for power in range(2, 14)])


def exp(x: Vector) -> Vector:
    k, growth = _reduced(x.clipped(-746, 710))
    # In two factors, since 2ᵏ alone can be out of range.
    half = (0.5 * k + _ROUNDER) - _ROUNDER
    return (1 + growth) * _power_of_two(half) * _power_of_two(k - half)


def expm1(x: Vector) -> Vector:
    k, growth = _reduced(x.clipped(-40, 710))
    half = _power_of_two(k - 1)
    return k.where("==", 0, growth, 2 * (half * growth + (half - 0.5)))


def log(x: Vector) -> Vector:
    """With x = 2ᵏ m and m between √½ and √2, log m = 2 atanh((m − 1)/(m + 1)) is a short series."""
    least = 2.0**-1022
    shifted = x.where("<", least, x * 2.0**54, x).on_bits("add", _bits(1.0) - _bits(0.5**0.5))
    k = shifted.on_bits("lshr", 52).on_bits("or_", _bits(_ROUNDER)) - x.where(
        "<", least, _ROUNDER + 1023 + 54, _ROUNDER + 1023
    )
    gap = shifted.on_bits("and_", 2**52 - 1).on_bits("add", _bits(0.5**0.5)) - 1
    ratio = gap / (2 + gap)
    square = ratio * ratio
    rest = square * _polynomial(square, [2 / power for power in range(3, 23, 2)])
    result = k * math.log(2) + (gap - ratio * (gap - rest))
    return x.where(">", 0, x.where("<", math.inf, result, x), x.where("==", 0, -math.inf, math.nan))


def log1p(x: Vector) -> Vector:
    """The second term restores what rounding 1 + x lost."""
    rounded = 1 + x
    return log(rounded) + ((x - (rounded - 1)) / rounded).unless_nan(0)
