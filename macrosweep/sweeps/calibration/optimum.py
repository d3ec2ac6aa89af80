"""The best value of an objective, or the least weighted distance to more targets than can be hit."""

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.calibration.descent import Loss, Minima, find_minima
from macrosweep.sweeps.calibration.problem import Fit, Problem
from macrosweep.sweeps.calibration.scales import gaps

_SCANNED_PER_PARAMETER = 8
# On the search's scale an open bound is infinitely far off. This far towards it counts as reaching it.
_OPEN_END = 12.0
# A step of this length either way from an optimum must raise the loss by more than rounding could.
_PROBE, _ROUNDING = 0.25, 1e-10


def scan(problem: Problem, x: Array, statistics: Array) -> tuple[Array, Array]:
    """Better starts: the best of each point's own and of some spread over `[calibrate] bounds`."""
    from scipy.stats import qmc

    bounds, scale = problem.table.bounds or {}, problem.scale
    bounded = np.array([name in bounds for name in problem.free])
    # Halton's first point is a corner.
    shares = qmc.Halton(len(bounded), scramble=False).random(_SCANNED_PER_PARAMETER * len(bounds) + 1)[1:]
    with np.errstate(invalid="ignore"):
        spread = scale.to_search(scale.least + shares * (scale.most - scale.least))
    trials = np.where(bounded, spread, x[:, None])
    found = Loss(problem.statistics, False).terms_at(np.arange(len(x)), trials)
    trials, found = np.hstack([x[:, None], trials]), np.hstack([statistics[:, None], found])
    best = np.arange(len(x)), _loss(problem, np.arange(len(x))).of(_terms(problem, found)).argmin(axis=1)
    return trials[best], found[best]


def optimise(problem: Problem, rows: Array, start: Array, statistics: Array) -> Fit:
    table, scale, loss = problem.table, problem.scale, _loss(problem, rows)
    low = np.maximum(scale.low, np.minimum(start, 0) - _OPEN_END)
    high = np.minimum(scale.high, np.maximum(start, 0) + _OPEN_END)
    terms = _terms(problem, statistics)
    found = find_minima(
        loss, start, terms, low, high, tolerance=table.tolerance, max_steps=table.max_iterations
    )
    side = 1.0 * (found.x >= high - table.tolerance) - (found.x <= low + table.tolerance)
    obstacles = [problem.obstacle(row, x) for row, x in zip(rows, found.x, strict=True)]
    flat = _is_flat(loss, found, low, high)
    missed, warning = np.full((2, len(rows)), "", dtype=object)
    for at, obstacle in enumerate(obstacles):
        one = Minima(*(part[at] for part in found))
        missed[at] = _why_no_optimum(problem, one, side[at], flat[at], obstacle)
        warning[at] = _bounds_reached(problem, side[at], one.blocked, obstacle)
    arrays = {"on_bound": np.where(side == 0, found.blocked, side), "warning": warning}
    return Fit(found.x, problem.statistics(rows, found.x), missed, arrays)


def _loss(problem: Problem, rows: Array) -> Loss:
    return Loss(
        lambda some, x: _terms(problem, problem.statistics(rows[some], x)), bool(problem.table.weights)
    )


def _terms(problem: Problem, statistics: Array) -> Array:
    if weights := problem.table.weights:
        return gaps(statistics, problem.targets) * np.sqrt(list(weights.values()))
    return -statistics if problem.table.maximise else statistics


def _is_flat(loss: Loss, found: Minima, low: Array, high: Array) -> Array:
    """For each free parameter, whether a value some way off does as well."""
    count, size = found.x.shape
    probes = found.x[:, None] + _PROBE * np.vstack([-np.eye(size), np.eye(size)])
    least = loss.of(found.terms)[:, None]
    rise = loss.of(loss.terms_at(np.arange(count), np.clip(probes, low[:, None], high[:, None]))) - least
    # Gaps to targets are pure numbers, but an objective may be in any units.
    rounding = _ROUNDING * np.abs(least) + (_ROUNDING**2 if loss.squares else 0)
    below, above = np.hsplit(np.abs(rise) <= rounding, 2)
    return (below & (found.x - _PROBE >= low)) | (above & (found.x + _PROBE <= high))


def _why_no_optimum(problem: Problem, found: Minima, side: Array, flat: Array, obstacle: str) -> str:
    aim, at = problem.table.objective or "the loss", problem.describe(found.x)
    reached = np.select([side < 0, side > 0], [problem.scale.least, problem.scale.most], 0)
    for name, bound, is_flat in zip(problem.free, reached, flat, strict=True):
        if np.isinf(bound):
            return f"{aim} keeps improving as {name} goes to {bound:g}: give it calibrate.bounds"
        if is_flat:
            return f"{name} does not move {aim} near {at}, so it has no one best value"
    if found.out_of_steps:
        steps = problem.table.max_iterations
        return f"{aim} was still improving after {steps} steps (calibrate.max_iterations), at {at}"
    # Along one parameter the edge is the optimum. With several, a better point may lie along it.
    if found.blocked.any() and len(problem.free) > 1:
        return f"the search for the best {aim} stalled at {at}{obstacle}"
    return ""


def _bounds_reached(problem: Problem, side: Array, blocked: Array, obstacle: str) -> str:
    bounds = np.where(side > 0, problem.scale.most, problem.scale.least)
    lines = [
        f"the optimum is on the {'upper' if end > 0 else 'lower'} bound of {name}, {bound:g}"
        for name, end, bound in zip(problem.free, side, bounds, strict=True)
        if end
    ]
    if blocked.any():
        lines.append(f"the optimum is at the edge of what can be solved{obstacle}")
    return "\n".join(lines)
