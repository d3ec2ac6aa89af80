"""Find the mistakes in a user's one-state model before a run starts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.errors import suggest
from macrosweep.solvers.base_model import Variable
from macrosweep.solvers.blame import fail
from macrosweep.solvers.one_state.economy import EQUATIONS, NO_STATE, STEADY_STATE_TOLERANCE, Economy
from macrosweep.solvers.one_state.model import Complementarity, Model
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.shocks import explicit_chain_problem, shock_parameters


def check_declarations(model: Model) -> None:
    kind = type(model)
    if not {each.name for each in shock_parameters()} <= {each.name for each in model.parameters}:
        fail(kind, "parameters", "parameters must include *shock_parameters().")
    if not isinstance(model.state, Variable):
        fail(kind, "state", 'state must be a Variable such as Variable("capital", "goods").')
    if not _is_interval(model.state_limits):
        fail(kind, "state_limits", "state_limits must be two increasing numbers such as (0, np.inf).")
    if isinstance(model.constraints, str):
        fail(kind, "constraints", f'constraints must be a tuple of names: ("{model.constraints}",).')
    for name in EQUATIONS:
        if getattr(kind, name) is getattr(Model, name):
            fail(kind, None, f"{kind.__name__} needs the method {name}.")


def _is_interval(limits: Any) -> bool:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        return False
    return low < high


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
    count = max(len(value) for value in vars(given).values() if isinstance(value, np.ndarray))
    _Trial(model, given, (count, 2, 3)).run()
    economy = Economy.calibrated(model, given)
    *known, _ = economy.rejections()
    explained = np.any([np.broadcast_to(np.ravel(each.where), count) for each in known], axis=0)
    sizes = np.abs(economy.steady_gaps()[..., 0, 0]).T
    names = [*(f"residual {index}" for index in range(1, sizes.shape[1])), "next_state - state"]
    return [(each.max(), names[each.argmax()]) for each in sizes[~explained & np.isfinite(sizes).all(axis=1)]]


class _Trial:
    """Calls each method once, on arrays of a shape that shows up any that does not broadcast."""

    def __init__(self, model: Model, given: Values, shape: tuple[int, int, int]) -> None:
        self.model, self.kind, self.equations = model, type(model), model.variant(given)
        self.shape, self.one_each = shape, (shape[0], 1, 1)
        implied = self._table("calibrate", given, shape=None)
        for name, values in implied.items():
            if isinstance(values, np.ndarray):
                self._require_numbers("calibrate", repr(name), values, self.one_each)
        self.p = given.replace(**implied)

    def run(self) -> None:
        kind, p, shape = self.kind, self.p, self.shape
        steady = self._table("steady_state", p, shape=self.one_each)
        unknowns = [name for name in steady if name != "state"]
        if not unknowns or "z" in unknowns:
            fail(kind, "steady_state", "steady_state must return at least one unknown, and not 'z'.")
        now = self._spread({"state": NO_STATE, **steady, "z": 1.0})
        period = self._table("period", p, now, shape=shape, needs=["next_state"] * ("state" in steady))
        if "next_state" in period and "state" not in steady:
            fail(kind, "steady_state", "steady_state must return 'state', since period gives 'next_state'.")
        now = now.replace(**{"next_state": now.state} | period)
        expected = self._spread(self._table("inside_expectations", p, now, shape=shape))
        if not vars(expected):
            fail(kind, "inside_expectations", "inside_expectations must return at least one term.")
        declared = self._try_residuals(now, expected, unknowns)
        if type(self.equations).utility is not Model.utility:
            self._require_numbers("utility", "the result", self.equations.utility(p, now), shape)
        others = [name for name in self.equations.constraints if name not in declared]
        self._table("binding", p, now, shape=shape, needs=others)
        computed = [*vars(now), *self._table("report", p, now, expected, shape=shape)]
        for name in self.model.variables:
            if name not in computed:
                problem = f"the variable {name!r} is declared, but neither period nor report returns it."
                fail(kind, "variables", f"{problem} {suggest(name, computed)}", near=name)

    def _try_residuals(self, now: Values, expected: Values, unknowns: list[str]) -> list[str]:
        """Return the constraints that complementarities state."""
        residuals = self.equations.residuals(self.p, now, expected)
        is_list = isinstance(residuals, list | tuple)
        if not is_list or len(residuals) != len(unknowns):
            got = len(residuals) if is_list else f"a bare {type(residuals).__name__}"
            wanted = f"a list with one residual for each unknown of steady_state ({', '.join(unknowns)})"
            fail(self.kind, "residuals", f"residuals must return {wanted}, not {got}.")
        for index, each in enumerate(residuals):
            for side in (each.slack, each.multiplier) if isinstance(each, Complementarity) else [each]:
                self._require_numbers("residuals", f"residual {index + 1}", side, self.shape)
        pairs = [each for each in residuals if isinstance(each, Complementarity)]
        if pairs:
            blind = self.equations.residuals(self.p, now, expected.map(lambda values: values * np.nan))
            for pair, other in zip(residuals, blind, strict=True):
                if isinstance(pair, Complementarity) and isinstance(other, Complementarity):
                    self._check_pair(pair, other.slack)
        return [pair.constraint for pair in pairs]

    def _check_pair(self, pair: Complementarity, slack_without_expectations: Any) -> None:
        name = pair.constraint
        if not isinstance(name, str):
            fail(
                self.kind,
                "residuals",
                "Complementarity takes the constraint's name, its slack and its multiplier.",
            )
        if name not in self.equations.constraints:
            fail(
                self.kind,
                "residuals",
                f'{name!r} must be among the model\'s constraints = ("{name}",).',
                name,
            )
        if not np.array_equal(pair.slack, slack_without_expectations, equal_nan=True):
            problem = (
                f"the slack of {name!r} must not use expectations: give that part an unknown of its own."
            )
            fail(self.kind, "residuals", problem, name)

    def _table(
        self, method: str, *arguments: Values, shape: tuple[int, ...] | None, needs: Sequence[str] = ()
    ) -> dict[str, Any]:
        result = getattr(self.equations, method)(*arguments)
        if not isinstance(result, Mapping):
            fail(
                self.kind,
                method,
                f"{method} must return a dict of named arrays, not {type(result).__name__}.",
            )
        for name in needs:
            if name not in result:
                given = ", ".join(map(str, result)) or "nothing"
                fail(self.kind, method, f"{method} must return {name!r}, but gives only {given}.")
        if shape is not None:
            for name, values in result.items():
                self._require_numbers(method, repr(name), values, shape)
        return dict(result)

    def _spread(self, values: Mapping[str, Any]) -> Values:
        return Values(**{name: np.full(self.shape, each, dtype=float) for name, each in values.items()})

    def _require_numbers(self, method: str, name: str, values: Any, shape: tuple[int, ...]) -> None:
        try:
            is_fit = np.broadcast_to(values, shape).dtype.kind in "fiub"
        except ValueError:
            is_fit = False
        if not is_fit:
            fail(self.kind, method, f"{name} of {method} must be real numbers, computed element by element.")
