"""Rewriting equations to have one lead, one lag and innovations dated today, with auxiliary variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from macrosweep.solvers.equations.model import Equation
from macrosweep.solvers.symbolic.expressions import (
    Call,
    Expectation,
    Expression,
    SteadyState,
    Symbol,
    call,
    fold,
    substitute,
    with_children,
)


def steady_name(name: str) -> str:
    """Return the name of the constant that holds a variable's steady state, or an innovation's mean."""
    return f"steady_state({name})"


def undated(node: Expression) -> Expression:
    if isinstance(node, SteadyState | Expectation):
        return node.argument
    return Symbol(node.name) if isinstance(node, Symbol) and node.lead else node


def _constant(node: Expression, moving: set[str]) -> Expression:
    node = undated(node)
    return Symbol(steady_name(node.name)) if isinstance(node, Symbol) and node.name in moving else node


class Rewriter:
    """Introduces auxiliary variables. Each is defined by those before it."""

    def __init__(self, variables: tuple[str, ...], innovations: tuple[str, ...]) -> None:
        self.variables, self.innovations = list(variables), set(innovations)
        self.moving = {*variables, *innovations}
        self.added: list[Equation] = []
        self.copies: dict[tuple[str, int], Symbol] = {}
        self.source = ""

    def canonical(self, stated: Sequence[Equation], in_logs: bool) -> list[Equation]:
        sides = [side for each in stated for side in (each.left, each.right)]
        sides = substitute(sides, self._frozen)
        if in_logs:
            sides = substitute(sides, self._exponentiated)
        equations = []
        for each, left, right in zip(stated, sides[::2], sides[1::2], strict=True):
            self.source = each.name
            left, right = self._shortened(substitute([left, right], self._without_expectation))
            equations.append(replace(each, left=left, right=right, static=None))
        return equations + self.added

    def _frozen(self, node: Expression) -> Expression:
        if isinstance(node, SteadyState):
            return substitute([node.argument], lambda inner: _constant(inner, self.moving))[0]
        return undated(node) if isinstance(node, Symbol) and node.name not in self.moving else node

    def _exponentiated(self, node: Expression) -> Expression:
        is_variable = isinstance(node, Symbol) and node.name in self.variables
        return call("exp", node) if is_variable else node

    def _without_expectation(self, node: Expression) -> Expression:
        if not isinstance(node, Expectation):
            return node
        return self._define(self._shifted(node.argument, -node.lead))(node.lead)

    def _shortened(self, roots: list[Expression]) -> list[Expression]:
        return substitute(self._one_lead(roots), self._one_lag)

    def _one_lead(self, roots: list[Expression]) -> list[Expression]:
        """Replace each term that looks two periods ahead by tomorrow's expectation of it.

        By iterated expectations that is exact wherever the equation is linear in the term, with
        coefficients that are known tomorrow. Replacing the variable alone would lose the risk terms.
        """
        reach: dict[Expression, int] = {}

        def note_reach(node: Expression, inner: list[int]) -> int:
            reach[node] = node.lead if isinstance(node, Symbol) else max(inner, default=0)
            return reach[node]

        def passes_through(node: Call) -> bool:
            near = [reach[each] < 2 for each in node.arguments]
            return {"+": True, "-": True, "neg": True, "*": any(near), "/": near[-1]}.get(
                node.function, False
            )

        fold(roots, note_reach)
        wanted, done = set(roots), {}
        for node in reversed(reach):
            if node in wanted and isinstance(node, Call) and reach[node] > 1 and passes_through(node):
                wanted.update(node.arguments)
        for node in (each for each in reach if each in wanted):
            if reach[node] < 2:
                done[node] = node
            elif isinstance(node, Symbol):
                done[node] = self._copy(node.name, 1, node.lead - 1)(1)
            elif isinstance(node, Call) and passes_through(node):
                done[node] = with_children(node, [done[each] for each in node.arguments])
            else:
                term = self._define(self._shifted(node, 1 - reach[node]))
                done[node] = self._copy(term.name, 1, reach[node] - 2)(1)
        return [done[root] for root in roots]

    def _one_lag(self, node: Expression) -> Expression:
        if not isinstance(node, Symbol) or node.lead == 0:
            return node
        if node.lead < -1:
            return self._copy(node.name, -1, -node.lead - 1)(-1)
        return self._copy(node.name, 0, 0)(node.lead)

    def _copy(self, name: str, direction: int, distance: int) -> Symbol:
        """Return the variable that holds `name` at that distance ahead (in expectation) or behind."""
        nearer = Symbol(name)
        for step in range(0 if name in self.innovations else 1, distance + 1):
            key = (name, direction * step)
            if key not in self.copies:
                self.copies[key] = self._declare(nearer(direction) if step else nearer)
            nearer = self.copies[key]
        return nearer

    def _shifted(self, root: Expression, lead: int) -> Expression:
        def shift(node: Expression) -> Expression:
            return node(lead) if isinstance(node, Symbol) and node.name in self.moving else node

        return substitute([root], shift)[0]

    def _define(self, value: Expression) -> Symbol:
        return self._declare(self._shortened([value])[0])

    def _declare(self, value: Expression) -> Symbol:
        variable = Symbol(f"auxiliary {len(self.added) + 1}")
        self.variables.append(variable.name)
        self.moving.add(variable.name)
        self.added.append(Equation(variable, value, self.source))
        return variable
