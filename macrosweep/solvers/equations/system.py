"""A model's equations in canonical form: one lead, one lag, and innovations dated today."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from macrosweep.solvers.equations.auxiliary import Rewriter, steady_name, undated
from macrosweep.solvers.equations.derivatives import Dated, Derivatives
from macrosweep.solvers.equations.model import Equation, EquationModel
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.symbolic.evaluation import Evaluator, sizes
from macrosweep.solvers.symbolic.expressions import (
    Call,
    Expression,
    Symbol,
    call,
    fold,
    substitute,
    walk,
)


class System:
    """E f(y′, y, y₋, ε) = 0, in which every other symbol is a constant.

    Longer leads and lags, dated innovations and earlier expectations have auxiliary variables, which follow
    the model's own. Under `in_logs` the model's variables stand for their logs. Build one with `system_of`,
    which keeps it, since it holds the derivatives.

    Attributes
    ----------
    variables, innovations, parameters
        The names of y, of ε, and of the parameters that the equations use.
    declared
        How many of the variables, and of the equations, are the model's own.
    equations
        One for each variable. An auxiliary variable's has it on the left.
    states, forward
        The positions of the variables that appear with a lag, and with a lead.
    own_states
        Those of the states that are the model's own variables.
    static
        The residuals of the model's own equations in the steady state, in levels. One that holds at any
        level of its only variable ties it to the constant `steady_name(variable)` instead.
    """

    def __init__(self, model: EquationModel, options: Values) -> None:
        stated = [_with_real_logs(each) for each in model.equations(options)]
        self.innovations, self.in_logs, self.declared = tuple(model.innovations), model.in_logs, len(stated)
        self.static = substitute([each.static or each.residual for each in stated], undated)
        rewriter = Rewriter(tuple(model.variables), self.innovations)
        self.equations = rewriter.canonical(stated, model.in_logs)
        self.variables = tuple(rewriter.variables)
        self._copied = {copy.name: original for original, copy in rewriter.copies.items()}
        self.residuals = [each.residual for each in self.equations]
        dated = {(node.name, node.lead) for node in walk(self.residuals) if isinstance(node, Symbol)}
        self.states, self.forward = (
            np.flatnonzero([(name, lead) in dated for name in self.variables]) for lead in (-1, 1)
        )
        self.own_states = self.states[self.states < self.declared]
        self.position = {name: index for index, name in enumerate(self.variables)}
        named = {
            node.name
            for node in walk([*self.static, *(each.residual for each in stated)])
            if isinstance(node, Symbol)
        }
        self.parameters = sorted(named - {*self.variables, *self.innovations})
        free = _free_levels(self.static, self.variables, self.innovations)
        for index, name in free.items():
            self.static[index] = Symbol(name) - Symbol(steady_name(name))
        self.with_static_form = [index for index, each in enumerate(stated) if each.static or index in free]
        self._derivatives: dict[int, Derivatives] = {}

    @cached_property
    def arguments(self) -> list[Dated]:
        """What f depends on: the forward variables tomorrow, all today, the states yesterday, and ε."""
        return [
            *((self.variables[index], 1) for index in self.forward),
            *((name, 0) for name in self.variables),
            *((self.variables[index], -1) for index in self.states),
            *((name, 0) for name in self.innovations),
        ]

    @cached_property
    def state_labels(self) -> list[str]:
        """Yesterday's states as the model writes them, such as "k(-1)" and "k(-2)"."""
        originals = (
            self._copied.get(self.variables[index], (self.variables[index], 0)) for index in self.states
        )
        return [f"{name}({lead - 1})" for name, lead in originals]

    def derivatives(self, order: int) -> Derivatives:
        """Return the derivatives of the residuals by `arguments`."""
        if order not in self._derivatives:
            self._derivatives[order] = Derivatives(self.residuals, self.arguments, order)
        return self._derivatives[order]

    @cached_property
    def nonlinear(self) -> Array:
        """The positions of the equations that are not linear."""
        moving = {*self.variables, *self.innovations}

        def degree(node: Expression, inner: list[int]) -> int:
            match node:
                case Symbol(name):
                    return int(name in moving)
                case Call("+" | "-" | "neg"):
                    return max(inner)
                case Call("*"):
                    return min(sum(inner), 2)
                case Call("/") if not inner[1]:
                    return inner[0]
            return 2 * any(inner)

        return np.flatnonzero(np.array(fold(self.residuals, degree)) > 1)

    @cached_property
    def widest(self) -> int:
        """The most arguments that one of those equations has."""
        arguments = set(self.arguments)
        found = (Evaluator([self.residuals[index]]).symbols for index in self.nonlinear)
        return max((len(arguments.intersection(each)) for each in found), default=0)

    @cached_property
    def nonlinear_terms(self) -> Evaluator:
        """The residuals of those equations, and then their sizes."""
        residuals = [self.residuals[index] for index in self.nonlinear]
        return Evaluator([*residuals, *sizes(residuals)])

    @cached_property
    def kinked(self) -> list[int]:
        """The positions of the equations with a complement, or a kink or step in a variable."""
        moving = {*self.variables, *self.innovations}

        def inspect(node: Expression, inner: list[tuple[bool, bool]]) -> tuple[bool, bool]:
            moves = any(each[0] for each in inner) or (isinstance(node, Symbol) and node.name in moving)
            bends = isinstance(node, Call) and node.function in ("max", "min", "abs", "sign", "<", "<=")
            return moves, (moves and bends) or any(each[1] for each in inner)

        found = zip(self.equations, fold(self.residuals, inspect), strict=True)
        return [index for index, (each, (_, bends)) in enumerate(found) if bends or each.complement]

    @cached_property
    def static_derivatives(self) -> Derivatives:
        """The derivatives of the static residuals by the model's own variables."""
        return Derivatives(self.static, [(name, 0) for name in self.variables[: self.declared]])

    @cached_property
    def static_sizes(self) -> Derivatives:
        """The static residuals, and then their sizes."""
        return Derivatives([*self.static, *sizes(self.static)], [], order=0)

    def auxiliary_levels(self, levels: Mapping[str, Array]) -> dict[str, Array]:
        """Add the auxiliary variables' steady state to that of every other symbol."""
        known = dict(levels)
        for name, definition in zip(self.variables[self.declared :], self._definitions, strict=True):
            known[name] = definition(lambda symbol, lead: known[symbol])[0]
        return known

    @cached_property
    def _definitions(self) -> list[Evaluator]:
        return [Evaluator([each.right]) for each in self.equations[self.declared :]]


