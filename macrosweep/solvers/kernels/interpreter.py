"""Run a list of arithmetic steps, so that a model is fast although nothing is compiled for it.

A step is five integers: an operation, the register of its result, and those of up to three operands. A
register is a row of numbers, one for each of several problems. Importing this module loads Numba.
"""

# ruff: noqa: E701
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from macrosweep.solvers.kernels import vectors
from macrosweep.solvers.kernels.cells import cell_of, slots_of
from macrosweep.solvers.kernels.compiling import INLINED, PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.lanes import VECTOR, intrinsic
from macrosweep.solvers.kernels.operations import ON_LANES, OPERATIONS, WIDTH
from macrosweep.solvers.kernels.vectors import Vector
from macrosweep.solvers.parameters import Array

_FIRST_ON_NUMBERS, _FIRST_ON_A_TABLE = len(ON_LANES), OPERATIONS.index("cell")
_INSTRUCTIONS: dict[str, Callable[[Vector, Vector, Vector], Vector]] = {
    "+": lambda x, y, _: x + y,
    "-": lambda x, y, _: x - y,
    "*": lambda x, y, _: x * y,
    "/": lambda x, y, _: x / y,
    "chain": lambda x, y, _: (x * y).unless_nan(0),
    "neg": lambda x, *_: -1 * x,
    "abs": lambda x, *_: x.built_in("fabs"),
    "sqrt": lambda x, *_: x.built_in("sqrt"),
    "max": lambda x, y, _: x.where("==", x, x.where(">", y, x, y), x),
    "min": lambda x, y, _: x.where("==", x, x.where("<", y, x, y), x),
    "<": lambda x, y, _: x.where("<", y, 1, 0),
    "<=": lambda x, y, _: x.where("<=", y, 1, 0),
    "==": lambda x, y, _: x.where("==", y, 1, 0),
    "!=": lambda x, y, _: x.where("!=", y, 1, 0),
    "where": lambda x, y, z: x.where("!=", 0, y, z),
    "exp": lambda x, *_: vectors.exp(x),
    "log": lambda x, *_: vectors.log(x),
    "expm1": lambda x, *_: vectors.expm1(x),
    "log1p": lambda x, *_: vectors.log1p(x),
    "curve": lambda x, y, _: y.where("!=", 0, vectors.log(1 + y * x) / y, x),
    "uncurve": lambda x, y, _: y.where("!=", 0, vectors.expm1(y * x) / y, x),
}


@intrinsic
def _on_lanes(typing: Any, operation: Any, registers: Any, rows: Any, count: Any) -> Any:
    """Jump to the operation's own loop over `count` numbers. `rows` are the result's and the operands'."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        operation, array, rows, count = arguments
        array, index = context.make_array(registers)(context, builder, array), count.type
        starts = [
            cgutils.get_item_pointer(context, builder, registers, array, [row, index(0)])
            for row in cgutils.unpack_tuple(builder, rows)
        ]
        end = builder.append_basic_block()
        jump = builder.switch(operation, end)
        for code, name in enumerate(ON_LANES):
            jump.add_case(code, loop := builder.append_basic_block())
            builder.position_at_end(loop)
            with cgutils.for_range_slice(builder, index(0), count, index(WIDTH)) as (at, _):
                out, *given = (
                    builder.bitcast(builder.gep(each, [at]), VECTOR.as_pointer()) for each in starts
                )
                result = _INSTRUCTIONS[name](
                    *(Vector(builder, builder.load(each, align=8)) for each in given)
                )
                builder.store(result.value, out, align=8)
            builder.branch(end)
        builder.position_at_end(end)

    return types.void(types.intp, registers, rows, types.intp), generate


@kernel(**INLINED)
def execute(steps: Array, index: int, registers: Array, active: Array, count: int) -> None:
    """One step on `count` problems, rounded up to eights. What is slow is done for the `active` only."""
    operation, out, left, right = steps[index, 0], steps[index, 1], steps[index, 2], steps[index, 3]
    if operation < _FIRST_ON_NUMBERS:
        _on_lanes(operation, registers, (out, left, right, steps[index, 4]), count)
        return
    for at in range(count):
        if active[at]:
            registers[out, at] = _on_numbers(
                operation - _FIRST_ON_NUMBERS, registers[left, at], registers[right, at]
            )


@kernel(**INLINED)
def _on_numbers(operation: int, x: float, y: float) -> float:
    """In the order of `ON_NUMBERS`."""
    # fmt: off
    match operation:
        case 0: return x if y == 1 else 1 / x if y == -1 else x * x if y == 2 else math.pow(x, y)
        case 1: return float(np.sign(x))
        case 2: return float(np.cbrt(x))
        case 3: return math.erf(x)
        case 4: return math.erfc(-x / math.sqrt(2)) / 2
        case 5: return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        case 6: return math.sin(x)
        case 7: return math.cos(x)
        case 8: return math.tan(x)
        case 9: return math.asin(x)
        case 10: return math.acos(x)
        case 11: return math.atan(x)
        case 12: return math.sinh(x)
        case 13: return math.cosh(x)
        case 14: return math.tanh(x)
        case 15: return math.asinh(x)
        case 16: return math.acosh(x)
    # fmt: on
    return math.atanh(x)


@kernel(**PLAIN_LOOPS)
def run_on_columns(
    steps: Array,
    ports: Array,
    registers: Array,
    active: Array,
    knots: Array,
    guide: Array,
    table: Array,
    given: Array,
    columns: Array,
    trials: Array,
    outputs: Array,
) -> None:
    """Fill `outputs` from `trials` and some `columns` of `given`, as many at a time as registers hold.

    All three are on (row, problem), and `ports` lists the registers of their rows, from `given` to `outputs`.
    The steps may interpolate `table` (row, knot).
    """
    width = registers.shape[1]
    for first in range(0, len(columns), width):
        count = min(width, len(columns) - first)
        for row in range(len(given)):
            target = registers[ports[row]]
            for at in range(count):
                target[at] = given[row, np.uintp(columns[np.uintp(first + at)])]
        for row in range(len(trials)):
            _copy(registers[ports[len(given) + row]], trials[row, first:], count)
        for index in range(len(steps)):
            if steps[index, 0] < _FIRST_ON_A_TABLE:
                execute(steps, index, registers, active, count)
            else:
                _read_table(steps, index, registers, knots, guide, table, count)
        for row in range(len(outputs)):
            _copy(outputs[row, first:], registers[ports[len(given) + len(trials) + row]], count)


@kernel(**INLINED)
def _read_table(
    steps: Array, index: int, registers: Array, knots: Array, guide: Array, table: Array, count: int
) -> None:
    operation, out = steps[index, 0] - _FIRST_ON_A_TABLE, registers[steps[index, 1]]
    x, y, z = registers[steps[index, 2]], registers[steps[index, 3]], registers[steps[index, 4]]
    # In the order of `ON_A_TABLE`.
    if operation == 0:
        slots = slots_of(knots, guide)
        for at in range(count):
            out[at] = cell_of(x[at], knots, guide, slots)
    elif operation == 1:
        for at in range(count):
            cell = np.uint32(y[at])
            out[at] = (x[at] - knots[cell]) / (knots[cell + np.uint32(1)] - knots[cell])
    else:
        for at in range(count):
            row, cell = np.uint32(x[at]), np.uint32(y[at])
            out[at] = table[row, cell] + z[at] * (table[row, cell + np.uint32(1)] - table[row, cell])


@kernel(**INLINED)
def _copy(target: Array, source: Array, count: int) -> None:
    for at in range(count):
        target[at] = source[at]
