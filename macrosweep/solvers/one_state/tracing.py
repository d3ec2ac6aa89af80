"""Run the many small NumPy calls of a hard point as one compiled pass.

A `Traced` function is called once with symbols in place of numbers, which records its arithmetic. Only the
package's own models are recorded. A user's may call anything, so for those it runs as the NumPy that it is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.numerics.roots import Equations
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.symbolic.expressions import Symbol, as_expression, call

if TYPE_CHECKING:
    from macrosweep.solvers.symbolic.fusion import Fused

# The expectations (term, problem) at flat lists of today's shock indices and next states.
Expectations = Callable[[Array, Array], Array]
# The state, z and the shock's index of each problem.
Places = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Table:
    """`Expectations` that run straight between their values (term, 1, shock, node)."""

    basis: Piecewise
    values: Array

    def __call__(self, shocks: Array, next_states: Array) -> Array:
        return self.basis.interpolate_rows(self.values, shocks, next_states)

    @cached_property
    def arrays(self) -> tuple[Array, Array, Array]:
        knots = self.basis.knots
        return knots, self.basis.guide, np.ascontiguousarray(self.values).reshape(-1, len(knots))

    def recorded(self, shocks: Any, next_states: Any) -> Array:
        """The same interpolation, as expressions that read `arrays`."""
        # Naming the shock keeps even a constant state from being looked up before there is a table.
        (terms, _, size, _), cell = self.values.shape, call("cell", next_states, shocks)
        share = call("share", next_states, cell)
        return np.array([call("between", shocks + term * size, cell, share) for term in range(terms)])


def places(economy: Economy, states: Array) -> Array:
    """The state, z and the shock's index (3, problem), for states on (1, shock or 1, point)."""
    levels = economy.z[0]
    found = np.empty((3, len(levels), states.shape[2]))
    found[0], found[1], found[2] = states[0], levels, np.arange(len(levels))[:, None]
    return found.reshape(3, -1)


class Traced:
    """Decorates `function(economy, expected, places, trials)`, which works out each problem by itself.

    The economy has one calibration, and `expected` gives its `Expectations` or is None. The trials, mostly
    of the unknowns, and the result are on (row, problem).
    """

    def __init__(self, function: Callable[..., Array]) -> None:
        self.function, self.__module__ = function, function.__module__
        self._by_form: dict[str, Fused] = {}

    def __reduce__(self) -> str:
        """By name, as a function is, since a solution that is pickled refers to it."""
        return self.function.__name__

    def __call__(self, economy: Economy, expected: Expectations | None, where: Array, trials: Array) -> Array:
        """For every problem. The trials may have any shape after their first axis, which the result keeps."""
        flat = trials.reshape(len(trials), -1)
        found = self.at(economy, expected, where, len(trials))(flat, np.arange(flat.shape[1]))
        return found.reshape(len(found), *trials.shape[1:])

    def at(self, economy: Economy, expected: Expectations | None, where: Array, rows: int) -> Equations:
        """The function of so many rows of trials, for the problems listed."""
        if economy.form and (expected is None or isinstance(expected, Table)):
            if self not in economy.work_space:
                if economy.form not in self._by_form:
                    self._by_form[economy.form] = self._recorded(economy, expected, rows)
                fused = self._by_form[economy.form]
                economy.work_space[self] = fused, fused.registers(vars(economy.alone.p).__getitem__)
            fused, registers = economy.work_space[self]
            return fused.on(registers, expected and expected.arrays, where)

        def in_numpy(trials: Array, chosen: Array) -> Array:
            states, z, shocks = where.take(chosen, axis=1)
            return self.function(economy.alone, expected, (states, z, shocks.astype(int)), trials)

        return in_numpy

    def _recorded(self, economy: Economy, table: Table | None, rows: int) -> Fused:
        # It loads Numba, which checking a spec does not need.
        from macrosweep.solvers.symbolic.fusion import Fused

        inputs = [Symbol(f"input {row}") for row in range(3 + rows)]
        names = [name for name, value in vars(economy.p).items() if isinstance(value, np.ndarray)]
        symbolic = replace(economy, p=economy.p.replace(**{name: Symbol(name) for name in names}))
        outputs = self.function(symbolic, table and table.recorded, inputs[:3], np.array(inputs[3:]))
        return Fused(inputs, [as_expression(each) for each in outputs])


@Traced
def outcome(economy: Economy, _: None, where: Places, unknowns: Array) -> Array:
    """The next state, and then the terms."""
    now = economy.period(*where[:2], unknowns)
    return np.array([now.next_state, *economy.terms(now)])
