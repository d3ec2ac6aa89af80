"""Find the mistakes in a user's model before a run starts, and report them by the user's own lines."""

from __future__ import annotations

import ast
import inspect
import linecache
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from macrosweep.errors import InputError, suggest
from macrosweep.solvers.economy import STEADY_STATE_TOLERANCE, Economy
from macrosweep.solvers.inputs import groups
from macrosweep.solvers.model import BaseModel, Model, Variable
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.shocks import explicit_chain_problem, shock_parameters
from macrosweep.sweeps.text import shown
from macrosweep.sweeps.user_model import blaming, file_of

_EQUATIONS = ("steady_state", "period", "inside_expectations", "residuals")
_END = r"\s*[+-]?(inf|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)\s*"
_BOUNDS = re.compile(rf"[\[(]{_END},{_END}[\])]")
_KINDS = ("number", "integer", "choice", "vector", "matrix")


def checked_instance(given: Any) -> BaseModel:
    """An instance of a user's class, whose declarations make sense."""
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Model) and not any(
        base.__module__.startswith("macrosweep.solvers.models") for base in kind.__mro__
    ):
        _fail(kind, None, f"{kind.__name__} must be a subclass of macrosweep.Model.")
    with blaming(file_of(kind)):
        try:
            model: BaseModel = given() if given is kind else given
        except TypeError:
            if len(inspect.signature(kind).parameters) == 0:
                raise
            _fail(kind, "__init__", "a model is built without arguments: declare them in `parameters`.")
    _check_parameters(model)
    _check_variables(model)
    if isinstance(model, Model):
        for name in _EQUATIONS:
            if getattr(kind, name) is getattr(Model, name):
                _fail(kind, None, f"{kind.__name__} needs the method {name}.")
    return model


def _check_parameters(model: BaseModel) -> None:
    kind, declared = type(model), model.parameters
    if not isinstance(declared, tuple | list) or not all(isinstance(each, Parameter) for each in declared):
        _fail(kind, "parameters", "parameters must be a tuple of Parameter(...), and *shock_parameters().")
    names = [each.name for each in declared]
    for each in declared:
        problem = None
        if not (isinstance(each.name, str) and each.name.isidentifier()) or each.name in (
            "method",
            *dir(Values),
        ):
            problem = "needs another name: a Python identifier other than method, map, take and replace"
        elif names.count(each.name) > 1:
            problem = "is declared twice"
        elif not (isinstance(each.bounds, str) and _BOUNDS.fullmatch(each.bounds)):
            problem = f'needs bounds such as "(0, 1]", not {shown(each.bounds)}'
        elif each.kind not in _KINDS or (each.kind == "choice" and not each.choices):
            problem = f"needs a kind among {', '.join(_KINDS)}, and choices if it is a choice"
        elif each.default is not None and (wrong := each.problem(each.default)):
            problem = f"has a default that {wrong}"
        if problem:
            _fail(kind, "parameters", f"the parameter {each.name} {problem}.", near=each.name)
    if not {each.name for each in shock_parameters()} <= set(names):
        _fail(kind, "parameters", "parameters must include *shock_parameters().")
    for pair in model.pairs:
        if isinstance(pair, str) or len(pair) != 2 or not set(pair) <= set(names):
            _fail(kind, "pairs", f"each of pairs must name two parameters, not {shown(pair)}.")


def _check_variables(model: BaseModel) -> None:
    kind, declared = type(model), model.variables
    is_table = isinstance(declared, Mapping) and len(declared) > 0
    if not is_table or not all(
        isinstance(name, str) and name.isidentifier() and isinstance(each, Variable)
        for name, each in declared.items()
    ):
        _fail(kind, "variables", 'variables must be a dict such as {"c": Variable("consumption", "goods")}.')
    if not isinstance(model.state, Variable):
        _fail(kind, "state", 'state must be a Variable such as Variable("capital", "goods").')
    if type(model.periods_per_year) is not int or model.periods_per_year < 1:
        _fail(kind, "periods_per_year", "periods_per_year must be a whole number above 0.")


def try_equations(
    model: BaseModel, fixed: Mapping[str, Any], columns: Mapping[str, Sequence[Any] | Array]
) -> None:
    """Evaluate every equation near the steady states of some points, as `solve_points` takes them."""
    if not isinstance(model, Model):
        return
    errors = []
    with blaming(file_of(type(model))), np.errstate(all="ignore"):
        for group in groups(model, fixed, columns, "newton"):  # type: ignore[arg-type]
            p = group.p
            valid = np.ones(len(group.rows), dtype=bool)
            for each in model.parameters:
                if isinstance(values := getattr(p, each.name), np.ndarray):
                    valid &= each.contains(values.ravel())
            if valid.any() and not (
                p.shock_values and explicit_chain_problem(p.shock_values, p.shock_transition)
            ):
                # Twice over, since `if` on an array of one number would pass.
                errors += _try_batch(model, p.take(np.tile(np.flatnonzero(valid), 2)))
    if errors and min(size for size, _ in errors) > STEADY_STATE_TOLERANCE:
        size, what = min(errors)
        _fail(
            type(model),
            "steady_state",
            f"this is not a steady state of the equations: {what} is {size:.3g}, not 0.",
        )


