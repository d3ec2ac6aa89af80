"""The compiled loops: run a model's program on several paths at once, with Newton's method in each period.

A program is a list of arithmetic steps on registers, each of which holds one number for each path. So
nothing is compiled for a model. Importing this module loads Numba.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from macrosweep.solvers.equations.projection.period.inputs import (
    PATHS_AT_ONCE,
    Fitted,
    Program,
    Search,
    Space,
    TermSpace,
)
from macrosweep.solvers.kernels.compiling import INLINED, PLAIN_LOOPS, kernel
from macrosweep.solvers.kernels.interpreter import execute
from macrosweep.solvers.kernels.lanes import load, spread, store
from macrosweep.solvers.parameters import Array

MAX_TRIALS = 80
# A step this short is taken even uphill, which carries it across a kink.
FORCED_SHARE = 2.0**-6
_inner = kernel(**PLAIN_LOOPS, no_cpython_wrapper=True)
# The rows of `Space.search`: the share of the step to try, the share that is one scale long, the length of a
# reversed step, and the misfit to beat.
_SHARE, _REACH, _LEAP, _BEST = range(4)


@kernel(**PLAIN_LOOPS)
def solve_periods(
    program: Program,
    fitted: Fitted,
    search: Search,
    space: Space,
    terms: TermSpace,
    lagged: Array,
    innovations: Array,
    start: Array,
    results: Array,
) -> None:
    """Fill `results`, of shape (output, period, path): with NaN from the first period that has no solution.

    `lagged` and `start` are (lagged variable or unknown, path), and `innovations` (innovation, period, path).
    """
    registers, alive, (_, periods, paths) = space.registers, space.alive, innovations.shape
    _run(program.setup, registers, alive)
    for first in range(0, paths, PATHS_AT_ONCE):
        count = min(paths - first, PATHS_AT_ONCE)
        for path in range(PATHS_AT_ONCE):
            alive[path] = path < count
        for path in range(count):
            for row in range(len(lagged)):
                space.state[row, path] = lagged[row, first + path]
            for row in range(len(start)):
                space.solution[row, path] = start[row, first + path]
        for period in range(periods):
            for row in range(len(lagged)):
                _copy(registers, program.lagged[row], space.state, row)
            for row in range(len(innovations)):
                for path in range(count):
                    registers[program.innovations[row], path] = innovations[row, period, first + path]
            _run(program.before, registers, alive)
            _newton(program, fitted, search, space, terms)
            _expect(program, fitted, registers, terms, alive, search.is_warm)
            _run(program.to_outputs, registers, alive)
            for row in range(len(lagged)):
                _copy(space.state, row, registers, program.carried[row])
            for row in range(len(results)):
                for path in range(count):
                    results[row, period, first + path] = (
                        registers[program.outputs[row], path] if alive[path] else np.nan
                    )


@_inner
def _newton(program: Program, fitted: Fitted, search: Search, space: Space, terms: TermSpace) -> None:
    """Move `space.solution`, and the unknowns' registers, to each path's root."""
    registers, solution, step, going = space.registers, space.solution, space.step, space.going
    for path in range(PATHS_AT_ONCE):
        going[path], space.search[_BEST, path] = space.alive[path], np.inf
        space.search[_SHARE, path] = space.search[_REACH, path] = space.search[_LEAP, path] = 1.0
        for row in range(len(solution)):
            gap = registers[program.guess[row], path] - solution[row, path]
            step[row, path] = gap if math.isfinite(gap) and not search.is_warm else 0.0
    for trial in range(MAX_TRIALS + 1):
        is_going = False
        for path in range(PATHS_AT_ONCE):
            is_going |= going[path]
            for row in range(len(solution)):
                registers[program.unknowns[row], path] = (
                    solution[row, path] + space.search[_SHARE, path] * step[row, path]
                )
        if not is_going or trial == MAX_TRIALS:
            break
        _expect(program, fitted, registers, terms, going, True)
        _run(program.to_residuals, registers, going)
        for path in range(PATHS_AT_ONCE):
            if going[path]:
                _choose_step(program, search, space, path)
    for path in range(PATHS_AT_ONCE):
        space.alive[path] &= not going[path]
    for row in range(len(solution)):
        _copy(solution, row, registers, program.unknowns[row])


@kernel(**INLINED)
def _choose_step(program: Program, search: Search, space: Space, path: int) -> None:
    """Take the trial and find the next step, or halve the last one if it did not lower the residuals.

    Where the equations turn back on themselves, as under a cap on matches, the determinant changes sign.
    The step is then reversed, which leads over the fold to a stable root (Branin, 1972).
    """
    registers, system, count, state = space.registers, space.system, len(space.system), space.search
    share, best, reach, misfit = state[_SHARE, path], state[_BEST, path], min(state[_REACH, path], 1.0), 0.0
    for row in range(count):
        total = 0.0
        for column in range(count):
            system[row, column] = registers[program.jacobian[row, column], path] * search.scales[column]
            total += abs(system[row, column])
        system[row, count] = -registers[program.residuals[row], path]
        if best == np.inf:
            space.weights[row, path] = 1 / total
        for column in range(count + 1):
            system[row, column] *= space.weights[row, path]
        misfit += system[row, count] * system[row, count]
    length, sign = (
        _eliminate(system) if misfit < best or abs(share) <= FORCED_SHARE * reach else (np.nan, 0.0)
    )
    if not math.isfinite(length + misfit):
        state[_SHARE, path] = min(share / 2, reach)
        space.going[path] = space.alive[path] = abs(share) > 1e-5 * reach
        return
    for row in range(count):
        space.solution[row, path] = registers[program.unknowns[row], path]
        space.step[row, path] = system[row, count] * search.scales[row]
    state[_SHARE, path], state[_BEST, path], state[_REACH, path] = 1.0, misfit, 1 / length
    space.going[path] = length > search.accuracy or misfit > search.accuracy * search.accuracy
    if sign * search.orientation < 0 and space.going[path]:
        # Coming back to the fold means that the last leap over it was too long.
        state[_LEAP, path] *= 1.3 if share < 0 else 0.4
        state[_SHARE, path], state[_BEST, path] = -min(1.0, state[_LEAP, path] / length), 1e300


@kernel(**INLINED)
def _eliminate(system: Array) -> tuple[float, float]:
    """Solve an augmented system into its last column. Return its length, and the determinant's sign."""
    count, length, sign = len(system), 0.0, 1.0
    for top in range(count):
        pivot = top
        for row in range(top + 1, count):
            if abs(system[row, top]) > abs(system[pivot, top]):
                pivot = row
        inverse = 1 / system[pivot, top]
        sign = -sign if (pivot != top) != (inverse < 0) else sign
        for column in range(top, count + 1):
            entry = system[pivot, column]
            system[pivot, column] = system[top, column]
            system[top, column] = entry * inverse
        for row in range(top + 1, count):
            factor = system[row, top]
            if factor != 0:
                for column in range(top + 1, count + 1):
                    system[row, column] -= factor * system[top, column]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            system[row, count] -= system[row, column] * system[column, count]
        length += abs(system[row, count])
    return length, sign


