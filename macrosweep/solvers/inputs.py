"""Check what the user gave, and sort points into groups that can be solved as one batch."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.solvers import support
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.settings import METHOD_NAMES, Settings
from macrosweep.solvers.shocks import explicit_chain_problem, shock_conflict

METHOD = Parameter("method", "solution method", kind="choice", choices=METHOD_NAMES)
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
# Checking a solution evaluates the model at every node under every pair of shocks.
MAX_NODE_PAIRS = 3_000_000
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
        parameter = declared.get(name, METHOD)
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
    if conflict := shock_conflict(given) or model.conflict(given):
        raise InputError(conflict)
    chain = fixed.get("shock_values"), fixed.get("shock_transition")
    if chain[0] is not None and chain[1] is not None and (problem := explicit_chain_problem(*chain)):
        raise InputError(f"{place('shock_values')}, {place('shock_transition')}: {problem}")
    nodes, shock_states = settings.solver.nodes or 0, most_shock_states(model, fixed, varying)
    if nodes * shock_states**2 > MAX_NODE_PAIRS:
        raise InputError(f"solver.nodes x shock_states² is over the limit of {MAX_NODE_PAIRS:,}")
    _check_support(model, fixed, varying, settings)


def _hint(name: str, declared: Mapping[str, Parameter]) -> str:
    word = name.casefold()
    if word in ("sigma", "σ"):
        return SIGMA_HINT
    if word == "method":
        return "The method belongs in [solver], or on an axis."
    return suggest(GREEK[word] if GREEK.get(word) in declared else name, declared)


def _worth_checking(values: Sequence[Any], parameter: Parameter) -> Sequence[Any]:
    if parameter.kind == "number" and isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        return values[~np.isfinite(values)][:1].tolist()
    return values.tolist() if isinstance(values, np.ndarray) else values


def _check_support(
    model: BaseModel, fixed: Mapping[str, Any], varying: Mapping[str, Sequence[Any]], settings: Settings
) -> None:
    """A method must serve at least one combination of words on the axes; the others become invalid."""
    try:
        settings.simulation.at_frequency(model.periods_per_year)
    except ValueError as error:
        raise InputError(f"simulation: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None  # type: ignore[attr-defined]
    words = [each.name for each in model.parameters if each.kind == "choice" and each.name in varying]
    numbers = {name: VARIES for name in varying if name not in words}
    combinations = list(itertools.product(*(dict.fromkeys(varying[name]) for name in words)))
    methods = list(dict.fromkeys(varying.get("method", [settings.solver.method])))
    for method in methods:
        options = (
            with_model_defaults(model, {**fixed, **numbers, **dict(zip(words, each, strict=True))})
            for each in combinations
        )
        reasons = [support.method_problem(model, str(method), Values(**each), settings) for each in options]
        if all(reasons):
            raise InputError(f"method {str(method)!r}: {reasons[0]}")
    if problem := support.settings_problem(model, methods, settings):
        raise InputError(problem)


def with_model_defaults(model: BaseModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value. Giving one of a pair removes the default of the other."""
    values = {parameter.name: parameter.default for parameter in model.parameters}
    for pair in model.pairs:
        if any(name in given for name in pair):
            values.update(dict.fromkeys(pair))
    return values | dict(given)


def most_shock_states(
    model: BaseModel, fixed: Mapping[str, Any], varying: Mapping[str, Sequence[Any]]
) -> int:
    values = {name: [value] for name, value in with_model_defaults(model, fixed).items()} | dict(varying)
    explicit = [len(levels) for levels in values["shock_values"] if levels is not None]
    return int(max(explicit or values["shock_states"]))


class Group(NamedTuple):
    """Points that share a method and every parameter that is not a number."""

    rows: Array
    method: str
    p: Values


def groups(
    model: BaseModel, fixed: Mapping[str, Any], columns: Mapping[str, Sequence[Any]], method: str
) -> Iterator[Group]:
    declared = {parameter.name: parameter for parameter in (*model.parameters, METHOD)}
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