def _try_batch(model: Model, given: Values) -> list[tuple[float, str]]:
    """Check what each method returns, and give each point's largest error at its steady state."""
    kind, equations = type(model), model.variant(given)
    count = max(len(value) for value in vars(given).values() if isinstance(value, np.ndarray))
    shape = (count, 2, 3)

    def table(
        method: str, *arguments: Values, needs: Sequence[str] = (), numeric: bool = True
    ) -> dict[str, Any]:
        result = getattr(equations, method)(*arguments)
        if not isinstance(result, Mapping):
            _fail(kind, method, f"{method} must return a dict of named arrays, not {type(result).__name__}.")
        for name in needs:
            if name not in result:
                _fail(
                    kind,
                    method,
                    f"{method} must return {name!r}, but gives only {', '.join(map(str, result))}.",
                )
        for name, values in result.items() if numeric else ():
            _require_numbers(
                kind, method, repr(name), values, (count, 1, 1) if method == "steady_state" else shape
            )
        return dict(result)

    def spread(values: Mapping[str, Any]) -> Values:
        return Values(**{name: np.broadcast_to(value, shape).astype(float) for name, value in values.items()})

    p = given.replace(**table("calibrate", given, numeric=False))
    steady = table("steady_state", p, needs=["state"])
    unknowns = [name for name in steady if name != "state"]
    if not unknowns or "z" in unknowns:
        _fail(kind, "steady_state", "steady_state must return 'state' and at least one unknown, and not 'z'.")
    now = spread({**steady, "z": 1.0})
    now = now.replace(**table("period", p, now, needs=["next_state"]))
    expected = spread(table("inside_expectations", p, now))
    if not vars(expected):
        _fail(kind, "inside_expectations", "inside_expectations must return at least one term.")
    residuals = equations.residuals(p, now, expected)
    if not isinstance(residuals, list | tuple) or len(residuals) != len(unknowns):
        got = len(residuals) if isinstance(residuals, list | tuple) else f"a bare {type(residuals).__name__}"
        wanted = f"a list with one residual for each unknown of steady_state ({', '.join(unknowns)})"
        _fail(kind, "residuals", f"residuals must return {wanted}, not {got}.")
    for index, values in enumerate(residuals, 1):
        _require_numbers(kind, "residuals", f"residual {index}", values, shape)
    if type(equations).utility is not Model.utility:
        _require_numbers(kind, "utility", "the result", equations.utility(p, now), shape)
    table("binding", p, now, needs=equations.constraints)
    computed = [*vars(now), *table("report", p, now, expected)]
    for name in model.variables:
        if name not in computed:
            problem = f"the variable {name!r} is declared, but neither period nor report returns it."
            _fail(kind, "variables", f"{problem} {suggest(name, computed)}", near=name)

    *known, _ = Economy.calibrated(model, given).rejections()
    explained = np.any([np.broadcast_to(np.ravel(each.where), count) for each in known], axis=0)
    names = [*(f"residual {index + 1}" for index in range(len(residuals))), "next_state - state"]
    drift = (now.next_state - now.state) / np.maximum(np.abs(now.state), 1)
    sizes = np.abs([np.broadcast_to(each, shape)[:, 0, 0] for each in (*residuals, drift)]).T
    return [(each.max(), names[each.argmax()]) for each in sizes[~explained & np.isfinite(sizes).all(axis=1)]]


def _require_numbers(kind: type, method: str, name: str, values: Any, shape: tuple[int, ...]) -> None:
    try:
        is_fit = np.broadcast_to(values, shape).dtype.kind in "fiub"
    except ValueError:
        is_fit = False
    if not is_fit:
        _fail(kind, method, f"{name} of {method} must be real numbers, computed element by element.")


def _fail(kind: type, member: str | None, problem: str, near: object = None) -> NoReturn:
    raise InputError(f"{_place(kind, member, near)}: {problem}") from None


def _place(kind: type, member: str | None, near: object) -> str:
    """The line of the text `near` in a class's member, or of the member, or of the class."""
    owner = next(
        (base for base in kind.__mro__ if member in vars(base) and file_of(base) == file_of(kind)), kind
    )
    file = file_of(kind)
    nodes = ast.walk(ast.parse("".join(linecache.getlines(file))))
    found: Any = next(
        (each for each in nodes if isinstance(each, ast.ClassDef) and each.name == owner.__name__), None
    )
    if found is None:
        return kind.__name__
    for statement in found.body:
        targets = getattr(statement, "targets", [getattr(statement, "target", None)])
        if member and member in (
            getattr(statement, "name", None),
            *(getattr(each, "id", None) for each in targets),
        ):
            texts = [
                each for each in ast.walk(statement) if isinstance(each, ast.Constant) and each.value == near
            ]
            found = texts[-1] if near is not None and texts else statement
    return f"{file}, line {found.lineno}"
