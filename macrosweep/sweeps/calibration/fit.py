"""Fit free parameters at every point of a block, keeping the solver batched."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.solvers.family import joined_warnings
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.calibration.optimum import optimise, scan
from macrosweep.sweeps.calibration.problem import Problem
from macrosweep.sweeps.calibration.scales import gaps
from macrosweep.sweeps.calibration.targets import hit_targets
from macrosweep.sweeps.expressions.parser import parse_quantity
from macrosweep.sweeps.expressions.values import Points


def calibrate_points(problem: Problem) -> dict[str, Array]:
    """Like `solve_points`. A free parameter's given value starts its search."""
    table = problem.table
    start, statistics, first_try = problem.start()
    if table.bounds and not table.hits_targets:
        start, statistics = scan(problem, start, statistics)
    results = problem.plan.layout.blank(len(start))
    can_start = ~np.isnan(statistics).any(axis=1)
    _explain_no_start(results, first_try, np.flatnonzero(~can_start), problem)
    rows = np.flatnonzero(can_start)
    if not rows.size:
        return results

    fit = (hit_targets if table.hits_targets else optimise)(problem, rows, start[rows], statistics[rows])
    final, hit = problem.solve(rows, fit.x), fit.missed == ""
    added = dict(fit.arrays)
    if "warning" in added:
        final["warning"] = joined_warnings(final["warning"], added.pop("warning"))
    for name, values in final.items():
        kept = hit | (name == "parameters")
        results[name][rows[kept]] = values[kept]
    for name, values in (added | _scores(problem, _as_stored(problem, final, fit.statistics))).items():
        results[name][rows] = values
    results["status"][rows[~hit]], results["reason"][rows[~hit]] = Status.TARGET_MISSED, fit.missed[~hit]
    return results


def _as_stored(problem: Problem, final: Mapping[str, Array], statistics: Array) -> Array:
    """The search's statistics, to the last digit as the sweep stores them, where it does."""
    points, statistics = Points(final), statistics.copy()
    solved = final["status"] == Status.OK
    for index, text in enumerate(problem.plan.statistics):
        with suppress(InputError):
            stored = points.value(parse_quantity(text, problem.plan.solver_layout, {}))
            statistics[solved, index] = stored[solved]
    return statistics


def _scores(problem: Problem, statistics: Array) -> dict[str, Array]:
    if problem.table.objective:
        return {"objective": statistics[:, 0]}
    gap, weights = gaps(statistics, problem.targets), problem.table.weights
    return {"target_gap": gap} | ({"loss": gap**2 @ list(weights.values())} if weights else {})


def _explain_no_start(
    results: dict[str, Array], first_try: Mapping[str, Array], rows: Array, problem: Problem
) -> None:
    results["parameters"][rows] = first_try["parameters"][rows]
    texts, statistics = np.array(list(problem.plan.statistics)), problem.statistics_of(first_try)
    for row in rows:
        status, reason = first_try["status"][row], first_try["reason"][row]
        if status == Status.OK:
            undefined = " and ".join(texts[np.isnan(statistics[row])])
            status = Status.TARGET_MISSED
            reason = f"{undefined} is undefined" if undefined else "nothing within calibrate.bounds solves"
        if status != Status.INVALID:
            reason = f"at the calibration's starting values, and at others tried: {reason}"
        results["status"][row], results["reason"][row] = status, reason
