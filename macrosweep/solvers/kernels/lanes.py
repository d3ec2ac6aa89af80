"""Eight numbers that a kernel treats as one, so that each operation is one or two vector instructions.

Numba vectorises only long loops whose steps are independent. A filter or a sum over a dozen variables has
none, but it can take eight series at a time. Lanes add, subtract, multiply and divide, with each other or
with a float on the left. No index is checked, and the eight numbers lie along an array's last axis.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from macrosweep.solvers.kernels import vectors
from macrosweep.solvers.kernels.operations import WIDTH
from macrosweep.solvers.kernels.vectors import Vector

# A kernel calls these functions without their first argument, which a type checker cannot know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _spread(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = cgutils.unpack_tuple(builder, arguments[1])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, signature.args[0], array, index), VECTOR.as_pointer()
    )


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The same float in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, arguments: _spread(builder, *arguments)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The numbers from `array[index]` on."""
    return _LANES(array, index), lambda *code: code[1].load(_address(*code), align=8)


@intrinsic
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """As `load`, but only `count` numbers are read, and any other lanes are zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = _spread(builder, arguments[2])
        wanted = builder.icmp_signed("<", counts.type(list(range(WIDTH))), counts)
        given = [_address(context, builder, signature, arguments), ir.IntType(32)(8), wanted, VECTOR(None)]
        kind = ir.FunctionType(VECTOR, [each.type for each in given])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.load"), given)

    return _LANES(array, index, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, lanes), generate


@intrinsic
def any_above(typing: Any, lanes: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], _spread(builder, arguments[1]))
        return cgutils.is_not_null(builder, builder.bitcast(above, ir.IntType(WIDTH)))

    return types.boolean(lanes, types.float64), generate


@intrinsic
def log(typing: Any, lanes: Any) -> Any:
    return _LANES(
        lanes
    ), lambda context, builder, signature, arguments: vectors.log(Vector(builder, *arguments)).value


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: _LANES if right == _LANES and left in (_LANES, types.float64) else None

    @lower_builtin(operation, _LanesType, _LanesType)
    @lower_builtin(operation, types.Float, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (each if each.type == VECTOR else _spread(builder, each) for each in arguments)
        return getattr(builder, instruction)(left, right, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
