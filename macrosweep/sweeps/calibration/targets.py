"""Hit as many targets as there are free parameters."""

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.calibration.problem import Fit, Problem
from macrosweep.sweeps.calibration.scales import from_residuals, gaps, to_residuals
from macrosweep.sweeps.calibration.search import Roots, find_roots

# The search aims this far inside the tolerance, and settles for the tolerance where it stalls.
_AIM = 0.1


def hit_targets(problem: Problem, rows: Array, start: Array, statistics: Array) -> Fit:
    table, targets = problem.table, problem.targets
    roots = find_roots(
        lambda some, x: to_residuals(problem.statistics(rows[some], x), targets),
        start,
        to_residuals(statistics, targets),
        problem.scale.low,
        problem.scale.high,
        aim=_AIM * table.tolerance,
        max_steps=table.max_iterations,
    )
    reached = from_residuals(roots.residuals, targets)
    missed = np.full(len(rows), "", dtype=object)
    for at in np.flatnonzero((np.abs(gaps(reached, targets)) > table.tolerance).any(axis=1)):
        missed[at] = _why_missed(problem, rows[at], Roots(*(part[at] for part in roots)), reached[at])
    return Fit(roots.x, reached, missed, {})


def _why_missed(problem: Problem, row: int, root: Roots, reached: Array) -> str:
    worst = int(np.argmax(np.abs(gaps(reached, problem.targets))))
    text = list(problem.plan.statistics)[worst]
    reason = f"{text} came no closer than {reached[worst]:.6g} to its target {problem.targets[worst]:.6g}"
    values, scale = problem.scale.from_search(root.x), problem.scale
    for index, name in enumerate(problem.free):
        for bound in (scale.least[index], scale.most[index]):
            if abs(values[index] - bound) < 1e-4:
                return f"{reason}: {name} ran into its bound {bound:g}"
    for name, effects in zip(problem.free, root.jacobian.T, strict=True):
        if np.abs(effects).max() < 1e-7:
            return f"{reason}: {name} moves none of the targets"
    if root.out_of_steps:
        return f"{reason} in {problem.table.max_iterations} steps (calibrate.max_iterations)"
    return f"{reason}: the search stalled at {problem.describe(root.x)}{problem.obstacle(row, root.x)}"
