"""Linear equations with an expectation in them, solved by GMRES without forming the matrix."""

import numpy as np

from macrosweep.solvers.numerics.basis import Stencil
from macrosweep.solvers.numerics.compiling import PLAIN_LOOPS, kernel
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
    used = np.array(left.any(axis=(0, 2, 3, 4)))
    # With no term in use, as where a constraint binds at every node, the kernel still needs one.
    used[0] |= not used.any()

    def by_calibration(array: Array) -> Array:
        flat = array.reshape(*array.shape[:-2], -1)
        return np.ascontiguousarray(flat.transpose(-2, *range(flat.ndim - 2), -1))

    batch, shocks, nodes, width = stencil.weights.shape
    operator = (
        by_calibration(left[:, used]),
        by_calibration(right[used]),
        np.ascontiguousarray(transition),
        (stencil.first + nodes * np.arange(shocks)[:, None]).reshape(batch, -1).astype(np.uint32),
        np.ascontiguousarray(stencil.weights).reshape(batch, -1, width),
    )
    targets = by_calibration(target).reshape(batch, -1)
    depth = min(RESTART, targets.shape[1])
    solution, goals = np.zeros_like(targets), tolerance * np.sqrt(np.einsum("bi,bi->b", targets, targets))
    space, triangle = np.empty((depth + 2, targets.shape[1])), np.empty((depth + 4, depth + 1))
    unsolved, work = np.ones(batch, dtype=bool), np.empty((2, shocks * nodes))
    for restart in range(MAX_RESTARTS):
        _gmres(*operator, targets, goals, restart, unsolved, solution, space, triangle, work)
        if not unsolved.any():
            break
    solution[unsolved] = np.nan
    return np.ascontiguousarray(solution.reshape(batch, -1, shocks, nodes).swapaxes(0, 1))


@kernel(**_FAST, inline="always")
def _apply(
    left: Array,
    right: Array,
    transition: Array,
    first: Array,
    weights: Array,
    row: int,
    space: Array,
    step: int,
    work: Array,
) -> None:
    """Add to the next row of `space` what the expectations make of this one."""
    _, unknowns, terms, points = left.shape
    shocks = transition.shape[1]
    nodes = points // shocks
    for term in range(terms):
        for unknown in range(unknowns):
            for point in range(points):
                product = right[row, term, unknown, point] * space[step, np.uintp(unknown * points + point)]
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
            start, weight = first[row, point], weights[row, point]
            total = weight[1] * work[1, np.uintp(start + 1)] + weight[0] * work[1, start]
            for offset in range(2, len(weight)):
                total += weight[np.uintp(offset)] * work[1, np.uintp(start + offset)]
            work[0, point] = total
        for unknown in range(unknowns):
            for point in range(points):
                product = left[row, unknown, term, point] * work[0, point]
                space[step + 1, np.uintp(unknown * points + point)] += product


@kernel(**_FAST)
def _gmres(
    left: Array,
    right: Array,
    transition: Array,
    first: Array,
    weights: Array,
    targets: Array,
    goals: Array,
    restart: int,
    unsolved: Array,
    solution: Array,
    space: Array,
    triangle: Array,
    work: Array,
) -> None:
    """One cycle for each calibration that is `unsolved`, which adds to its `solution`.

    Step 0 finds the residual, and the steps after it fill the rows of `space` from 1 on with the Krylov
    basis. Sharing one loop, and one call of `_apply`, halves the time that this takes to compile.
    """
    batch, size = targets.shape
    # Below the triangle lie the Givens rotations, and what they leave of the residual.
    cosine, sine, remainder = len(space) - 1, len(space), len(space) + 1
    for row in range(batch):
        if not unsolved[row]:
            continue
        step, length, rest = 0, 1.0, 0.0
        while True:
            for index in range(size):
                value = space[step, index] * (1 / length) if step else -solution[row, index]
                space[step, index] = value
                space[step + 1, index] = value if step else value + targets[row, index]
            if step or restart:
                _apply(left, right, transition, first, weights, row, space, step, work)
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
                rest = length
            unsolved[row] = abs(rest) > goals[row]
            if not unsolved[row] or step == len(space) - 2:
                break
            step += 1
        for later in range(step, 0, -1):
            amount = triangle[remainder, later] / triangle[later, later]
            for earlier in range(1, later):
                triangle[remainder, earlier] -= amount * triangle[later, earlier]
            for index in range(size):
                solution[row, index] += amount * space[later, index]
