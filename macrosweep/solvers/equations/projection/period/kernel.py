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
# "curve" is log(1 + y x)/y, or x at y = 0, and "uncurve" undoes it.
OPERATIONS = (
    *("+", "-", "*", "/", "chain", "neg", "max", "min", "<", "<=", "^", "exp", "log", "curve", "uncurve"),
    *("expm1", "log1p", "sqrt", "abs", "sign", "==", "!=", "cbrt", "erf", "normcdf", "normpdf"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
PATHS_AT_ONCE = 64
MAX_TRIALS = 80
# A step this short is taken even uphill, which carries it across a kink.
FORCED_SHARE = 2.0**-6


@kernel(error_model="numpy")
def solve_periods(
    program: Program,
    fitted: Fitted,
    constants: Array,
    scales: Array,
    accuracy: float,
    orientation: float,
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
    orientation
        The sign of the Jacobian's determinant in the steady state, or 0 if it is not known.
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
        _fill(registers, index, constants[index])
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
            _newton(program, fitted, registers, solution, scales, accuracy, orientation, alive, is_warm)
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
    orientation: float,
    alive: Array,
    is_warm: bool,
) -> None:
    """Move `solution` to each path's root, halving any step that does not lower the residuals.

    Where the equations turn back on themselves, as under a cap on matches, the determinant changes sign.
    The step is then reversed, which leads over the fold to a stable root (Branin, 1972).
    """
    count, width = solution.shape
    step, weights, system = np.zeros((count, width)), np.ones((count, width)), np.empty((count, count + 1))
    share, reach, leap = np.ones(width), np.ones(width), np.ones(width)
    best, going = np.full(width, np.inf), alive.copy()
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
            was_reversed = share[path] < 0
            is_taken = misfit < best[path] or abs(share[path]) <= FORCED_SHARE * min(1.0, reach[path])
            length, sign = _eliminate(system) if is_taken else (np.nan, 0.0)
            if math.isfinite(length + misfit):
                for row in range(count):
                    solution[row, path] = registers[program.unknowns[row], path]
                    step[row, path] = system[row, count] * scales[row]
                share[path], best[path], reach[path] = 1.0, misfit, 1 / length
                if sign * orientation < 0:
                    # Coming back to the fold means that the last leap over it was too long.
                    leap[path] *= 1.3 if was_reversed else 0.4
                    share[path], best[path] = -min(1.0, leap[path] / length), 1e300
                going[path] = length > accuracy or misfit > accuracy**2
            else:
                share[path] = min(share[path] / 2, reach[path])
                going[path] = alive[path] = abs(share[path]) > 1e-5 * min(1.0, reach[path])
        if not going.any():
            break
    for path in range(width):
        alive[path] &= not going[path]
        for row in range(count):
            solution[row, path] += step[row, path]


@kernel(error_model="numpy", inline="always")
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


@kernel(error_model="numpy")
def _expect(program: Program, fitted: Fitted, registers: Array, active: Array, with_slopes: bool) -> None:
    """Work out the arguments, and write the fitted expectations there."""
    _run(program.to_arguments, registers, active)
    width, size = len(active), len(fitted.rotation)
    arguments = np.empty((len(program.arguments), width))
    _read(registers, program.arguments, arguments)
    terms, clipped, beyond = monomials(fitted, arguments)
    for row, register in enumerate(program.fitted):
        _fill(registers, register, 0.0)
        _add_product(registers, register, fitted.linear, row, arguments)
        _add_product(registers, register, fitted.coefficients, row, terms)
    if not with_slopes:
        return
    gradient = np.empty((size, width))
    for row in range(len(program.fitted)):
        for axis in range(size):
            _fill(gradient, axis, 0.0)
            _add_product(gradient, axis, fitted.gradient, row * size + axis, terms)
            for path in range(0 if terms is clipped else width):
                if beyond[axis, path]:
                    # Along a straight continuation, the slope is that at the edge.
                    gradient[axis, path] = 0.0
                    for term in range(fitted.gradient.shape[1]):
                        gradient[axis, path] += fitted.gradient[row * size + axis, term] * clipped[term, path]
        for position, column in enumerate(program.moving):
            register = program.slopes[row, position]
            _fill(registers, register, fitted.linear[row, column])
            _add_product(registers, register, fitted.rotation.T, column, gradient)


@kernel(error_model="numpy")
def monomials(fitted: Fitted, arguments: Array) -> tuple[Array, Array, Array]:
    """Turn (argument, point) into the terms, those at the clipped coordinates, and what was clipped off."""
    size, count = len(fitted.rotation), arguments.shape[1]
    terms, is_inside = np.empty((len(fitted.parents), count)), True
    _fill(terms, 0, 1.0)
    for axis in range(size):
        _fill(terms, 1 + axis, -fitted.centre[axis])
        _add_product(terms, 1 + axis, fitted.rotation, axis, arguments)
    beyond = np.empty((size, count))
    for axis in range(size):
        low, high = fitted.low[axis], fitted.high[axis]
        for point in range(count):
            value = terms[1 + axis, point]
            terms[1 + axis, point] = min(max(value, low), high)
            beyond[axis, point] = value - terms[1 + axis, point]
            is_inside &= not (value < low) | (value > high)
    for term in range(1 + size, len(terms)):
        parent, factor = fitted.parents[term], 1 + fitted.factors[term]
        for point in range(count):
            terms[term, point] = terms[parent, point] * terms[factor, point]
    return terms if is_inside else _continued(fitted, terms, beyond), terms, beyond


@kernel(error_model="numpy")
def _continued(fitted: Fitted, clipped: Array, beyond: Array) -> Array:
    """High powers explode outside the range that they were fitted on, so follow their tangents there."""
    changes = np.zeros(clipped.shape)
    for term in range(1, len(clipped)):
        parent, axis = fitted.parents[term], fitted.factors[term]
        for i in range(clipped.shape[1]):
            changes[term, i] = (
                changes[parent, i] * clipped[1 + axis, i] + clipped[parent, i] * beyond[axis, i]
            )
    changes += clipped
    return changes


@kernel(fastmath={"contract"}, forceinline=True)
def _add_product(total: Array, target: int, matrix: Array, row: int, values: Array) -> None:
    """total[target] += matrix[row] @ values, which at these sizes is twice as fast as BLAS."""
    count, width = matrix.shape[1], total.shape[1]
    for at in range(0, count - 3, 4):
        a, b, c, d = matrix[row, at], matrix[row, at + 1], matrix[row, at + 2], matrix[row, at + 3]
        for i in range(width):
            pairs = a * values[at, i] + b * values[at + 1, i], c * values[at + 2, i] + d * values[at + 3, i]
            total[target, i] += pairs[0] + pairs[1]
    for at in range(count - count % 4, count):
        a = matrix[row, at]
        for i in range(width):
            total[target, i] += a * values[at, i]


@kernel(forceinline=True)
def _fill(values: Array, row: int, value: float) -> None:
    for path in range(values.shape[1]):
        values[row, path] = value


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
        case 3: return math.log(1 + y * x) / y if y else x
        case 4: return (math.exp(y * x) - 1) / y if y else x
        case 5: return math.expm1(x)
        case 6: return math.log1p(x)
        case 7: return math.sqrt(x)
        case 8: return abs(x)
        case 9: return float(np.sign(x))
        case 10: return 1.0 * (x == y)
        case 11: return 1.0 * (x != y)
        case 12: return float(np.cbrt(x))
        case 13: return math.erf(x)
        case 14: return math.erfc(-x / math.sqrt(2)) / 2
        case 15: return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        case 16: return math.sin(x)
        case 17: return math.cos(x)
        case 18: return math.tan(x)
        case 19: return math.asin(x)
        case 20: return math.acos(x)
        case 21: return math.atan(x)
        case 22: return math.sinh(x)
        case 23: return math.cosh(x)
        case 24: return math.tanh(x)
        case 25: return math.asinh(x)
        case 26: return math.acosh(x)
    # fmt: on
    return math.atanh(x)
