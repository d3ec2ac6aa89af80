"""MATLAB's values: a matrix is a 2-D array of `Scalar` objects, text a str, a struct a dict, a cell a tuple.

None of them is ever changed in place, so the two sides of an `if` can share them.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.dynare.matlab.graph import Fault, Node, Scalar, apply, choose
from macrosweep.sweeps.dynare.source import Place

MAX_ELEMENTS = 250_000
EMPTY = np.empty((0, 0), dtype=object)

Value = Any
# The positions that a subscript selects, counted from 0, or None for `:`.
Subscript = Array | None


class Row(tuple[Value, ...]):
    """A cell array of one row. A plain tuple is one column."""


class Unknown(Exception):
    """Raised for what cannot be worked out, and held by the variable that it was meant for."""

    def __init__(self, reason: str, place: Place | None = None) -> None:
        super().__init__(reason)
        self.reason, self.place = reason, place

    def fault(self) -> Fault:
        assert self.place
        return Fault(self.reason, self.place)


def matrix(content: Any) -> Array:
    """Make a matrix of a number, of a row of numbers or of rows of them."""
    return np.array(content, dtype=object, ndmin=2)


def column(numbers: Sequence[Scalar]) -> Array:
    return matrix(numbers).reshape(-1, 1)


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise Unknown(value.reason, value.place)
    return value


def numeric(value: Value) -> Array:
    if not isinstance(known(value), np.ndarray):
        raise Unknown("a number is needed here")
    return value


def scalar(value: Value) -> Scalar:
    if numeric(value).size != 1:
        raise Unknown(f"one number is needed here, not {value.size}")
    return value.item()


def text(value: Value) -> str:
    """Return text. A cell of one text counts, as Dynare's lists of names were once matrices of letters."""
    value = value[0] if isinstance(value, tuple) and len(value) == 1 else value
    if not isinstance(known(value), str):
        raise Unknown("text is needed here")
    return value


def shape(value: Value) -> tuple[int, ...]:
    if isinstance(value, str | tuple):
        return (1, len(value)) if isinstance(value, str | Row) else (len(value), 1)
    return value.shape if isinstance(value, np.ndarray) else (1, 1)


def checked_size(*sizes: float) -> None:
    if not math.prod(sizes) <= MAX_ELEMENTS:
        raise Unknown(f"an array would have more than the limit of {MAX_ELEMENTS:,} elements")


def each(function: Callable[..., Any], *values: Value) -> Array:
    """Apply a NumPy function element by element."""
    arrays = [numeric(value) for value in values]
    if all(array.size == 1 for array in arrays):
        return matrix(apply(function, *(array.item() for array in arrays)))
    checked_size(*np.broadcast_shapes(*(array.shape for array in arrays)))
    return np.frompyfunc(lambda *numbers: apply(function, *numbers), len(arrays), 1)(*arrays)


def whole(function: Callable[..., Array], *values: Value) -> Array:
    """Apply a NumPy function of whole matrices, which it receives stacked on a first axis."""
    arrays = [numeric(value) for value in values]
    ends = np.cumsum([array.size for array in arrays])[:-1]

    def stacked(*numbers: Array) -> Array:
        parts = np.split(np.stack(np.broadcast_arrays(*map(np.atleast_1d, numbers)), axis=1), ends, axis=1)
        return function(*(part.reshape(-1, *array.shape) for part, array in zip(parts, arrays, strict=True)))

    node = Node(stacked, *(number for array in arrays for number in array.flat))
    result = node.baseline.value[0]
    checked_size(result.size)
    if not (np.iscomplexobj(result) or any(isinstance(number, Node) for number in node.arguments)):
        return result.astype(object)
    picks = (operator.itemgetter((slice(None), *at)) for at in np.ndindex(result.shape))
    return matrix([Node(pick, node) for pick in picks]).reshape(result.shape)


def joined(parts: Sequence[Value], axis: int) -> Value:
    """Concatenate, as `[a, b]` does along axis 1 and `[a; b]` along axis 0."""
    parts = [part for part in parts if not (isinstance(part, np.ndarray) and part.size == 0)] or [EMPTY]
    checked_size(sum(math.prod(shape(part)) for part in parts))
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, tuple) and shape(part)[1 - axis] == 1 for part in parts):
        return (Row if axis else tuple)(item for part in parts for item in part)
    if axis == 1 and any(isinstance(part, str) for part in parts):
        return "".join(map(text, parts))
    return np.concatenate([numeric(part) for part in parts], axis=axis)


