"""Linear equations with an expectation in them, solved by GMRES without forming the matrix."""

import numpy as np

from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.numerics.basis import Stencil
from macrosweep.solvers.parameters import Array

RESTART = 150
MAX_RESTARTS = 8
# Reordered sums let the loops vectorise; NaN and infinity keep their meaning.
_FAST = PLAIN_LOOPS | {"fastmath": {"reassoc", "contract"}}


def solve_expectational(
    left: Array, right: Array, transition: Array, stencil: Stencil, target: Array, tolerance: Array
) -> Array:
    """Solve y + left · E[(right · y)(s′, z′)] = target on the nodes, to a relative `tolerance` (batch,).

    y and `target` are (unknown, batch, shock, node), `left` is (unknown, term, batch, shock, node), `right`
    is (term, unknown, batch, shock, node), and `stencil` interpolates at each node's next state.
    """
    (unknowns, terms, batch, shocks, nodes), width = left.shape, stencil.weights.shape[-1]
    operator = (
        np.ascontiguousarray(left).reshape(unknowns, terms, batch, -1),
        np.ascontiguousarray(right).reshape(terms, unknowns, batch, -1),
        np.ascontiguousarray(transition),
        np.ascontiguousarray(stencil.first),
        np.ascontiguousarray(stencil.weights).reshape(batch, -1, width),
    )
    size = unknowns * shocks * nodes
    depth, targets = min(RESTART, size), np.ascontiguousarray(target.swapaxes(0, 1)).reshape(batch, size)
    space, triangle = np.empty((depth + 2, size)), np.empty((depth + 4, depth + 1))
    solution, work = np.zeros((batch, size)), np.empty((2, shocks * nodes))
    _gmres(*operator, targets, tolerance, solution, space, triangle, work)
    return np.ascontiguousarray(solution.reshape(batch, unknowns, shocks, nodes).swapaxes(0, 1))


@kernel(**_FAST, inline="always")
def _apply(
    left: Array,
    right: Array,
    transition: Array,
    first: Array,
    weights: Array,
    row: int,
    used: int,
    space: Array,
    step: int,
    work: Array,
) -> None:
    """Add to the next row of `space` what the expectations make of this one."""
    unknowns, terms, _, points = left.shape
    _, shocks, nodes = first.shape
    for term in range(terms):
        if not used >> (term & 63) & 1:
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
        for shock in range(shocks):
            for node in range(nodes):
                # A straight line has two weights, and to loop over them would cost more than the sum.
                place, start = np.uintp(shock * nodes + node), shock * nodes + first[row, shock, node]
                total = weights[row, place, 0] * work[1, np.uintp(start)]
                total += weights[row, place, 1] * work[1, np.uintp(start + 1)]
                for offset in range(2, weights.shape[2]):
                    total += weights[row, place, np.uintp(offset)] * work[1, np.uintp(start + offset)]
                work[0, place] = total
        for unknown in range(unknowns):
            for point in range(points):
                product = left[unknown, term, row, point] * work[0, point]
                space[step + 1, np.uintp(unknown * points + point)] += product


@kernel(**_FAST)
def _gmres(
    left: Array,
    right: Array,
    transition: Array,
    first: Array,
    weights: Array,
    targets: Array,
    tolerance: Array,
    solution: Array,
    space: Array,
    triangle: Array,
    work: Array,
) -> None:
    """Add to each calibration's `solution` in cycles, and make it NaN if they do not reach the tolerance.

    Step 0 of a cycle finds the residual, and later steps fill the rows of `space` from 1 on with the Krylov
    basis. Sharing one loop, and one call of `_apply`, halves the time that this takes to compile.
    """
    batch, size = targets.shape
    # Below the triangle lie the Givens rotations, and what they leave of the residual.
    cosine, sine, remainder = len(space) - 1, len(space), len(space) + 1
    for row in range(batch):
        # One bit for each term that some equation uses. The others are only reported.
        used, goal, unsolved = 0, 0.0, True
        for unknown in range(len(left)):
            for term in range(left.shape[1]):
                for point in range(left.shape[3]):
                    used |= (left[unknown, term, row, point] != 0) << (term & 63)
        for restart in range(MAX_RESTARTS):
            step, length, rest = 0, 1.0, 0.0
            while True:
                for index in range(size):
                    value = space[step, index] * (1 / length) if step else -solution[row, index]
                    space[step, index] = value
                    space[step + 1, index] = value if step else value + targets[row, index]
                if step or restart:
                    _apply(left, right, transition, first, weights, row, used, space, step, work)
                for earlier in range(1, step + 2):
                    overlap = 0.0
                    for index in range(size):
                        overlap += space[step + 1, index] * space[earlier, index]
                    if earlier > step:
                        length = np.sqrt(overlap)
                        break
                    triangle[step, earlier] = overlap
                    for index in range(size):
                        space[step + 1, index] -= overlap * space[earlier, index]
                for earlier in range(1, step):
                    upper, lower = triangle[step, earlier], triangle[step, earlier + 1]
                    along, across = triangle[cosine, earlier], triangle[sine, earlier]
                    triangle[step, earlier] = along * upper + across * lower
                    triangle[step, earlier + 1] = along * lower - across * upper
                if step:
                    upper = triangle[step, step]
                    triangle[step, step] = diagonal = np.sqrt(upper * upper + length * length)
                    triangle[cosine, step], triangle[sine, step] = upper / diagonal, length / diagonal
                    triangle[remainder, step], rest = rest * upper / diagonal, -rest * length / diagonal
                else:
                    rest, goal = length, goal if restart else tolerance[row] * length
                unsolved = abs(rest) > goal
                if not unsolved or step == len(space) - 2:
                    break
                step += 1
            for later in range(step, 0, -1):
                amount = triangle[remainder, later] / triangle[later, later]
                for earlier in range(1, later):
                    triangle[remainder, earlier] -= amount * triangle[later, earlier]
                for index in range(size):
                    solution[row, index] += amount * space[later, index]
            if not unsolved:
                break
        for index in range(size if unsolved else 0):
            solution[row, index] = np.nan
