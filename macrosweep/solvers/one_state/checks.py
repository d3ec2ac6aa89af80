"""Find the mistakes in a user's one-state model before a run starts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.errors import suggest
from macrosweep.solvers.base_model import Variable
from macrosweep.solvers.blame import fail
from macrosweep.solvers.one_state.economy import STEADY_STATE_TOLERANCE, Economy
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.shocks import explicit_chain_problem, shock_parameters

_EQUATIONS = ("steady_state", "period", "inside_expectations", "residuals")


def check_declarations(model: Model) -> None:
    kind = type(model)
    if not {each.name for each in shock_parameters()} <= {each.name for each in model.parameters}:
        fail(kind, "parameters", "parameters must include *shock_parameters().")
    if not isinstance(model.state, Variable):
        fail(kind, "state", 'state must be a Variable such as Variable("capital", "goods").')
    for name in _EQUATIONS:
        if getattr(kind, name) is getattr(Model, name):
            fail(kind, None, f"{kind.__name__} needs the method {name}.")


def try_equations(model: Model, batches: Iterator[Values]) -> None:
    """Evaluate every equation near the steady states, of which at least one must hold."""
    errors = []
    for p in batches:
        if not (p.shock_values and explicit_chain_problem(p.shock_values, p.shock_transition)):
            errors += _try_batch(model, p)
    if errors and min(size for size, _ in errors) > STEADY_STATE_TOLERANCE:
        size, what = min(errors)
        problem = f"this is not a steady state of the equations: {what} is {size:.3g}, not 0."
        fail(type(model), "steady_state", problem)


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
            fail(kind, method, f"{method} must return a dict of named arrays, not {type(result).__name__}.")
        for name in needs:
            if name not in result:
                fail(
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
        fail(kind, "steady_state", "steady_state must return 'state' and at least one unknown, and not 'z'.")
    now = spread({**steady, "z": 1.0})
    now = now.replace(**table("period", p, now, needs=["next_state"]))
    expected = spread(table("inside_expectations", p, now))
    if not vars(expected):
        fail(kind, "inside_expectations", "inside_expectations must return at least one term.")
    residuals = equations.residuals(p, now, expected)
    if not isinstance(residuals, list | tuple) or len(residuals) != len(unknowns):
        got = len(residuals) if isinstance(residuals, list | tuple) else f"a bare {type(residuals).__name__}"
        wanted = f"a list with one residual for each unknown of steady_state ({', '.join(unknowns)})"
        fail(kind, "residuals", f"residuals must return {wanted}, not {got}.")
    for index, values in enumerate(residuals, 1):
        _require_numbers(kind, "residuals", f"residual {index}", values, shape)
    if type(equations).utility is not Model.utility:
        _require_numbers(kind, "utility", "the result", equations.utility(p, now), shape)
    table("binding", p, now, needs=equations.constraints)
    computed = [*vars(now), *table("report", p, now, expected)]
    for name in model.variables:
        if name not in computed:
            problem = f"the variable {name!r} is declared, but neither period nor report returns it."
            fail(kind, "variables", f"{problem} {suggest(name, computed)}", near=name)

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
        fail(kind, method, f"{name} of {method} must be real numbers, computed element by element.")