def _free_levels(
    static: list[Expression], variables: tuple[str, ...], innovations: tuple[str, ...]
) -> dict[int, str]:
    """Find the equations, such as a random walk's, that hold at any level of their only variable."""
    moving = set(variables)

    def some_variables(node: Expression, inner: list[set[str]]) -> set[str]:
        own = {node.name} & moving if isinstance(node, Symbol) else set()
        return next((each for each in inner if len(each) > 1), None) or own.union(*inner)

    found = enumerate(fold(static, some_variables))
    lone = {index: min(names) for index, names in found if len(names) == 1}
    residuals, random = [static[index] for index in lone], np.random.default_rng(0)
    with np.errstate(all="ignore"):
        values = Evaluator([*residuals, *sizes(residuals)])(
            lambda name, _: random.uniform(0.1, 0.9, 4) * (name not in innovations)
        )
    trials = zip(lone, values, values[len(lone) :], strict=False)
    return {index: lone[index] for index, gap, size in trials if np.all(np.abs(gap) < 1e-14 * size)}


def _with_real_logs(equation: Equation) -> Equation:
    """Write log a − log b as log(a / b), which also has its value in MATLAB when both are negative."""

    def merged(node: Expression) -> Expression:
        match node:
            case Call("-", (Call("log", (above,)), Call("log", (below,)))):
                return call("log", above / below)
        return node

    left, right = substitute([equation.left, equation.right], merged)
    return replace(equation, left=left, right=right)


_SYSTEMS: WeakKeyDictionary[EquationModel, dict[tuple[Any, ...], System]] = WeakKeyDictionary()


def system_of(model: EquationModel, options: Values) -> System:
    """Return the system that these categorical options select, building it only the first time."""
    values = ((each, vars(options)[each.name]) for each in model.parameters)
    key = tuple(value if each.kind != "number" or isinstance(value, str) else None for each, value in values)
    key += tuple(vars(options)[name] is None for name in model.optional)
    known = _SYSTEMS.setdefault(model.whole, {})
    if key not in known:
        known[key] = System(model.whole, options)
    return known[key]
