"""Turn what users give, in a file or from Python, into plain values with the model's own spelling."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.parameters import Parameter
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.spec.setting_axes import axis_declarations, setting_axes
from macrosweep.sweeps.text.documents import folded, spelled

MAX_AXIS_LENGTH = 1_000_000

_MAX_DEPTH = 8
_LARGEST = 1e308
# As spreadsheets write them in English, German, French, Spanish, Italian and Dutch.
_TRUTHS = dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "falsch", "faux", "falso", "onwaar"), False)


def json_safe(value: Any, place: str, depth: int = 0) -> Any:
    """`value` as dicts, lists, finite numbers, booleans and text. Keys that hold None are left out."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{place} is nested too deeply.")
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str | os.PathLike):
        return str(value).strip()
    if isinstance(value, Real):
        value = value.item() if isinstance(value, np.generic) else value
        if not (-_LARGEST < value < _LARGEST):  # type: ignore[operator]
            kind = "NaN" if value != value else "infinite or too large"
            raise InputError(f"{place} is {kind}: every number must be finite.")
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                raise InputError(f"{place or 'The spec'} has the key {shown(key)}: keys must be text.")
        return {
            str(key): json_safe(item, f"{place}.{key[:60]}".lstrip("."), depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        value = np.asarray(value)
        if value.ndim == 0:
            return json_safe(value.item(), place, depth + 1)
    if isinstance(value, list | tuple | range | np.ndarray):
        if len(value[: MAX_AXIS_LENGTH + 1]) > MAX_AXIS_LENGTH:
            raise InputError(f"{place} is over the limit of {MAX_AXIS_LENGTH:,} values.")
        return [json_safe(item, f"{place}[{index}]", depth + 1) for index, item in enumerate(value)]
    raise InputError(f"{place} must be a number, a word, true, false or a list, not {shown(value)}.")


def respelled(table: Any, known: Iterable[str], place: str) -> dict[str, Any]:
    """`table` with its keys spelt as in `known`. Keys that are not known are left for the caller."""
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table of names and values, not {shown(table)}.")
    names = list(known)
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = spelled(underscored(str(key), value, names), names)
        if name in result:
            raise InputError(f"{place} gives {name} twice.")
        result[name] = value
    return result


def underscored(key: str, value: Any, names: Collection[str]) -> str:
    """Return the name that `key` stands for, or else `key`.

    A trailing underscore sets a name apart from Python's (`lambda_`) or from the results' (`status_`), and
    the shocks of a correlation may come in either order.
    """
    words = value if isinstance(value, list) else [value]
    is_solution_method = key == "method" and all(isinstance(each, str) for each in words)
    if f"{key}_" in names and (key == "method" or key not in names) and not is_solution_method:
        return f"{key}_"
    if key in names:
        return key
    words = key.split("_")
    swapped = ("_".join(["corr", *words[cut:], *words[1:cut]]) for cut in range(2, min(len(words), 20)))
    others = [key.removesuffix("_"), *(swapped if words[0] == "corr" else ())]
    return next((each for each in others if each in names), key)


def require_known(names: Iterable[str], model: BaseModel, prefix: str) -> None:
    """Refuse an unknown parameter before any work is spent on its values."""
    known = axis_declarations(model)
    for name in names:
        if name not in known:
            if setting_axes(model).keys() & get_close_matches(name[:100], known, n=1, cutoff=0.65):
                raise InputError(
                    f"{prefix}{name[:60]}: there is no such parameter or setting. {suggest(name, known)}"
                )
            check_inputs(model, {name: 0.0}, {}, Settings(), {name: prefix + name})


def canonical(value: Any, parameter: Parameter | None) -> Any:
    """One form for equal values: 1 and 1.0, "Hosios" and "hosios". What is wrong is left as it is."""
    if isinstance(value, list | tuple):
        return tuple(canonical(item, None) for item in value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return value
    if isinstance(value, int) and abs(value) > _LARGEST:
        return math.inf
    choices = parameter.choices if parameter else ()
    is_switch = any(isinstance(choice, bool) for choice in choices)
    if isinstance(value, str):
        if is_switch:
            return _TRUTHS.get(folded(value), value)
        return spelled(value, map(str, choices))
    if is_switch and value in (0, 1):
        return bool(value)
    if parameter and parameter.kind in ("integer", "choice") and math.isfinite(value) and value == int(value):
        return int(value)
    return value + 0.0  # Also turns -0.0 into 0.0.


def listed(value: Any) -> Any:
    """The reverse of `canonical`'s tuples, for JSON."""
    if isinstance(value, dict):
        return {key: listed(item) for key, item in value.items()}
    return [listed(item) for item in value] if isinstance(value, list | tuple) else value
