"""The kinks that a model's equations hold, so that results can say how often each binds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from macrosweep.solvers.equations.projection.period.expectations import Separated, dated_names
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.solvers.symbolic.expressions import Call, Expression, Symbol, substitute, walk


class Constraint(NamedTuple):
    """It binds where `excess` is positive; or if `is_mutual`, where that has another sign than at rest."""

    name: str
    excess: Expression
    is_mutual: bool = False


def kinks(system: System, model: Separated) -> Iterator[Constraint]:
    """Yield each max, min, abs, sign and inequality of a variable.

    A max or min binds at its constant side, or else at the side that is more than a single variable.
    """

    def moves(root: Expression) -> bool:
        names = (node.name for node in walk([root]) if isinstance(node, Symbol))
        return any(name in system.position or name in system.innovations for name in names)

    excess: Expression
    for index in system.kinked:
        for node in walk([system.residuals[index]]):
            match node:
                case Call("max" | "min", (a, b)):
                    free, bound = sorted(
                        (a, b), key=lambda each: (not moves(each), not isinstance(each, Symbol))
                    )
                    excess, is_mutual = (
                        bound - free if node.function == "max" else free - bound,
                        moves(bound) and isinstance(free, Symbol) == isinstance(bound, Symbol),
                    )
                case Call("abs" | "sign", (a,)):
                    excess, is_mutual = -a, False
                case Call("<" | "<=", (a, b)):
                    excess, is_mutual = b - a, False
                case _:
                    continue
            if dated_names([excess], 1):
                excess = substitute([excess], model.from_tomorrow)[0]
            if moves(node):
                yield Constraint(system.equations[index].name, excess, is_mutual)


def numbered(found: list[Constraint]) -> list[Constraint]:
    """Keep each constraint once, and number those that share a name."""
    distinct: dict[int, Constraint] = {}
    for slot, each in zip(Evaluator([each.excess for each in found]).outputs, found, strict=True):
        distinct.setdefault(slot, each)
    totals, seen = Counter(each.name for each in distinct.values()), Counter[str]()
    numbered = []
    for each in distinct.values():
        seen[each.name] += 1
        numbered.append(each._replace(name=each.name + f" ({seen[each.name]})" * (totals[each.name] > 1)))
    return numbered