@_inner
def _expect(
    program: Program, fitted: Fitted, registers: Array, space: TermSpace, active: Array, with_slopes: bool
) -> None:
    """Work out the arguments, and write the fitted expectations there."""
    _run(program.to_arguments, registers, active)
    for row in range(len(space.arguments)):
        _copy(space.arguments, row, registers, program.arguments[row])
    is_inside, size = _monomials(fitted, space, active), len(fitted.rotation)
    for row in range(len(program.fitted)):
        sums = _sum(fitted.linear[row], space.arguments, spread(0.0))
        store(registers, (program.fitted[row], 0), _sum(fitted.coefficients[row], space.terms, sums))
        for axis in range(size if with_slopes else 0):
            weights = fitted.gradient[row * size + axis]
            store(space.gradient, (axis, 0), _sum(weights, space.terms, spread(0.0)))
            for path in range(0 if is_inside else PATHS_AT_ONCE):
                if space.beyond[axis, path]:
                    # Along a straight continuation, the slope is that at the edge.
                    space.gradient[axis, path] = 0.0
                    for term in range(len(weights)):
                        space.gradient[axis, path] += weights[term] * space.clipped[term, path]
        for at in range(len(program.moving) if with_slopes else 0):
            linear = spread(fitted.linear[row, program.moving[at]])
            slope = _sum(fitted.rotation[:, program.moving[at]], space.gradient, linear)
            store(registers, (program.slopes[row, at], 0), slope)


@kernel(**PLAIN_LOOPS)
def monomials(fitted: Fitted, space: TermSpace, active: Array, arguments: Array, terms: Array) -> None:
    """Fill (term, point) from (argument, point)."""
    for first in range(0, terms.shape[1], PATHS_AT_ONCE):
        count = min(terms.shape[1] - first, PATHS_AT_ONCE)
        for row in range(len(arguments)):
            for path in range(count):
                space.arguments[row, path] = arguments[row, first + path]
        _monomials(fitted, space, active)
        for row in range(len(terms)):
            for path in range(count):
                terms[row, first + path] = space.terms[row, path]


@_inner
def _monomials(fitted: Fitted, space: TermSpace, active: Array) -> bool:
    """Fill the terms, and say if all are in range. Powers explode beyond it, so tangents serve."""
    terms, size, is_inside = space.terms, len(fitted.rotation), True
    store(terms, (0, 0), spread(1.0))
    for axis in range(size):
        shift = spread(-fitted.centre[axis])
        store(terms, (1 + axis, 0), _sum(fitted.rotation[axis], space.arguments, shift))
        for path in range(PATHS_AT_ONCE):
            value = terms[1 + axis, path]
            space.beyond[axis, path] = 0.0
            if (value < fitted.low[axis] or value > fitted.high[axis]) and active[path]:
                terms[1 + axis, path], is_inside = min(max(value, fitted.low[axis]), fitted.high[axis]), False
                space.beyond[axis, path] = value - terms[1 + axis, path]
    for term in range(1 + size, len(terms)):
        parent, axis = fitted.parents[term], fitted.factors[term]
        store(terms, (term, 0), load(terms, (parent, 0)) * load(terms, (1 + axis, 0)))
    for term in range(0 if is_inside else len(terms)):
        _copy(space.clipped, term, terms, term)
    for term in range(1, 0 if is_inside else len(terms)):
        parent, axis = fitted.parents[term], fitted.factors[term]
        change = load(space.changes, (parent, 0)) * load(space.clipped, (1 + axis, 0))
        change += load(space.clipped, (parent, 0)) * load(space.beyond, (axis, 0))
        store(space.changes, (term, 0), change)
        store(terms, (term, 0), load(terms, (term, 0)) + change)
    return is_inside


@kernel(**INLINED)
def _sum(weights: Array, values: Array, total: Any) -> Any:
    for row in range(len(weights)):
        total += weights[row] * load(values, (row, 0))
    return total


@kernel(**INLINED)
def _copy(target: Array, row: int, source: Array, other: int) -> None:
    store(target, (row, 0), load(source, (other, 0)))


@_inner
def _run(steps: Array, registers: Array, active: Array) -> None:
    for index in range(len(steps)):
        execute(steps, index, registers, active, PATHS_AT_ONCE)