def subscript(index: Array) -> Array:
    """Turn a matrix of constants, which count from 1 or are a mask, into positions."""
    if index.size and all(isinstance(number, bool) for number in index.flat):
        positions = np.flatnonzero(index.astype(bool).T)
        return positions[None, :] if len(index) == 1 else positions[:, None]
    numbers = index.astype(float)
    if not ((numbers >= 1) & (numbers <= MAX_ELEMENTS) & (numbers % 1 == 0)).all():
        raise Unknown("an index must be a whole number from 1 up")
    return numbers.astype(int) - 1


def _positions(at: Subscript, size: int) -> Array:
    return np.arange(size) if at is None else at.ravel(order="F")


def selected(value: Value, subscripts: Sequence[Subscript]) -> Value:
    """Return `value(subscripts)`."""
    if not subscripts:
        return value
    if isinstance(value, str | tuple):
        places = selected(np.arange(len(value)).reshape(shape(value)), subscripts).ravel()
        items = tuple(value[place] for place in places)
        return "".join(items) if isinstance(value, str) else type(value)(items)
    array = numeric(value)
    if len(subscripts) > 1:
        rows, columns = (_positions(at, size) for at, size in zip(subscripts, array.shape, strict=True))
        checked_size(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    flat, at = array.ravel(order="F"), subscripts[0]
    if at is None:
        return flat[:, None]
    if array.size > 1 and 1 in array.shape and 1 in at.shape:
        return flat[at].reshape((1, -1) if len(array) == 1 else (-1, 1))
    return flat[at]


def replaced(array: Array, subscripts: Sequence[Subscript], new: Array) -> Array:
    """Return the matrix after `array(subscripts) = new`, grown with zeros if need be."""
    if len(subscripts) == 1:
        places = _positions(subscripts[0], array.size)
        size = places.max(initial=-1) + 1
        if size > array.size:
            is_column = array.shape[1] == 1 and len(array) > 1
            array = _grown(array, (size, 1) if is_column else (1, size))
        flat = array.flatten(order="F")
        flat[places] = new.ravel(order="F")
        return flat.reshape(array.shape, order="F")
    sizes = array.shape if array.size else new.shape
    rows, columns = (_positions(at, size) for at, size in zip(subscripts, sizes, strict=True))
    checked_size(len(rows), len(columns))
    array = _grown(array, np.maximum(array.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1)))
    array[np.ix_(rows, columns)] = new.reshape(len(rows), len(columns)) if 1 < new.size in new.shape else new
    return array


def _grown(array: Array, size: Any) -> Array:
    checked_size(*size)
    grown = np.full(size, 0.0, dtype=object)
    grown[: array.shape[0], : array.shape[1]] = array
    return grown


def merged(condition: Scalar, then: Value, otherwise: Value, place: Place) -> Value:
    """Return what a variable holds after an `if` that points may pass either way. None stands for unset."""
    if then is otherwise or (isinstance(then, str) and isinstance(otherwise, str) and then == otherwise):
        return then
    if isinstance(then, dict) and isinstance(otherwise, dict):
        return {key: merged(condition, then.get(key), otherwise.get(key), place) for key in then | otherwise}
    unset = Unknown("what the model needs is set on only one side of this condition", place)
    sides = [unset if side is None else side for side in (then, otherwise)]
    shapes = {side.shape for side in sides if isinstance(side, np.ndarray)}
    if len(shapes) == 1 and all(isinstance(side, np.ndarray | Unknown) for side in sides):
        sides = [matrix(side.fault()) if isinstance(side, Unknown) else side for side in sides]
        return np.frompyfunc(lambda a, b: choose(condition, a, b), 2, 1)(*sides)
    unknown = [side for side in (then, otherwise) if isinstance(side, Unknown)]
    return (
        unknown[0]
        if unknown
        else Unknown("the two sides of this condition give values of different kinds", place)
    )
