"""The compiled loops: run a model's program on many paths at once, with Newton's method in each period.

A program is a list of arithmetic steps on registers, each of which holds one number for each path. So
nothing is compiled for a model, and reading a step costs little beside doing it.
"""

# ruff: noqa: E701
from __future__ import annotations

import math

import numpy as np

from macrosweep.solvers.equations.projection.period.inputs import Fitted, Program
from macrosweep.solvers.numerics.compiling import kernel
from macrosweep.solvers.parameters import Array

# In the order of `_run` and `_scalar`. In "chain", a factor of zero wins over an infinite one.
OPERATIONS = (
    *("+", "-", "*", "/", "chain", "neg", "max", "min", "<", "<="),
    *("^", "exp", "log", "expm1", "log1p", "sqrt", "abs", "sign", "==", "!=", "cbrt", "erf", "normcdf"),
    *(
        "normpdf",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
    ),
)
PATHS_AT_ONCE = 64
MAX_TRIALS = 100
# A step this short is taken even uphill, which carries it across a kink.
FORCED_SHARE = 2.0**-8


@kernel(error_model="numpy")
def solve_periods(
    program: Program,
    fitted: Fitted,
    constants: Array,
    scales: Array,
    accuracy: float,
    lagged: Array,
    innovations: Array,
    start: Array,
    is_warm: bool,
) -> Array:
    """Return the outputs, of shape (output, period, path): NaN from the first period that has no solution.

    Parameters
    ----------
    scales, accuracy
        Newton's method ends with a step that is within `accuracy` of each unknown's scale.
    lagged, innovations
        Shapes (lagged variable, path) and (innovation, period, path).
    start, is_warm
        Values of the unknowns, (unknown, path), to begin from if `is_warm`, or else to fall back on.
    """
    _, periods, paths = innovations.shape
    width = math.ceil(paths / math.ceil(paths / PATHS_AT_ONCE))
    results = np.empty((len(program.outputs), periods, paths))
    registers, alive = np.empty((program.size, width)), np.ones(width, dtype=np.bool_)
    for index in range(len(constants)):
        registers[index] = constants[index]
    _run(program.setup, registers, alive)
    state, solution = np.empty((len(lagged), width)), np.empty((len(start), width))
    for block in range(0, paths, width):
        first = min(block, paths - width)
        for path in range(width):
            alive[path] = True
            for row in range(len(lagged)):
                state[row, path] = lagged[row, first + path]
            for row in range(len(start)):
                solution[row, path] = start[row, first + path]
        for period in range(periods):
            _write(registers, program.lagged, state)
            for row, register in enumerate(program.innovations):
                for path in range(width):
                    registers[register, path] = innovations[row, period, first + path]
            _run(program.before, registers, alive)
            _newton(program, fitted, registers, solution, scales, accuracy, alive, is_warm)
            _write(registers, program.unknowns, solution)
            _expect(program, fitted, registers, alive, is_warm)
            _run(program.to_outputs, registers, alive)
            _read(registers, program.carried, state)
            for row, register in enumerate(program.outputs):
                for path in range(width):
                    results[row, period, first + path] = registers[register, path] if alive[path] else np.nan
    return results


@kernel(error_model="numpy")
def _newton(
    program: Program,
    fitted: Fitted,
    registers: Array,
    solution: Array,
    scales: Array,
    accuracy: float,
    alive: Array,
    is_warm: bool,
) -> None:
    """Move `solution` to each path's root, halving any step that does not lower the residuals."""
    count, width = solution.shape
    step, weights, system = np.zeros((count, width)), np.ones((count, width)), np.empty((count, count + 1))
    share, best, going = np.ones(width), np.full(width, np.inf), alive.copy()
    for row, register in enumerate(program.guess[: 0 if is_warm else count]):
        for path in range(width):
            gap = registers[register, path] - solution[row, path]
            step[row, path] = gap if math.isfinite(gap) else 0.0
    for _ in range(MAX_TRIALS):
        for row, register in enumerate(program.unknowns):
            for path in range(width):
                registers[register, path] = solution[row, path] + share[path] * step[row, path]
        _expect(program, fitted, registers, going, True)
        _run(program.to_residuals, registers, going)
        for path in range(width):
            if not going[path]:
                continue
            misfit = 0.0
            for row in range(count):
                total = 0.0
                for column in range(count):
                    system[row, column] = registers[program.jacobian[row, column], path] * scales[column]
                    total += abs(system[row, column])
                system[row, count] = -registers[program.residuals[row], path]
                if best[path] == np.inf:
                    weights[row, path] = 1 / total
                for column in range(count + 1):
                    system[row, column] *= weights[row, path]
                misfit += system[row, count] ** 2
            is_taken = misfit < best[path] or share[path] <= FORCED_SHARE
            length = _eliminate(system) if is_taken else np.nan
            if math.isfinite(length + misfit):
                for row in range(count):
                    solution[row, path] = registers[program.unknowns[row], path]
                    step[row, path] = system[row, count] * scales[row]
                share[path], best[path] = 1.0, misfit
                going[path] = length > accuracy or misfit > accuracy**2
            else:
                share[path] /= 2
                going[path] = alive[path] = share[path] > 1e-6
        if not going.any():
            break
    for path in range(width):
        alive[path] &= not going[path]
        for row in range(count):
            solution[row, path] += step[row, path]


@kernel(error_model="numpy", inline="always")
def _eliminate(system: Array) -> float:
    """Solve an augmented system into its last column, and return the sum of that column's sizes."""
    count, length = len(system), 0.0
    for top in range(count):
        pivot = top
        for row in range(top + 1, count):
            if abs(system[row, top]) > abs(system[pivot, top]):
                pivot = row
        inverse = 1 / system[pivot, top]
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
    return length


