"""Check what the user gave, and sort points into groups that can be solved as one batch."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import Request
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.settings import Settings

SIGMA_HINT = (
    "The papers use σ for three things: ces_sigma (substitution in matching), "
    "risk_aversion (curvature of utility) and shock_sd (size of shocks)."
)
GREEK = {
    "alpha": "capital_share",
    "beta": "discount_factor",
    "gamma": "risk_aversion",
    "delta": "depreciation",
    "eta": "bargaining_weight",
    "kappa": "vacancy_cost",
    "rho": "shock_persistence",
}
# Stands for a parameter that takes several values.
VARIES = object()


def check_inputs(
    model: BaseModel,
    fixed: Mapping[str, Any],
    varying: Mapping[str, Sequence[Any]],
    settings: Settings,
    places: Mapping[str, str] | None = None,
) -> None:
    """Raise InputError for what would spoil every point. A varying value spoils only its own points."""
    declared = {parameter.name: parameter for parameter in model.parameters}

    def place(name: str) -> str:
        return (places or {}).get(name, f"{'parameters' if name in fixed else 'grid'}.{name}")

    for name in (*fixed, *varying):
        if name not in declared and (name != "method" or name in fixed):
            raise InputError(f"{place(name)}: unknown parameter {name!r}. {_hint(name, declared)}")
    for name, value in fixed.items():
        if problem := declared[name].problem(value):
            raise InputError(f"{place(name)}: {problem}")
    for name, values in varying.items():
        parameter = declared.get(name) or declarations(model)[name]
        for value in _worth_checking(values, parameter):
            # Whole numbers set the sizes of arrays, so their bounds hold on an axis too.
            if problem := (parameter.problem if parameter.kind == "integer" else parameter.type_problem)(
                value
            ):
                raise InputError(f"{place(name)}: {problem}")
    given = dict(fixed) | {
        name: values[0] if len(values) == 1 else VARIES for name, values in varying.items()
    }
    for pair in model.pairs:
        if all(name in given for name in pair):
            raise InputError(
                f"{place(pair[0])} and {place(pair[1])} are a pair: give one, and the other is implied"
            )
    if conflict := model.conflict(given):
        raise InputError(conflict)
    request = Request(fixed, varying, settings)
    _check_settings(model, settings)
    family_of(model).check_request(model, request, place)
    _check_methods(model, request)


def _hint(name: str, declared: Mapping[str, Parameter]) -> str:
    word = name.casefold()
    if word in ("sigma", "σ") and "shock_sd" in declared:
        return SIGMA_HINT
    if word == "method":
        return "The method belongs in [solver], or on an axis."
    return suggest(GREEK[word] if GREEK.get(word) in declared else name, declared)


def _worth_checking(values: Sequence[Any], parameter: Parameter) -> Sequence[Any]:
    if parameter.kind == "number" and isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        return values[~np.isfinite(values)][:1].tolist()
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    return listed if parameter.derived is None else [each for each in listed if each is not None]


def _check_settings(model: BaseModel, settings: Settings) -> None:
    family, variables = family_of(model), settings.output.variables
    if variables == ():
        raise InputError("output.variables must name at least one variable. Leave it out to store them all.")
    for key, words, known in (
        ("output.variables", variables or (), list(model.variables)),
        ("solver.method", [settings.solver.method], family.methods),
        ("output.include", settings.output.include, list(family.statistics(model))),
    ):
        for word in words:
            if word not in known:
                raise InputError(f"{key} cannot be {shown(word)}. {suggest(word, known)}")
    try:
        settings.simulation.at_frequency(model.periods_per_year)
    except ValidationError as error:
        raise InputError(f"simulation: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


def _check_methods(model: BaseModel, request: Request) -> None:
    """A method must serve at least one combination of words on the axes; the others become invalid."""
    fixed, varying, settings = request
    words = [each.name for each in model.parameters if each.kind == "choice" and each.name in varying]
    numbers = {name: VARIES for name in varying if name not in words}
    options = [
        Values(**with_model_defaults(model, {**fixed, **numbers, **dict(zip(words, each, strict=True))}))
        for each in itertools.product(*(dict.fromkeys(varying[name]) for name in words))
    ]
    for method in request.methods:
        chosen = settings.changed("solver", method=method)
        reasons = [family_of(model).method_problem(model, each, chosen) for each in options]
        if all(reasons):
            raise InputError(f"method {method!r}: {reasons[0]}")


def notes_on(model: BaseModel, request: Request) -> list[str]:
    """What users should read before the results of a request that has passed `check_inputs`."""
    return [*model.notes, *family_of(model).notices(model, request)]


def declarations(model: BaseModel) -> dict[str, Parameter]:
    """Everything that may vary over a sweep."""
    method = Parameter("method", "solution method", kind="choice", choices=family_of(model).methods)
    return {parameter.name: parameter for parameter in (*model.parameters, method)}


def with_model_defaults(model: BaseModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value. Giving one of a pair removes the default of the other."""
    values = {parameter.name: parameter.default for parameter in model.parameters}
    for pair in model.pairs:
        if any(name in given for name in pair):
            values.update(dict.fromkeys(pair))
    return values | dict(given)


