"""Parameters: how a model declares them, and what a batch of calibrations looks like."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from macrosweep.errors import suggest

Array = NDArray[Any]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model.

    Parameters
    ----------
    name
        Its key in specs, and its attribute of `p` in the equations.
    meaning
        A few words, for labels and `macrosweep models`.
    default
        None means that it is implied by others, or is not in use, until it is given.
    bounds
        An interval such as "(0, 1]".
    kind
        What it takes: a number, a whole number, one of `choices`, a list, or a list of lists.
    choices
        The words (or true and false) that it takes: instead of a number when `kind` is "choice",
        otherwise as well as one.
    units
        "1" for a pure number.
    derived
        For one without a default that the model computes unless it is given: its value at the defaults.
        A case may then leave it out, and it is computed again there.
    """

    name: str
    meaning: str
    default: Any = None
    bounds: str = "(-inf, inf)"
    kind: Literal["number", "integer", "choice", "vector", "matrix"] = "number"
    choices: tuple[str | bool, ...] = ()
    units: str = "1"
    derived: float | None = None

    @property
    def usual(self) -> Any:
        """The default, or else the value that the model derives at its defaults."""
        return self.derived if self.default is None else self.default

    @property
    def is_numeric(self) -> bool:
        """Whether it takes one number, whole or not."""
        return self.kind in ("number", "integer")

    def contains(self, values: Any) -> Array:
        """Whether each number lies within the bounds."""
        low, high = (float(end) for end in self.bounds[1:-1].split(","))
        values = np.asarray(values, dtype=float)
        above = values >= low if self.bounds[0] == "[" else values > low
        below = values <= high if self.bounds[-1] == "]" else values < high
        return above & below & np.isfinite(values)

    def type_problem(self, value: Any) -> str | None:
        """Say why `value` is not the kind of thing this parameter takes, whatever the bounds."""
        if isinstance(value, str | bool | np.bool_) and value in self.choices:
            return None
        words = [str(choice).lower() for choice in self.choices]
        if self.kind == "choice":
            if isinstance(self.choices[0], bool):
                return f"must be true or false, not {value!r}"
            return f"cannot be {value!r}. {suggest(str(value), words)}"
        if not self.is_numeric:
            depth, shape = (1, "list") if self.kind == "vector" else (2, "list of equally long lists")
            return None if _is_nested(value, depth) else f"must be a {shape} of finite numbers"
        if not _is_number(value):
            return f"must be a finite number{''.join(f' or {word!r}' for word in words)}, not {value!r}"
        if self.kind == "integer" and value != int(value):
            return f"must be a whole number, not {value!r}"
        return None

    def problem(self, value: Any) -> str | None:
        """Say why `value` is not allowed, as a phrase that follows the parameter's name."""
        wrong_type = self.type_problem(value)
        if wrong_type or not self.is_numeric or isinstance(value, str) or self.contains(value):
            return wrong_type
        return f"must lie in {self.bounds}, not {value:.12g}"


def _is_number(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def _is_nested(value: Any, depth: int) -> bool:
    if depth == 0:
        return _is_number(value)
    if not isinstance(value, list | tuple | np.ndarray) or len(value) == 0:
        return False
    return all(_is_nested(item, depth - 1) for item in value) and (depth == 1 or len({*map(len, value)}) == 1)


def with_defaults(parameters: tuple[Parameter, ...], **defaults: Any) -> tuple[Parameter, ...]:
    """Shared declarations, with one model's own defaults."""
    unknown = defaults.keys() - {parameter.name for parameter in parameters}
    if unknown:
        raise TypeError(f"no such parameter: {', '.join(sorted(unknown))}")
    return tuple(replace(each, default=defaults.get(each.name, each.default)) for each in parameters)


class _Unshadowed:
    """A method that a value of the same name does not hide. That value is in `vars` alone."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., Values]:
        bound: Callable[..., Values] = self._method.__get__(instance, owner)
        return bound

    def __set__(self, instance: object, value: object) -> None:
        raise AttributeError("a method cannot be assigned to")


class Values(SimpleNamespace):
    """Named values, read as attributes: the `p`, `now` and `expected` of a model's equations.

    In a batch of calibrations each number is an array of shape (batch, 1, 1), so it broadcasts over
    (batch, shock, state). Words, integers, lists and None are shared by the whole batch.
    """

    @_Unshadowed
    def map(self, change: Callable[[Array], Array]) -> Values:
        """Apply `change` to every array."""
        return Values(
            **{
                name: change(value) if isinstance(value, np.ndarray) else value
                for name, value in vars(self).items()
            }
        )

    @_Unshadowed
    def as_scalars(self) -> Values:
        """The one calibration of a batch, in numbers that go with arrays of any shape."""
        return self.map(lambda value: value.reshape(())[()])

    @_Unshadowed
    def take(self, rows: Array | slice) -> Values:
        """Keep some calibrations of the batch."""
        arrays = (value for value in vars(self).values() if isinstance(value, np.ndarray))
        first = next(arrays, ())
        # A lone calibration is mostly kept, and indexing each of its values would be a tenth of its solve.
        if len(first) == 1 and len(first[rows]) == 1:
            return self.replace()
        return self.map(lambda value: value[rows])

    @_Unshadowed
    def replace(self, /, **changes: Any) -> Values:
        return Values(**(vars(self) | changes))
