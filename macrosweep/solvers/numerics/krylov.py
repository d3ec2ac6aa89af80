"""Linear equations with an expectation in them, solved by GMRES without forming the matrix."""

import numpy as np
from numba import njit

from macrosweep.solvers.numerics.basis import Stencil
from macrosweep.solvers.parameters import Array

RESTART = 150
MAX_RESTARTS = 8
# Reordered sums let the loops vectorise; NaN and infinity keep their meaning.
_FAST = {"reassoc", "contract"}


def solve_expectational(
    left: Array, right: Array, transition: Array, stencil: Stencil, target: Array, tolerance: Array
) -> Array:
    """Solve y + left · E[(right · y)(s′, z′)] = target on the nodes, to a relative `tolerance` (batch,).

    y and `target` are (unknown, batch, shock, node), `left` is (unknown, term, batch, shock, node), `right`
    is (term, unknown, batch, shock, node), and `stencil` interpolates at each node's next state.
    """
    used = left.any(axis=(0, 2, 3, 4))

    def by_calibration(array: Array) -> Array:
        flat = array.reshape(*array.shape[:-2], -1)
        return np.ascontiguousarray(np.moveaxis(flat, -2, 0))

    batch, shocks, nodes, width = stencil.weights.shape
    solution = _gmres_each(
        by_calibration(left[:, used]),
        by_calibration(right[used]),
        np.ascontiguousarray(transition),
        (stencil.first + nodes * np.arange(shocks)[:, None]).reshape(batch, -1).astype(np.uint32),
        np.ascontiguousarray(stencil.weights).reshape(batch, -1, width),
        by_calibration(target).reshape(batch, -1),
        np.ascontiguousarray(tolerance),
    )
    return np.ascontiguousarray(solution.reshape(batch, -1, shocks, nodes).swapaxes(0, 1))


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _apply(
    left: Array,
    right: Array,
    transition: Array,
    first: Array,
    weights: Array,
    y: Array,
    out: Array,
    work: Array,
) -> None:
    unknowns, terms, points = left.shape
    shocks = len(transition)
    nodes = points // shocks
    for index in range(len(y)):
        out[index] = y[index]
    for term in range(terms):
        for point in range(points):
            work[0, point] = right[term, 0, point] * y[point]
        for unknown in range(1, unknowns):
            for point in range(points):
                work[0, point] += right[term, unknown, point] * y[unknown * points + point]
        for shock in range(shocks):
            for node in range(nodes):
                total = 0.0
                for later in range(shocks):
                    total += transition[shock, later] * work[0, np.uint32(later * nodes + node)]
                work[1, np.uint32(shock * nodes + node)] = total
        for point in range(points):
            total = 0.0
            for offset in range(weights.shape[1]):
                total += weights[point, offset] * work[1, first[point] + np.uint32(offset)]
            work[0, point] = total
        for unknown in range(unknowns):
            for point in range(points):
                out[np.uint32(unknown * points + point)] += left[unknown, term, point] * work[0, point]


@njit(cache=True, fastmath=_FAST, inline="always")
def _dot(rows: Array, one: int, other: int) -> float:
    total = 0.0
    for index in range(rows.shape[1]):
        total += rows[one, index] * rows[other, index]
    return total


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _gmres_each(
    left: Array,
    right: Array,
    transition: Array,
    first: Array,
    weights: Array,
    target: Array,
    tolerance: Array,
) -> Array:
    batch, size = target.shape
    depth = min(RESTART, size)
    solution = np.zeros((batch, size))
    space, triangle = np.empty((depth + 1, size)), np.empty((depth, depth + 1))
    cosine, sine, remainder = np.empty(depth), np.empty(depth), np.empty(depth + 1)
    work = np.empty((2, left.shape[3]))
    for row in range(batch):
        operator = left[row], right[row], transition[row], first[row], weights[row]
        goal = 0.0
        for restart in range(MAX_RESTARTS):
            if restart:
                _apply(*operator, solution[row], space[0], work)
            for index in range(size):
                space[0, index] = target[row, index] - (space[0, index] if restart else 0.0)
            length = remainder[0] = np.sqrt(_dot(space, 0, 0))
            goal = goal if restart else tolerance[row] * length
            steps = 0
            while steps < depth and abs(remainder[steps]) > goal:
                for index in range(size):
                    space[steps, index] *= 1 / length
                _apply(*operator, space[steps], space[steps + 1], work)
                for earlier in range(steps + 1):
                    overlap = triangle[steps, earlier] = _dot(space, steps + 1, earlier)
                    for index in range(size):
                        space[steps + 1, index] -= overlap * space[earlier, index]
                length = np.sqrt(_dot(space, steps + 1, steps + 1))
                for earlier in range(steps):
                    upper, lower = triangle[steps, earlier], triangle[steps, earlier + 1]
                    triangle[steps, earlier] = cosine[earlier] * upper + sine[earlier] * lower
                    triangle[steps, earlier + 1] = cosine[earlier] * lower - sine[earlier] * upper
                diagonal = np.sqrt(triangle[steps, steps] ** 2 + length**2)
                cosine[steps], sine[steps] = triangle[steps, steps] / diagonal, length / diagonal
                triangle[steps, steps] = diagonal
                remainder[steps + 1] = -sine[steps] * remainder[steps]
                remainder[steps] *= cosine[steps]
                steps += 1
            for step in range(steps - 1, -1, -1):
                amount = remainder[step] / triangle[step, step]
                for earlier in range(step):
                    remainder[earlier] -= amount * triangle[step, earlier]
                for index in range(size):
                    solution[row, index] += amount * space[step, index]
            if not abs(remainder[steps]) > goal:
                break
        else:
            solution[row] = np.nan
    return solution
