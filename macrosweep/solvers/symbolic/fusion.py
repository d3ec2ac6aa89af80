"""Many expressions as one pass over many problems, with no array between the inputs and the outputs."""

from collections.abc import Callable, Sequence

import numpy as np

from macrosweep.solvers.kernels.interpreter import run_on_columns
from macrosweep.solvers.kernels.operations import aligned_registers
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.expressions import Call, Expression, Number, Symbol, substitute
from macrosweep.solvers.symbolic.registers import Registers

# Enough to hide the cost of choosing each operation. At a power of two, registers would share cache sets.
PROBLEMS_AT_ONCE = 264
_ALL = np.ones(PROBLEMS_AT_ONCE, dtype=bool)
_NO_TABLE = np.empty(0), np.empty(0, dtype=np.uint32), np.empty((0, 0))


class Fused:
    """The steps from some symbols to some expressions. Any other symbol in them is a parameter."""

    def __init__(self, inputs: Sequence[Symbol], outputs: Sequence[Expression]) -> None:
        outputs = substitute(outputs, _without_squares)
        registers = Registers([], [], inputs, outputs)
        self._parameters, self._numbers, self._size = registers.parameters, registers.numbers, registers.size
        self._setup, self._ports = registers.steps(outputs, 0), registers.of([*inputs, *outputs])
        self._steps = _reusing_registers(registers.steps(outputs, 2), self._ports)
        self._outputs = len(outputs)

    def registers(self, value_of: Callable[[str], float]) -> Array:
        """Return work space that holds the parameters, and all that follows from them alone."""
        fixed = [*map(value_of, self._parameters), *self._numbers]
        registers, nothing = aligned_registers(self._size, PROBLEMS_AT_ONCE), np.empty((0, 0))
        registers[: len(fixed)] = np.reshape(fixed, (-1, 1))
        columns = np.arange(PROBLEMS_AT_ONCE)
        run_on_columns(
            self._setup, self._ports, registers, _ALL, *_NO_TABLE, nothing, columns, nothing, nothing
        )
        return registers

    def on(
        self, registers: Array, table: tuple[Array, Array, Array] | None, given: Array
    ) -> Callable[[Array, Array], Array]:
        """Fix the first inputs (input, problem), and any knots, guide and table to interpolate.

        Returns
        -------
        function
            From the other inputs (input, chosen) and the chosen problems' indices, to (output, chosen).
        """
        fixed = self._steps, self._ports, registers, _ALL, *(table or _NO_TABLE), np.ascontiguousarray(given)

        def run(trials: Array, chosen: Array) -> Array:
            outputs = np.empty((self._outputs, len(chosen)))
            run_on_columns(*fixed, chosen, np.ascontiguousarray(trials), outputs)
            return outputs

        return run


def _without_squares(node: Expression) -> Expression:
    """A power is no vector instruction."""
    match node:
        case Call("^", (base, Number(2.0))):
            return base * base
    return node


def _reusing_registers(steps: Array, ports: Array) -> Array:
    """Let each result overwrite one that is spent, so that the registers in use stay in cache."""
    rows, kept = sorted(steps.tolist(), key=lambda step: step[1]), set(ports.tolist())
    last_use = {operand: at for at, (_, _, *operands) in enumerate(rows) for operand in operands}
    free: list[int] = []
    moved: dict[int, int] = {}
    for at, (operation, out, *operands) in enumerate(rows):
        free += [moved[each] for each in set(operands) if each in moved and last_use[each] == at]
        if out not in kept:
            moved[out] = free.pop() if free else out
        rows[at] = [operation, *(moved.get(each, each) for each in (out, *operands))]
    return np.array(rows, dtype=np.intp).reshape(steps.shape)
