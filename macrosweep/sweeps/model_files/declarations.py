"""Find the mistakes in a user's model before a run starts, and report them by the user's own lines."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown
from macrosweep.solvers.base_model import BaseModel, Variable
from macrosweep.solvers.blame import blaming, fail, file_of
from macrosweep.solvers.inputs import groups, out_of_bounds
from macrosweep.solvers.parameters import Parameter, Values
from macrosweep.solvers.registry import family_of

_END = r"\s*[+-]?(inf|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)\s*"
_BOUNDS = re.compile(rf"[\[(]{_END},{_END}[\])]")
_KINDS = ("number", "integer", "choice", "vector", "matrix")


def checked_instance(given: Any) -> BaseModel:
    """An instance of a user's class, whose declarations make sense."""
    kind = given if isinstance(given, type) else type(given)
    with blaming(file_of(kind)):
        try:
            model: BaseModel = given() if given is kind else given
        except TypeError:
            if len(inspect.signature(kind).parameters) == 0:
                raise
            fail(kind, "__init__", "a model is built without arguments: declare them in `parameters`.")
    try:
        family = family_of(model)
    except InputError as error:
        fail(kind, None, str(error))
    _check_parameters(model)
    _check_variables(model)
    family.check_user_model(model)
    return model


def _check_parameters(model: BaseModel) -> None:
    kind, declared = type(model), model.parameters
    if not isinstance(declared, tuple | list) or not all(isinstance(each, Parameter) for each in declared):
        fail(kind, "parameters", "parameters must be a tuple of Parameter(...), and *shock_parameters().")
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
            fail(kind, "parameters", f"the parameter {each.name} {problem}.", near=each.name)
    for pair in model.pairs:
        if isinstance(pair, str) or len(pair) != 2 or not set(pair) <= set(names):
            fail(kind, "pairs", f"each of pairs must name two parameters, not {shown(pair)}.")


def _check_variables(model: BaseModel) -> None:
    kind, declared = type(model), model.variables
    is_table = isinstance(declared, Mapping) and len(declared) > 0
    if not is_table or not all(
        isinstance(name, str) and name.isidentifier() and isinstance(each, Variable)
        for name, each in declared.items()
    ):
        fail(kind, "variables", 'variables must be a dict such as {"c": Variable("consumption", "goods")}.')
    if type(model.periods_per_year) is not int or model.periods_per_year < 1:
        fail(kind, "periods_per_year", "periods_per_year must be a whole number above 0.")


def try_equations(model: BaseModel, fixed: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
    """Let the family try a user's equations at some points, given as `solve_points` takes them."""

    def batches() -> Iterator[Values]:
        for group in groups(model, fixed, columns, ""):
            valid = np.delete(np.arange(len(group.rows)), list(out_of_bounds(model, group.p)))
            if len(valid):
                # Twice over, since `if` on an array of one number would pass.
                yield group.p.take(np.tile(valid, 2))

    with blaming(file_of(type(model))), np.errstate(all="ignore"):
        family_of(model).try_user_model(model, batches())
