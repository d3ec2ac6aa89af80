"""Linear equations with an expectation in them, solved by GMRES without forming the matrix."""

import math

import numpy as np

from macrosweep.solvers.kernels.compiling import PART_OF_CALLER, PLAIN_LOOPS, kernel
from macrosweep.solvers.numerics.basis import Stencil
from macrosweep.solvers.parameters import Array

RESTART = 150
MAX_RESTARTS = 8
# Reordered sums let the loops vectorise; NaN and infinity keep their meaning.
_FAST = PLAIN_LOOPS | {"fastmath": {"reassoc", "contract"}}
# Below the triangle lie the Givens rotations, and what they leave of the residual.
_COSINE, _SINE, _REMAINDER = -3, -2, -1


def solve_expectational(
    left: Array, right: Array, transition: Array, stencil: Stencil, target: Array, tolerance: Array
) -> Array:
    """Solve y + left · E[(right · y)(s′, z′)] = target on the nodes, to a relative `tolerance` (batch,).

    y and `target` are (unknown, batch, shock, node), `left` is (unknown, term, batch, shock, node), `right`
    is (term, unknown, batch, shock, node), and `stencil` interpolates at each node's next state.
    """
    (unknowns, _, batch, shocks, nodes), width = left.shape, stencil.weights.shape[-1]
    left, right = (np.ascontiguousarray(each).reshape(*each.shape[:3], -1) for each in (left, right))
    operator = (
        left,
        right,
        # The other terms are only reported.
        left.any(axis=(0, 2, 3)),
        np.ascontiguousarray(transition),
        (stencil.first + np.arange(0, shocks * nodes, nodes)[:, None]).reshape(batch, -1),
        np.ascontiguousarray(stencil.weights).reshape(batch, -1, width),
    )
    size = unknowns * shocks * nodes
    depth, targets = min(RESTART, size), np.ascontiguousarray(target.swapaxes(0, 1)).reshape(batch, size)
    space, triangle = np.empty((depth + 2, size)), np.empty((depth + 4, depth + 1))
    solution, work, goals = (
        np.zeros((batch, size)),
        np.empty((2, shocks * nodes)),
        np.array(tolerance, dtype=float),
    )
    for restart in range(MAX_RESTARTS):
        if _gmres(operator, targets, goals, restart, solution, space, triangle, work):
            break
    else:
        solution[goals >= 0] = np.nan
    return np.ascontiguousarray(solution.reshape(batch, unknowns, shocks, nodes).swapaxes(0, 1))


@kernel(**_FAST)
def _gmres(
    operator: tuple[Array, ...],
    targets: Array,
    goals: Array,
    restart: int,
    solution: Array,
    space: Array,
    triangle: Array,
    work: Array,
) -> bool:
    """One cycle for each calibration, which adds to its `solution`. Say whether all are then solved.

    `goals` begin as shares of the targets' lengths, and are negative once met. Step 0 finds the residual, and
    later steps fill the rows of `space` from 1 on with the Krylov basis.
    """
    size, all_solved = targets.shape[1], True
    for row in range(len(targets)):
        if goals[row] < 0:
            continue
        step, length, rest = 0, 1.0, 0.0
        while True:
            for index in range(size):
                value = space[step, index] * (1 / length) if step else -solution[row, index]
                space[step, index] = value
                space[step + 1, index] = value if step else value + targets[row, index]
            if step + restart:
                _apply(operator, row, space, step, work)
            length = _orthogonalise(space, step, triangle)
            rest = _rotate(triangle, step, length, rest) if step else length
            goals[row] *= 1.0 if step + restart else length
            if not abs(rest) > goals[row] or step == len(space) - 2:
                break
            step += 1
        all_solved &= not abs(rest) > goals[row]
        goals[row] = goals[row] if abs(rest) > goals[row] else -1.0
        for later in range(step, 0, -1):
            amount = triangle[_REMAINDER, later] / triangle[later, later]
            for earlier in range(1, later):
                triangle[_REMAINDER, earlier] -= amount * triangle[later, earlier]
            for index in range(size):
                solution[row, index] += amount * space[later, index]
    return all_solved


@kernel(**PART_OF_CALLER)
def _apply(operator: tuple[Array, ...], row: int, space: Array, step: int, work: Array) -> None:
    """Add to the next row of `space` what the expectations make of this one."""
    left, right, used, transition, first, weights = operator
    unknowns, terms, _, points = left.shape
    shocks = transition.shape[1]
    nodes = points // shocks
    for term in range(terms):
        if not used[term]:
            continue
        for unknown in range(unknowns):
            for point in range(points):
                product = right[term, unknown, row, point] * space[step, np.uintp(unknown * points + point)]
                work[0, point] = work[0, point] + product if unknown else product
        for shock in range(shocks):
            for later in range(shocks):
                chance = transition[row, shock, later]
                for node in range(nodes):
                    place = np.uintp(shock * nodes + node)
                    product = chance * work[0, np.uintp(later * nodes + node)]
                    work[1, place] = (work[1, place] if later else 0.0) + product
        for point in range(points):
            # A straight line has two weights, and to loop over them would cost more than the sum.
            start = first[row, point]
            total = (
                weights[row, point, 0] * work[1, np.uintp(start)]
                + weights[row, point, 1] * work[1, np.uintp(start + 1)]
            )
            for offset in range(2, weights.shape[2]):
                total += weights[row, point, np.uintp(offset)] * work[1, np.uintp(start + offset)]
            work[0, point] = total
        for unknown in range(unknowns):
            for point in range(points):
                product = left[unknown, term, row, point] * work[0, point]
                space[step + 1, np.uintp(unknown * points + point)] += product


@kernel(**PART_OF_CALLER)
def _orthogonalise(space: Array, step: int, triangle: Array) -> float:
    """Take the earlier rows out of the next one, and return the length that is left."""
    for earlier in range(1, step + 2):
        overlap = 0.0
        for index in range(space.shape[1]):
            overlap += space[step + 1, index] * space[earlier, index]
        if earlier <= step:
            triangle[step, earlier] = overlap
            for index in range(space.shape[1]):
                space[step + 1, index] -= overlap * space[earlier, index]
    return math.sqrt(overlap)


@kernel(**PART_OF_CALLER)
def _rotate(triangle: Array, step: int, length: float, rest: float) -> float:
    """Give the triangle its next row, and return what is then left of the residual."""
    for earlier in range(1, step):
        upper, lower = triangle[step, earlier], triangle[step, earlier + 1]
        along, across = triangle[_COSINE, earlier], triangle[_SINE, earlier]
        triangle[step, earlier] = along * upper + across * lower
        triangle[step, earlier + 1] = along * lower - across * upper
    upper = triangle[step, step]
    triangle[step, step] = diagonal = math.sqrt(upper * upper + length * length)
    triangle[_COSINE, step], triangle[_SINE, step] = upper / diagonal, length / diagonal
    triangle[_REMAINDER, step] = rest * upper / diagonal
    return -rest * length / diagonal
