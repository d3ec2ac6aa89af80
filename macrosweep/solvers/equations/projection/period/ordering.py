"""Order a period's equations so that most variables follow by formula, and few need Newton's method."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from macrosweep.solvers.equations.projection.period.expectations import Separated, dated_names
from macrosweep.solvers.symbolic.expressions import Call, Expression, Number, Symbol, call, fold


def solved_for(residual: Expression, name: str) -> Expression | None:
    """Return a formula for today's `name`, if it appears once and isolating it cannot divide by zero."""
    counts: dict[Expression, int] = {}

    def count(node: Expression, inner: list[int]) -> int:
        counts[node] = sum(inner) + (isinstance(node, Symbol) and (node.name, node.lead) == (name, 0))
        return counts[node]

    if fold([residual], count) != [1]:
        return None
    node, value = residual, None
    while isinstance(node, Call):
        side = int(not counts[node.arguments[0]])
        value = _undone(node.function, side, node.arguments[side - 1], value)
        if value is None:
            return None
        node = node.arguments[side]
    return value or Number(0.0)


def _undone(function: str, side: int, other: Expression, value: Expression | None) -> Expression | None:
    """What the argument on `side` must be for the call to have this value. None, as a value, is zero."""
    if function == "-" and value is None:
        return other
    value = value or Number(0.0)
    match function, side, other:
        case "+", _, _:
            return value - other
        case "-", _, _:
            return other - value if side else value + other
        case "/", 0, _:
            return value * other
        case "*", _, Number(factor) if factor:
            return value / other
        case "neg" | "exp" | "log", _, _:
            return call({"neg": "neg", "exp": "log", "log": "exp"}[function], value)
    return None


def ordered(
    model: Separated, bounded: Mapping[int, str]
) -> tuple[list[str], list[tuple[int, str, Expression]]]:
    """Choose the unknowns greedily, each to let the most other variables follow.

    Parameters
    ----------
    bounded
        The variable of each equation with a complement. It is an unknown, and the equation gives no formula.

    Returns
    -------
    unknowns, formulas
        Each formula is an equation's position, a variable, and its value given those before it.
    """
    variables, expectations = set(model.variables), {each.name for each in model.expectations}
    needs: dict[int, set[str]] = {}
    formulas: dict[tuple[int, str], Expression | None] = {}
    for index, residual in enumerate(model.residuals):
        names = dated_names([residual], 0)
        indirect = set(model.arguments) if names & expectations else set()
        if index not in bounded:
            needs[index] = (names & variables) | indirect
            formulas |= {(index, name): solved_for(residual, name) for name in needs[index] - indirect}
    solvable = {key: formula for key, formula in formulas.items() if formula}
    unknowns = list(bounded.values())
    while True:
        order = _cascade(needs, solvable, unknowns)
        known = {*unknowns, *(name for _, name in order)}
        if known == variables:
            return unknowns, [(*each, solvable[each]) for each in order]
        left = {index: names - known for index, names in needs.items() if names - known}
        candidates = [name for name in model.variables if name not in known]
        unknowns.append(max(candidates, key=lambda name: len(_cascade(left, solvable, [name]))))


def _cascade(
    needs: Mapping[int, set[str]], solvable: Collection[tuple[int, str]], given: Sequence[str]
) -> list[tuple[int, str]]:
    """The equations that, one after another, have a single variable left and can be solved for it."""
    known, order, found = set(given), [], True
    while found:
        found = False
        for index, names in needs.items():
            missing = names - known
            if len(missing) == 1 and (index, name := missing.pop()) in solvable:
                order.append((index, name))
                known.add(name)
                found = True
    return order