@kernel(error_model="numpy")
def _expect(program: Program, fitted: Fitted, registers: Array, active: Array, with_slopes: bool) -> None:
    """Work out the arguments, and write the fitted expectations there."""
    _run(program.to_arguments, registers, active)
    width, size = len(active), len(fitted.rotation)
    arguments = np.empty((len(program.arguments), width))
    _read(registers, program.arguments, arguments)
    terms = monomials(fitted, arguments)
    values = fitted.coefficients @ terms
    for row, register in enumerate(program.fitted):
        for column in range(len(arguments)):
            _add(values[row], fitted.linear[row, column], arguments[column])
        for path in range(width):
            registers[register, path] = values[row, path]
    if not with_slopes:
        return
    gradient = fitted.gradient @ terms[: fitted.gradient.shape[1]]
    for row in range(len(gradient)):
        axis = row % size
        for path in range(width):
            is_inside = (terms[1 + axis, path] > fitted.low[axis]) & (
                terms[1 + axis, path] < fitted.high[axis]
            )
            gradient[row, path] *= is_inside
    for row in range(len(values)):
        for position, column in enumerate(program.moving):
            slope = registers[program.slopes[row, position]]
            slope[:] = fitted.linear[row, column]
            for axis in range(size):
                _add(slope, fitted.rotation[axis, column], gradient[row * size + axis])


@kernel(error_model="numpy")
def monomials(fitted: Fitted, arguments: Array) -> Array:
    """Turn (argument, point) into (term, point). Each term is an earlier one times a coordinate."""
    size, count = len(fitted.rotation), arguments.shape[1]
    terms = np.empty((len(fitted.parents), count))
    terms[0] = 1.0
    for axis in range(size):
        coordinate, low, high = terms[1 + axis], fitted.low[axis], fitted.high[axis]
        coordinate[:] = 0.0
        for column in range(len(arguments)):
            weight, centre = fitted.rotation[axis, column], fitted.centre[column]
            for point in range(count):
                coordinate[point] += weight * (arguments[column, point] - centre)
        for point in range(count):
            coordinate[point] = min(max(coordinate[point], low), high)
    for term in range(1 + size, len(terms)):
        parent, factor = fitted.parents[term], 1 + fitted.factors[term]
        for point in range(count):
            terms[term, point] = terms[parent, point] * terms[factor, point]
    return terms


@kernel(inline="always")
def _add(total: Array, weight: float, values: Array) -> None:
    for index in range(len(total)):
        total[index] += weight * values[index]


@kernel()
def _read(registers: Array, which: Array, values: Array) -> None:
    for row, register in enumerate(which):
        for path in range(values.shape[1]):
            values[row, path] = registers[register, path]


@kernel()
def _write(registers: Array, which: Array, values: Array) -> None:
    for row, register in enumerate(which):
        for path in range(values.shape[1]):
            registers[register, path] = values[row, path]


@kernel(error_model="numpy")
def _run(steps: Array, r: Array, active: Array) -> None:
    """Cheap operations run on all the paths, in vector instructions, and dear ones on the active paths."""
    width = r.shape[1]
    for index in range(len(steps)):
        operation, out, a, b = steps[index, 0], steps[index, 1], steps[index, 2], steps[index, 3]
        if operation == 0:
            for i in range(width):
                r[out, i] = r[a, i] + r[b, i]
        elif operation == 1:
            for i in range(width):
                r[out, i] = r[a, i] - r[b, i]
        elif operation == 2:
            for i in range(width):
                r[out, i] = r[a, i] * r[b, i]
        elif operation == 3:
            for i in range(width):
                r[out, i] = r[a, i] / r[b, i]
        elif operation == 4:
            for i in range(width):
                x, y = r[a, i], r[b, i]
                r[out, i] = 0.0 if (x == 0) | (y == 0) else x * y
        elif operation == 5:
            for i in range(width):
                r[out, i] = -r[a, i]
        elif operation < 8:
            for i in range(width):
                x, y = r[a, i], r[b, i]
                r[out, i] = x if (x != x) | ((x > y) if operation == 6 else (x < y)) else y
        elif operation < 10:
            for i in range(width):
                r[out, i] = (r[a, i] < r[b, i]) | ((operation == 9) & (r[a, i] == r[b, i]))
        else:
            for i in range(width):
                if active[i]:
                    r[out, i] = _scalar(operation - 10, r[a, i], r[b, i])


@kernel(error_model="numpy")
def _scalar(which: int, x: float, y: float) -> float:
    # fmt: off
    match which:
        case 0: return x if y == 1 else 1 / x if y == -1 else x * x if y == 2 else math.pow(x, y)
        case 1: return math.exp(x)
        case 2: return math.log(x)
        case 3: return math.expm1(x)
        case 4: return math.log1p(x)
        case 5: return math.sqrt(x)
        case 6: return abs(x)
        case 7: return float(np.sign(x))
        case 8: return 1.0 * (x == y)
        case 9: return 1.0 * (x != y)
        case 10: return float(np.cbrt(x))
        case 11: return math.erf(x)
        case 12: return math.erfc(-x / math.sqrt(2)) / 2
        case 13: return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        case 14: return math.sin(x)
        case 15: return math.cos(x)
        case 16: return math.tan(x)
        case 17: return math.asin(x)
        case 18: return math.acos(x)
        case 19: return math.atan(x)
        case 20: return math.sinh(x)
        case 21: return math.cosh(x)
        case 22: return math.tanh(x)
        case 23: return math.asinh(x)
        case 24: return math.acosh(x)
    # fmt: on
    return math.atanh(x)
