"""`fsolve`, `fzero` and `csolve`: the root of a recorded function, found at every point of a batch."""

from __future__ import annotations

import operator
from collections.abc import Callable

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.dynare.matlab import graph
from macrosweep.sweeps.dynare.matlab.graph import Fault, Input, Node, Scalar
from macrosweep.sweeps.dynare.matlab.values import Unknown, matrix
from macrosweep.sweeps.dynare.source import Place

MAX_UNKNOWNS = 100
# Operations for one Jacobian. An inner root counts as `_INNER_ROOT` of its own Jacobians.
MAX_OPERATIONS, _INNER_ROOT = 200_000, 200

# Residuals of shape (equation, point), given trials of shape (unknown, point) and the points' rows.
Residuals = Callable[[Array, Array], Array]


def record_root(
    function: Callable[[Array], Array],
    start: Array,
    is_bracket: bool,
    place: Place,
    spend: Callable[[int], None],
) -> Array:
    """Return the matrix that makes `function` zero, searched for from `start` or between its two ends."""
    first = start[:1, :1] if is_bracket else start
    if not 0 < first.size <= MAX_UNKNOWNS:
        raise Unknown(f"a root can have from 1 to {MAX_UNKNOWNS} unknowns")
    unknowns = [Input("", number) for number in first.flat]
    outputs = list(function(matrix(unknowns).reshape(first.shape)).flat)
    if len(outputs) < len(unknowns):
        raise Unknown(f"{len(unknowns)} unknowns cannot be found from {len(outputs)} equations")
    for fault in filter(None, map(graph.baseline_fault, outputs)):
        if not fault.missing:
            raise Unknown(fault.reason, fault.place)
    last = unknowns[-1].serial
    nodes = graph.ancestors(outputs, through=lambda node: node.serial > last)
    fixed = [node for node in nodes if node.serial < unknowns[0].serial]

    operations = sum(node.operations for node in nodes if node.serial > last) * len(unknowns)
    if operations > MAX_OPERATIONS:
        raise Unknown(f"a step towards this root takes more than the limit of {MAX_OPERATIONS:,} operations")
    spend(operations + 1000)

    def solve(*arguments: Array) -> Array:
        count = max(len(np.atleast_1d(each)) for each in arguments)
        starts = np.array([np.broadcast_to(each, count) for each in arguments[: start.size]], dtype=float)

        def residuals(trials: Array, rows: Array) -> Array:
            given = {node: value[rows] for node, value in zip(fixed, arguments[start.size :], strict=True)}
            result = graph.evaluate(nodes, given | dict(zip(unknowns, trials, strict=True)), len(rows))
            return np.array([np.broadcast_to(graph.real(result(each)), len(rows)) for each in outputs])

        return (_between(residuals, *starts) if is_bracket else _from_start(residuals, starts)).T

    # An Input gives the node one value for each point, even where the start is a constant.
    root = Node(solve, *(Input("", number) for number in start.flat), *fixed)
    root.operations = _INNER_ROOT * operations
    failure = Fault("no root was found from this starting value", place)
    numbers = [Node(operator.itemgetter((slice(None), row)), root) for row in range(first.size)]
    found: list[Scalar] = [graph.choose(Node(np.isfinite, number), number, failure) for number in numbers]
    return matrix(found).reshape(first.shape)


def _between(residuals: Residuals, low: Array, high: Array) -> Array:
    from macrosweep.solvers.numerics.roots import find_root

    low, high, rows = np.minimum(low, high), np.maximum(low, high), np.arange(len(low))
    at_low, at_high = (residuals(end[None], rows)[0] for end in (low, high))
    sign = np.where(at_low * at_high <= 0, np.sign(at_high - at_low), np.nan)

    def increasing(share: Array, rows: Array) -> Array:
        trial = low[rows] + np.clip(share, 0, 1) * (high - low)[rows]
        return sign[rows] * residuals(trial[None], rows)[0]

    share = find_root(increasing, np.full(len(rows), 0.5), tolerance=0.0, max_iterations=200)
    return (low + np.clip(share, 0, 1) * (high - low))[None]


def _from_start(residuals: Residuals, start: Array) -> Array:
    """Newton's method on the whole batch, and Levenberg-Marquardt on each point that it leaves."""
    from macrosweep.solvers.numerics.roots import solve_system

    is_square = len(residuals(start[:, :1], np.arange(1))) == len(start)
    root = solve_system(residuals, start) if is_square else np.full_like(start, np.nan)
    for row in np.flatnonzero(np.isnan(root[0])):
        root[:, row] = _least_squares(
            lambda x, row=row: residuals(x[:, None], row[None])[:, 0], start[:, row]
        )
    return root


def _least_squares(residuals: Callable[..., Array], start: Array) -> Array:
    from scipy.optimize import least_squares

    try:
        fit = least_squares(residuals, start, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=200)
    except (ValueError, np.linalg.LinAlgError):
        return np.full_like(start, np.nan)
    # Residuals are judged beside the size of their terms, which the Jacobian measures.
    is_root = np.abs(fit.fun) <= 1e-10 * np.maximum(np.abs(fit.jac) @ np.abs(fit.x), 0.01)
    return fit.x if is_root.all() else np.full_like(start, np.nan)
