"""The values along one axis: listed, or generated from a range."""

from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown
from macrosweep.solvers.parameters import Array, Parameter
from macrosweep.sweeps.spec.space import as_column, label
from macrosweep.sweeps.spec.tables import GeneratedAxis, Range, parse_table
from macrosweep.sweeps.spec.values import MAX_AXIS_LENGTH, canonical, listed

DIGITS = 12

Axis = GeneratedAxis | tuple[Any, ...]


def parse_axis(given: Any, parameter: Parameter, place: str) -> Axis:
    """Check an axis's form without generating it, so that a huge grid is refused at once."""
    if isinstance(given, dict):
        return parse_table(GeneratedAxis, given, place)
    if not isinstance(given, list):
        raise InputError(
            f"{place} must be a list, or a table with start, stop and num, not {shown(given)}. "
            "A single value belongs in [parameters]."
        )
    if not given:
        raise InputError(f"{place} is empty: an axis needs at least one value.")
    for item in given:
        if isinstance(item, dict) or (isinstance(item, list) and "{" in repr(item)):
            raise InputError(f"{place} holds {shown(item)}: a list of values cannot hold a table.")
    return canonical_values(given, parameter)


def canonical_values(values: list[Any], parameter: Parameter) -> tuple[Any, ...]:
    return tuple(canonical(value, parameter) for value in values)


def axis_length(axis: Axis) -> int:
    return axis.num if isinstance(axis, GeneratedAxis) else len(axis)


def axis_as_json(axis: Axis) -> Any:
    return axis.model_dump() if isinstance(axis, GeneratedAxis) else listed(axis)


def axis_column(axis: Axis, parameter: Parameter, place: str) -> Array:
    """The axis's values, all different."""
    values = _generated(axis, parameter, place) if isinstance(axis, GeneratedAxis) else axis
    seen = set()
    for value in values:
        # Python holds that True == 1, and that is a different mistake.
        key = (value, isinstance(value, bool))
        if key in seen:
            raise InputError(f"{place} holds {label(value)[:60]} twice: each value must be different.")
        seen.add(key)
    return as_column(values)


def _generated(axis: GeneratedAxis, parameter: Parameter, place: str) -> tuple[Any, ...]:
    if axis.num > MAX_AXIS_LENGTH:
        raise InputError(f"{place}.num is {axis.num:,}, over the limit of {MAX_AXIS_LENGTH:,} for one axis.")
    if axis.num == 1 and axis.start != axis.stop:
        raise InputError(f"{place}.num is 1, which cannot span start to stop. Raise it, or list one value.")
    values = spread(axis, np.linspace(0, 1, axis.num)).tolist()
    return canonical_values(values, parameter) if parameter.kind == "integer" else tuple(values)


def spread(span: Range, shares: Array) -> Array:
    """Map [0, 1] onto a range, rounding so that `.sel(x=0.3)` finds 0.3."""
    if span.scale == "log":
        values = np.exp((1 - shares) * np.log(span.start) + shares * np.log(span.stop))
    else:
        values = (1 - shares) * span.start + shares * span.stop
        # Where a range crosses zero, all that is left of the digits is rounding error.
        if span.start * span.stop < 0:
            digits = DIGITS + 1 - int(np.floor(np.log10(abs(span.stop - span.start))))
            values = np.array([round(value, digits) for value in values.tolist()])
    return np.array([float(f"{value:.{DIGITS}g}") + 0.0 for value in values.tolist()])