class Group(NamedTuple):
    """Points that share a method and every parameter that is not a number."""

    rows: Array
    method: str
    p: Values

    def take(self, kept: Array) -> Group:
        return Group(self.rows[kept], self.method, self.p.take(kept))


def groups(
    model: BaseModel, fixed: Mapping[str, Any], columns: Mapping[str, Sequence[Any]], method: str
) -> Iterator[Group]:
    declared = declarations(model)
    shared: dict[str, list[Any]] = {}
    numbers: dict[str, Array] = {}
    for name, column in columns.items():
        if declared[name].kind != "number":
            shared[name] = [_hashable(value) for value in column]
        elif isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
            numbers[name] = column.astype(float)
        else:
            shared[name] = [value if value is None or isinstance(value, str) else VARIES for value in column]
            numbers[name] = np.array(
                [x if word is VARIES else np.nan for x, word in zip(column, shared[name], strict=True)], float
            )
    members: dict[tuple[Any, ...], list[int]] = {} if shared else {(): list(range(point_count(columns)))}
    for row, key in enumerate(zip(*shared.values(), strict=True)):
        members.setdefault(key, []).append(row)
    for key, member_rows in members.items():
        rows = np.array(member_rows, dtype=int)
        given = {**fixed, **{name: column[rows] for name, column in numbers.items()}}
        given |= {name: word for name, word in zip(shared, key, strict=True) if word is not VARIES}
        values = with_model_defaults(
            model, {name: value for name, value in given.items() if value is not None}
        )
        chosen = str(values.pop("method", method))
        yield Group(
            rows,
            chosen,
            Values(**{name: _batched(declared[name], value, len(rows)) for name, value in values.items()}),
        )


def out_of_bounds(model: BaseModel, p: Values) -> dict[int, str]:
    """The rows of a batch with a number outside its bounds, each with its first reason."""
    reasons: dict[int, str] = {}
    for parameter in model.parameters:
        values = vars(p)[parameter.name]
        if isinstance(values, np.ndarray):
            for row in np.flatnonzero(~parameter.contains(values.ravel())).tolist():
                reasons.setdefault(row, f"{parameter.name} {parameter.problem(values[row].item())}")
    return reasons


def point_count(columns: Mapping[str, Sequence[Any]]) -> int:
    return len(next(iter(columns.values()))) if columns else 1


def _hashable(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(_hashable(item) for item in value)
    return value.item() if isinstance(value, np.generic) else value


def _batched(parameter: Parameter, value: Any, count: int) -> Any:
    if value is None or isinstance(value, str):
        return value
    if parameter.kind == "number":
        return np.full(count, value, dtype=float).reshape(-1, 1, 1)
    return int(value) if parameter.kind == "integer" else _hashable(value)
