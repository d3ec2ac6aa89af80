"""MATLAB's operators, and those of its functions that depend on nothing but their arguments."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.evaluation import NUMPY_FUNCTIONS, special_function
from macrosweep.sweeps.dynare.matlab.graph import Scalar, apply, baseline
from macrosweep.sweeps.dynare.matlab.values import (
    EMPTY,
    Row,
    Unknown,
    Value,
    checked_size,
    column,
    each,
    matrix,
    numeric,
    scalar,
    shape,
    text,
    whole,
)

_cdf, _pdf, _quantile = NUMPY_FUNCTIONS["normcdf"], NUMPY_FUNCTIONS["normpdf"], special_function("ndtri")
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: function for name, function in NUMPY_FUNCTIONS.items() if name.isalpha()},
    **{name: getattr(np, name) for name in ("log10", "log2", "log1p", "expm1", "floor", "ceil", "real")},
    **{name: getattr(np, name) for name in ("imag", "conj", "isnan", "isinf", "isfinite", "power")},
    **{name: special_function(name) for name in ("gamma", "gammaln", "beta", "erfc", "erfinv", "erfcinv")},
    **{"ln": np.log, "fix": np.trunc, "rem": np.fmod, "double": np.positive, "not": np.logical_not},
    "mod": lambda x, y: np.where(y == 0, x, np.mod(x, y)),
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "factorial": lambda n: special_function("gamma")(n + 1),
    "normcdf": lambda x, mean=0, sd=1: _cdf((x - mean) / sd),
    "normpdf": lambda x, mean=0, sd=1: _pdf((x - mean) / sd) / sd,
    "norminv": lambda p, mean=0, sd=1: mean + sd * _quantile(p),
    "logncdf": lambda x, mean=0, sd=1: _cdf((np.log(x) - mean) / sd),
    "lognpdf": lambda x, mean=0, sd=1: _pdf((np.log(x) - mean) / sd) / (sd * x),
    "logninv": lambda p, mean=0, sd=1: np.exp(mean + sd * _quantile(p)),
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal},
    **{"~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
    ".\\": lambda a, b: b / a,
}


def operate(operator: str, left: Value, right: Value) -> Array:
    if operator in ("==", "~=") and isinstance(left, str) and isinstance(right, str):
        left, right = (matrix([float(ord(letter)) for letter in side]) for side in (left, right))
    if operator in _OPERATORS:
        return each(_OPERATORS[operator], left, right)
    is_single = numeric(left).size == 1, numeric(right).size == 1
    if {"*": any(is_single), "/": is_single[1], "\\": is_single[0], "^": all(is_single)}[operator]:
        return each(_OPERATORS["." + operator], left, right)
    if operator == "*":
        checked_size(len(left), right.shape[1])
        return whole(np.matmul, left, right)
    if operator == "^":
        power = scalar(right)
        if not isinstance(power, float) or power % 1:
            raise Unknown("the power of a matrix must be a fixed whole number")
        return _algebra(lambda a: np.linalg.matrix_power(a, int(power)), left)
    return _solve(left, right) if operator == "\\" else _solve(right.T, left.T).T


def _solve(left: Array, right: Array) -> Array:
    if len(left) > left.shape[1]:
        q, r = (whole(lambda a, part=part: np.linalg.qr(a)[part], left) for part in (0, 1))
        left, right = r, whole(np.matmul, q.T, right)
    return _algebra(np.linalg.solve, left, right)


def transposed(value: Value) -> Value:
    if isinstance(value, tuple):
        return tuple(value) if isinstance(value, Row) else Row(value)
    is_complex = any(np.iscomplexobj(baseline(number).value) for number in numeric(value).flat)
    return (each(np.conj, value) if is_complex else value).T


def _algebra(function: Callable[..., Any], *values: Value, size: tuple[int, ...] | None = None) -> Array:
    """Apply linear algebra to a square matrix, giving NaN at the points where it fails."""
    if numeric(values[0]).shape[0] != values[0].shape[1]:
        raise Unknown("a square matrix is needed here")
    size = size or numeric(values[-1]).shape

    def guarded(*stacks: Array) -> Array:
        try:
            return function(*stacks).reshape(-1, *size)
        except np.linalg.LinAlgError:
            if len(stacks[0]) == 1:
                return np.full((1, *size), np.nan)
            return np.concatenate([guarded(*(a[None] for a in point)) for point in zip(*stacks, strict=True)])

    return whole(guarded, *values)


def _eigenvalues(value: Value) -> Array:
    def ordered(stack: Array) -> Array:
        # MATLAB sorts those of a symmetric matrix.
        found = np.linalg.eigvals(stack).astype(complex)
        return np.where((stack == stack.mT).all(axis=(1, 2))[:, None], np.sort(found), found)

    return _algebra(ordered, value, size=(len(value), 1))


def _roots(value: Value) -> Array:
    coefficients = numeric(value).reshape(1, -1)
    checked_size(coefficients.size, coefficients.size)
    companion = np.eye(coefficients.size - 1, k=-1).astype(object)
    companion[:1] = each(lambda rest, first: -rest / first, coefficients[:, 1:], coefficients[:, :1])
    return _eigenvalues(companion)


def _along(function: Callable[..., Any], keep_all: bool = False) -> Callable[..., Array]:
    """Make a function, such as `sum`, that combines the elements of a vector or of each column."""
    combine = np.frompyfunc(lambda a, b: apply(function, a, b), 2, 1)

    def reduced(value: Value, dimension: Value = None) -> Array:
        axis = int(len(numeric(value)) == 1) if dimension is None else _count(dimension) - 1
        return combine.accumulate(value, axis) if keep_all else combine.reduce(value, axis, keepdims=True)

    return reduced


_sum, _all = _along(np.add), _along(np.logical_and)


def _extreme(function: Callable[..., Any]) -> Callable[..., Array]:
    return lambda a, b=None: _along(function)(a) if b is None else each(function, a, b)


def _mean(value: Value, *dimension: Value) -> Array:
    total = _sum(value, *dimension)
    return each(np.divide, total, matrix(value.size / total.size))


def _norm(value: Value) -> Array:
    if 1 not in numeric(value).shape:
        raise Unknown("`norm` is read for vectors only")
    return each(np.sqrt, _sum(each(lambda x: np.abs(x) ** 2, value)))


def truth(value: Value) -> Scalar:
    """Return whether `if value` is taken: it has elements, and none is zero."""
    if numeric(value).size == 0:
        return False
    return _all(each(lambda x: x != 0, value).reshape(1, -1)).item()


def _count(value: Value) -> int:
    number = scalar(value)
    if not isinstance(number, float):
        raise Unknown("a size must be a fixed number")
    return max(int(number), 0)


def _size_of(sizes: tuple[Value, ...]) -> tuple[int, int]:
    counts = [_count(matrix(number)) for size in sizes for number in numeric(size).flat] or [1]
    rows, columns = counts * 2 if len(counts) == 1 else counts
    checked_size(max(rows, 1), max(columns, 1))
    return rows, columns


def _filled(number: Scalar) -> Callable[..., Array]:
    return lambda *sizes: np.full(_size_of(sizes), number, dtype=object)


def _diagonal(value: Value) -> Array:
    if 1 not in numeric(value).shape:
        return np.diagonal(value)[:, None]
    checked_size(value.size, value.size)
    return np.where(np.eye(value.size, dtype=bool), value, 0.0)


def _size(value: Value, dimension: Value = None) -> Array:
    sizes = matrix([float(size) for size in shape(value)])
    return sizes if dimension is None else matrix(sizes[0, _count(dimension) - 1])


def _as_text(value: Value) -> str:
    """Only whole numbers: MATLAB rounds the others, in a way that Octave does not share."""
    if isinstance(value, str):
        return value
    if not isinstance(number := scalar(value), float) or number % 1:
        raise Unknown("only a fixed whole number can be made into text")
    return str(int(number))


def _sprintf(pattern: Value, *values: Value) -> str:
    parts = re.split("%[dius]", text(pattern))
    if "%" in "".join(parts) or "\\" in pattern:
        raise Unknown("`sprintf` is read with %d and %s only")
    fillings = [*map(_as_text, values), ""]
    return "".join(part + filling for part, filling in zip(parts, fillings, strict=True))


def _same_text(a: Value, b: Value) -> Array:
    if isinstance(a, tuple) == isinstance(b, tuple):
        return matrix(text(a) == text(b))
    names, word = (a, b) if isinstance(a, tuple) else (b, a)
    return column([text(name) == text(word) for name in names]).reshape(shape(names))


def _strmatch(word: Value, names: Value, exact: Value = None) -> Array:
    matches = str.__eq__ if exact else str.startswith
    names = names if isinstance(names, tuple) else (names,)
    return column([place + 1.0 for place, name in enumerate(names) if matches(text(name), text(word))])


def _find(value: Value) -> Array:
    places = matrix((np.flatnonzero(numeric(value).T.astype(float)) + 1.0).tolist())
    return places if len(value) == 1 else places.T


def _elementwise(name: str, *values: Value) -> Array:
    function = _ELEMENTWISE[name]
    # A ufunc would take one argument too many as the place for its result.
    if len(values) != getattr(function, "nin", len(values)):
        raise Unknown(f"`{name}` takes {function.nin} argument(s)")  # type: ignore[attr-defined]
    return each(function, *values)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: functools.partial(_elementwise, name) for name in _ELEMENTWISE},
    **{"zeros": _filled(0.0), "ones": _filled(1.0), "true": _filled(True), "false": _filled(False)},
    **{"nan": _filled(np.nan), "NaN": _filled(np.nan), "inf": _filled(np.inf), "Inf": _filled(np.inf)},
    **{"pi": lambda: matrix(math.pi), "eps": lambda: matrix(2.0**-52)},
    **{"sum": _sum, "prod": _along(np.multiply), "mean": _mean, "norm": _norm},
    **{"cumsum": _along(np.add, keep_all=True), "cumprod": _along(np.multiply, keep_all=True)},
    **{"max": _extreme(np.maximum), "min": _extreme(np.minimum)},
    **{"diag": _diagonal, "eig": _eigenvalues, "roots": _roots, "transpose": transposed, "find": _find},
    **{"size": _size, "int2str": _as_text, "num2str": _as_text, "sprintf": _sprintf},
    **{"strcmp": _same_text, "strmatch": _strmatch, "char": lambda names: names},
    "cellstr": lambda names: names if isinstance(names, tuple) else (text(names),),
    "all": lambda value: _all(each(lambda x: x != 0, value)),
    "any": lambda value: _along(np.logical_or)(each(lambda x: x != 0, value)),
    # What is complex in MATLAB is mostly NaN here.
    "isreal": lambda value: matrix(truth(each(lambda x: ~np.isnan(x) & (np.imag(x) == 0), value))),
    "eye": lambda *sizes: np.eye(*_size_of(sizes)).astype(object),
    "inv": lambda value: _algebra(np.linalg.inv, value),
    "det": lambda value: _algebra(np.linalg.det, value, size=(1, 1)),
    "chol": lambda value: _algebra(lambda stack: np.linalg.cholesky(stack, upper=True), value),
    "reshape": lambda value, *sizes: numeric(value).reshape(_size_of(sizes), order="F"),
    "length": lambda value: matrix(float(max(shape(value)) if all(shape(value)) else 0)),
    "numel": lambda value: matrix(float(math.prod(shape(value)))),
    "isempty": lambda value: matrix(0 in shape(value)),
    "isfield": lambda struct, name: matrix(isinstance(struct, dict) and text(name) in struct),
    "fieldnames": lambda struct: tuple(struct.keys()),
    "struct": lambda *pairs: dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True)),
    "deblank": lambda value: text(value).rstrip(),
    "strtrim": lambda value: text(value).strip(),
    "strcat": lambda *values: "".join(text(value).rstrip() for value in values),
    # Roots are found to full precision, whatever the options; and the branches for a new MATLAB are taken.
    **dict.fromkeys(("optimset", "optimoptions"), lambda *options: EMPTY),
    **dict.fromkeys(("isoctave", "matlab_ver_less_than"), lambda *version: matrix(False)),
    "user_has_matlab_license": lambda toolbox: matrix(True),
}
