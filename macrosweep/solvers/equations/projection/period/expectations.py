"""Each equation as a sum of terms known today, times expectations that depend on today's states alone.

An expectation averages over tomorrow's shocks, so it is smooth even where the policies have kinks. As a
function of the states that today leaves, it needs no innovation among its arguments.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import NamedTuple

from macrosweep.solvers.equations.system import System
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.solvers.symbolic.expressions import (
    ONE,
    Call,
    Expression,
    Number,
    Symbol,
    call,
    fold,
    substitute,
    walk,
)

# A product of sums that has more terms than this stays whole.
MAX_TERMS = 12

# What is known today, and what is not.
Term = tuple[Expression, Expression]


class _Split(NamedTuple):
    """An expression as a sum of terms. If `stays_apart`, they are not to share an expectation."""

    terms: list[Term]
    looks_ahead: bool
    stays_apart: bool


def dated_names(roots: Iterable[Expression], lead: int) -> set[str]:
    """Return the names of the symbols with this date."""
    return {node.name for node in walk(roots) if isinstance(node, Symbol) and node.lead == lead}


class Separated:
    """A system whose leads are all inside expectations.

    What cannot be taken out of an expectation becomes one more of its arguments.

    Attributes
    ----------
    variables
        The system's, and then copies of any lags and innovations that have to be arguments.
    sources
        For each copy and each new constant, the symbol whose steady state it shares.
    residuals
        One for each variable, with the symbols of `expectations` in place of the leads.
    integrands
        What each expectation averages, as tomorrow sees it: its own variables, and the arguments at a lag.
    arguments, lagged
        The variables that the expectations depend on, and all that tomorrow needs, with the states first.
    """

    def __init__(self, system: System) -> None:
        self._innovations, self._moving = set(system.innovations), {*system.variables, *system.innovations}
        self._states = _lasting_states(system)
        self._copied: dict[str, Symbol] = {}
        self.sources: dict[str, str] = {}
        sums = [each.terms for each in fold(system.residuals, self._split)]
        futures = [future for terms in sums for _, future in terms if future is not ONE]
        slots = dict(zip(futures, Evaluator(futures).outputs, strict=True))
        distinct = {slot: future for future, slot in slots.items()}
        symbols = {slot: Symbol(f"expectation {index}") for index, slot in enumerate(distinct)}
        self.expectations = list(symbols.values())
        self.integrands = substitute(list(distinct.values()), self.from_tomorrow)
        expected = {future: symbols[slot] for future, slot in slots.items()}
        self.residuals = [
            reduce(add, (_times(known, expected.get(future, ONE)) for known, future in terms))
            for terms in sums
        ]
        self.residuals += [Symbol(name) - original for name, original in self._copied.items()]
        self.variables = (*system.variables, *self._copied)
        needed = (self._states | dated_names(self.integrands, -1)) if futures else set()
        self.arguments = [name for name in self.variables if name in needed]
        self.lagged = list(
            dict.fromkeys([*(system.variables[each] for each in system.states), *self.arguments])
        )

    def from_tomorrow(self, node: Expression) -> Expression:
        """Date a symbol inside an expectation as tomorrow does. Pass this to `substitute`."""
        if not isinstance(node, Symbol) or node.name not in self._moving:
            return node
        if node.lead >= 0 and node.name not in self._innovations:
            return node(-1)
        name = f"copy of {node.name}"
        self._copied[name], self.sources[name] = node, node.name
        return Symbol(name, -1)

    def _split(self, node: Expression, inner: list[_Split]) -> _Split:
        looks_ahead = any(each.looks_ahead for each in inner)
        stays_apart = any(each.stays_apart for each in inner)
        if isinstance(node, Symbol) and node.name in self._moving:
            looks_ahead = node.lead > 0
            stays_apart = node.lead < 0 or (node.lead == 0 and node.name not in self._states)
        if not looks_ahead:
            return _Split([(node, ONE)], False, stays_apart)
        # A net rate is zero at rest and has no log, while the two sides of x − 1 both have one.
        match node:
            case Call("-", (_, Number(1.0))):
                stays_apart = True
        terms = self._taken_apart(node, inner) if isinstance(node, Call) else None
        return _Split(terms or [(ONE, node)], True, stays_apart)

    def _taken_apart(self, node: Call, inner: list[_Split]) -> list[Term] | None:
        if node.function in ("+", "-", "neg"):
            last: list[Term] = (
                inner[-1].terms if node.function == "+" else [(-a, b) for a, b in inner[-1].terms]
            )
            return last if node.function == "neg" else inner[0].terms + last
        # A sum that uses no more of today than the states stays whole, so one expectation serves it.
        operands = [
            each.terms if each.stays_apart or len(each.terms) == 1 else [(ONE, argument)]
            for argument, each in zip(node.arguments, inner, strict=True)
        ]
        match node.function, operands:
            case "*", [left, right]:
                return _product(left, right)
            case "/", [left, right]:
                known, future = right[0] if len(right) == 1 else (ONE, node.arguments[1])
                return [(_over(a, known), _over(b, future)) for a, b in left]
            case "^", [base, [(Number(2.0), _)]]:
                return _product(base, base)
            case "^" | "sqrt" | "log", [[(known, future)], *_] if known is not ONE:
                return self._of_product(node, known, future)
            case "exp", [terms] if all(b is ONE or self._is_constant(a) for a, b in terms):
                future = reduce(add, (_times(a, b) for a, b in terms if b is not ONE))
                known = reduce(add, (a for a, b in terms if b is ONE), rest := self._at_rest(future))
                return [(call("exp", known), call("exp", future - rest))]
        return None

    def _of_product(self, node: Call, known: Expression, future: Expression) -> list[Term] | None:
        """Against its steady state, a factor is positive, and its power cannot overflow."""
        exponent = node.arguments[1:]
        if not all(map(self._is_constant, exponent)):
            return None
        if not any(
            isinstance(each, Number) and each.value > 0 and each.value.is_integer() for each in exponent
        ):
            rest = self._at_rest(future)
            known, future = known * rest, future / rest
        known, future = (call(node.function, each, *exponent) for each in (known, future))
        return [(known, ONE), (ONE, future)] if node.function == "log" else [(known, future)]

    def _at_rest(self, root: Expression) -> Expression:
        def frozen(node: Expression) -> Expression:
            if not isinstance(node, Symbol) or node.name not in self._moving:
                return node
            self.sources[name := f"{node.name} at rest"] = node.name
            return Symbol(name)

        return substitute([root], frozen)[0]

    def _is_constant(self, root: Expression) -> bool:
        return not any(isinstance(node, Symbol) and node.name in self._moving for node in walk([root]))


def _times(left: Expression, right: Expression) -> Expression:
    return right if left is ONE else left if right is ONE else left * right


def _over(left: Expression, right: Expression) -> Expression:
    return left if right is ONE else left / right


def _product(left: Sequence[Term], right: Sequence[Term]) -> list[Term] | None:
    if min(len(left), len(right)) > 1 and len(left) * len(right) > MAX_TERMS:
        return None
    return [(_times(a, c), _times(b, d)) for (a, b), (c, d) in product(left, right)]


def _lasting_states(system: System) -> set[str]:
    """The variables whose lags bear on tomorrow. A lag that only feeds a growth rate does not."""
    uses = [set(Evaluator([each]).symbols) for each in system.residuals]
    while True:
        counts = Counter(name for each in uses for name, _ in each if name in system.position)
        kept = [
            each
            for each in uses
            if any(lead > 0 for _, lead in each)
            or not any(counts[name] == 1 and not lead for name, lead in each)
        ]
        if len(kept) == len(uses):
            return {name for each in uses for name, lead in each if lead < 0}
        uses = kept
