"""From expressions to the interpreter's steps."""

from collections.abc import Sequence

import numpy as np

from macrosweep.solvers.kernels.operations import OPERATIONS
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.solvers.symbolic.expressions import Expression, Number, Symbol


class Registers:
    """A register for each distinct node of some expressions, and the steps that fill them.

    Parameters
    ----------
    constants, given, moving
        The symbols that stay as they are, that change each period, and that change with each trial.
    roots
        The expressions to compute. Their other symbols are parameters.

    Attributes
    ----------
    size
        The number of registers.
    parameters, numbers
        The names and the numbers whose registers follow those of `constants`, in this order.
    """

    def __init__(
        self,
        constants: Sequence[Symbol],
        given: Sequence[Symbol],
        moving: Sequence[Symbol],
        roots: Sequence[Expression],
    ) -> None:
        leaves = [*constants, *given, *moving]
        found = Evaluator([*leaves, *roots]).steps[len(leaves) :]
        self.parameters: list[str] = [name for kind, name, _ in found if kind == "symbol"]
        self.numbers: list[float] = [number for kind, number, _ in found if kind == "number"]
        fixed = [*constants, *map(Symbol, self.parameters), *map(Number, self.numbers)]
        nodes = [*fixed, *given, *moving, *roots]
        evaluator = Evaluator(nodes)
        self._register = dict(zip(nodes, evaluator.outputs, strict=True))
        self._steps, self.size = evaluator.steps, len(evaluator.steps)
        self._pace = [0] * len(fixed) + [1] * len(given) + [2] * len(moving)
        for _, _, inputs in self._steps[len(self._pace) :]:
            self._pace.append(max(self._pace[each] for each in inputs))

    def of(self, nodes: Sequence[Expression] | Array) -> Array:
        """Return the registers of some symbols or roots, in their shape."""
        given = np.array(nodes, object)
        return np.array([self._register[each] for each in given.flat], dtype=np.intp).reshape(given.shape)

    def steps(self, roots: Sequence[Expression], pace: int, done: Sequence[Expression] = ()) -> Array:
        """Return the steps that `roots` need and `done` do not: once (0), by period (1) or by trial (2)."""
        steps, depth = [], [0] * self.size
        for register in sorted(self._needed(roots) - self._needed(done)):
            kind, function, inputs = self._steps[register]
            if kind == "call" and self._pace[register] == pace:
                depth[register] = 1 + max(depth[each] for each in inputs)
                steps.append((OPERATIONS.index(function), register, *(3 * inputs)[:3]))
        # Neighbours that do not wait for each other, and are of one kind, run twice as fast.
        steps.sort(key=lambda step: (depth[step[1]], step[0]))
        return np.array(steps, dtype=np.intp).reshape(-1, 5)

    def _needed(self, roots: Sequence[Expression]) -> set[int]:
        needed = {self._register[each] for each in roots}
        for register in reversed(range(self.size)):
            kind, _, inputs = self._steps[register]
            if kind == "call" and register in needed:
                needed.update(inputs)
        return needed
