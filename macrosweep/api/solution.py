"""Solve one calibration."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from importlib import import_module
from numbers import Real
from typing import Any

from macrosweep.api.first_solve import announced_compiling
from macrosweep.api.solutions.base import Solution
from macrosweep.errors import SolutionWarning
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.batch import as_reported, result_layout, solve_points
from macrosweep.solvers.family import Request
from macrosweep.solvers.inputs import check_inputs, declarations, notes_on
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.expressions.formulas import check_formulas, with_formulas_solved
from macrosweep.sweeps.model_files.declarations import try_equations
from macrosweep.sweeps.model_files.loading import is_builtin, load_model
from macrosweep.sweeps.spec.tables import parse_settings
from macrosweep.sweeps.spec.values import canonical, json_safe, underscored

# The subclass for each family that offers more than its stored arrays, in the module of the family's name.
_SOLUTIONS = {
    "one_state": "OneStateSolution",
    "households": "HouseholdsSolution",
    "equations": "EquationsSolution",
}


def solve(
    model: Any,
    method: str | None = None,
    *,
    solver: Mapping[str, Any] | None = None,
    simulation: Mapping[str, Any] | None = None,
    output: Mapping[str, Any] | None = None,
    macros: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> Solution:
    """Solve one calibration of a model, exactly as a sweep would.

    Parameters
    ----------
    model
        A built-in model's name, "mine.mod", "my_model.py:MyModel", or a subclass of `macrosweep.Model`.
    method
        Short for `solver={"method": ...}`. The default is the model's own, mostly "newton".
    solver, simulation, output
        The tables of a spec, as dictionaries.
    macros
        Macro variables for a Dynare file, as its -D gives them.
    **parameters
        Values in place of the model's defaults, or formulas of other parameters in quotes. A name that
        Python has taken is written as `lambda_=0.5`, or as `**{"lambda": 0.5}`.

    Returns
    -------
    Solution
        A calibration that cannot be solved is no error: see its `status` and `reason`.

    Raises
    ------
    InputError
        For an unknown name, or a value outside its bounds.

    Warns
    -----
    SolutionWarning
        For each of the solution's `warnings`, and for what was ignored in a Dynare file.
    """
    own: dict[str, Any] = {
        "method": method,
        "solver": solver,
        "simulation": simulation,
        "output": output,
        "macros": macros,
    }
    # None of these takes a number, so a number is for the model's parameter of that name.
    parameters |= {name: own.pop(name) for name in list(own) if isinstance(own[name], Real)}
    instance = load_model(model, macros=json_safe(own.get("macros") or {}, "macros"))
    tables: dict[str, Any] = {name: dict(own.get(name) or {}) for name in ("solver", "simulation", "output")}
    tables["solver"] |= {"method": method} if own.get("method") else {}
    settings = parse_settings(instance, tables)
    declared = declarations(instance)
    given = {name: json_safe(value, name) for name, value in parameters.items() if value is not None}
    given = {underscored(name, value, declared): value for name, value in given.items()}
    fixed = {name: canonical(value, declared.get(name)) for name, value in given.items()}
    check_formulas(instance, fixed, {})
    return solution_of(instance, with_formulas_solved(instance, fixed), settings)


def solution_of(instance: BaseModel, fixed: Mapping[str, Any], settings: Settings) -> Solution:
    """`solve`, for a loaded model and values that are spelt as it spells them."""
    check_inputs(instance, fixed, {}, settings, places={name: name for name in fixed})
    if not is_builtin(instance):
        try_equations(instance, fixed, {})
    layout = result_layout(instance, fixed, {}, settings)
    solved: list[Any] = []
    with announced_compiling(settings):
        arrays = solve_points(instance, fixed, {}, settings, layout, lambda _, batch: solved.append(batch))
    solution = _solution_class(instance.family)(
        as_reported(instance, settings), settings, layout, arrays, solved[0] if solved else None
    )
    for text in (*notes_on(instance, Request(fixed, {}, settings)), *solution.warnings):
        warnings.warn(text, SolutionWarning, stacklevel=3)
    return solution


def _solution_class(family: str) -> type[Solution]:
    if family not in _SOLUTIONS:
        return Solution
    found: type[Solution] = getattr(import_module(f"macrosweep.api.solutions.{family}"), _SOLUTIONS[family])
    return found
