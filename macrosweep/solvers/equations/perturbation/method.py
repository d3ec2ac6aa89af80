"""The methods `linear`, `second_order` and `third_order`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Standard, Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.method import Method, SolvedEquations
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.perturbation.higher_orders import decision_rule
from macrosweep.solvers.equations.perturbation.simulation import simulated_errors
from macrosweep.solvers.equations.perturbation.solved import ONLY_FROM_REST, SolvedPerturbation
from macrosweep.solvers.equations.perturbation.statistics import Filtered, VarianceShare
from macrosweep.solvers.equations.steady_state import ROUNDED
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.family import Outcome, Statistic, joined_warnings, screened
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics import cycle, ergodic, irf
from macrosweep.solvers.variations import DoesNotApply, Point, Variation, Varied

ORDERS = ("linear", "second_order", "third_order")
# Of one point's highest order. It needs about ten arrays of that size.
MAX_COEFFICIENTS = 5_000_000
# The numbers in the largest array of a batch.
BATCH_ENTRIES = 500_000
_TOO_WIDE = (
    "The shocks are so large that the simulation leaves the domain of the equations. "
    "Beyond first order, results do not scale with the shocks: check their standard deviations."
)


def next_order(model: BaseModel, point: Point) -> Varied:
    """Solve at the next order; after the third, at the second."""
    order = ORDERS.index(point.settings.solver.method)
    method = ORDERS[order + 1 if order < 2 else 1]
    other = point.changed("solver", method=method, tolerance=None)
    try:
        check_inputs(model, other.parameters, {}, other.settings)
    except InputError:
        raise DoesNotApply(f"the model is too large for {method}") from None
    return Varied(other, method)


class Perturbation(Method):
    statistics: Mapping[str, Statistic[Any]] = {
        "ergodic": ergodic,
        "cycle": cycle,
        "irf": irf,
        "filtered": Filtered(),
        "variance_share": VarianceShare(),
    }
    variations: Mapping[str, Variation] = {"order": next_order}

    def __init__(self, order: int) -> None:
        self.order, self.algorithm = order, ORDERS[order - 1]

    def solve(
        self, model: EquationModel, first: FirstOrder, settings: Settings
    ) -> Iterator[Outcome[SolvedEquations]]:
        count, size = len(first.points), max(1, BATCH_ENTRIES // self._entries(first.points.system))
        for rows in np.split(np.arange(count), np.arange(size, count, size)):
            part = first.take(rows)
            rule, rejections = decision_rule(part, self.order)
            failed, kept = screened(rejections, len(rows))
            yield from (each.within(rows) for each in failed)
            if len(kept):
                solved = SolvedPerturbation(model, part, rule).take(kept)
                yield from (
                    each.within(rows[kept]) for each in self._judged(solved, settings.solver.tolerance)
                )

    def _judged(
        self, solved: SolvedPerturbation, tolerance: float | None
    ) -> Iterator[Outcome[SolvedEquations]]:
        """A local solution is exact as such, so its Euler error has a limit only if the user sets one."""
        errors = simulated_errors(solved.first.points, solved.rule)
        largest, mean = errors.max(axis=1), errors.mean(axis=1)
        standard = Standard.LARGEST_ERROR if tolerance else Standard.NONE

        def outcome(rows: Any, status: Status, reason: str = "") -> Outcome[SolvedEquations]:
            return Outcome(
                rows, status, reason, None, self.algorithm, largest[rows], mean[rows], standard=standard
            )

        too_large = largest > (tolerance or np.inf)
        for row in np.flatnonzero(too_large):
            reason = f"the Euler error is {largest[row]:.1e}, above the tolerance of {tolerance:g}"
            if np.isinf(largest[row]):
                reason = "the simulation leaves the domain of the equations"
            yield outcome(np.array([row]), Status.INACCURATE, reason)
        if len(rows := np.flatnonzero(~too_large)):
            kept = solved.take(rows)
            warnings = joined_warnings(
                _off_rest(kept), np.where(np.isinf(largest[rows]) & (self.order > 1), _TOO_WIDE, "")
            )
            yield replace(outcome(rows, Status.OK), solution=kept, arrays={"warning": warnings})

    def problem(self, system: System, settings: Settings) -> str | None:
        if settings.output.irf_state is not None:
            return ONLY_FROM_REST
        size = len(system.states) + len(system.innovations)
        if self._coefficients(system) > MAX_COEFFICIENTS:
            return (
                f"{len(system.variables):,} variables in {size:,} states and innovations need "
                f"{self._coefficients(system):,} coefficients at order {self.order}; "
                f"the limit is {MAX_COEFFICIENTS:,}"
            )
        return None

    def relative_cost(self, system: System) -> float:
        dynamic = len(system.states) + len(system.forward)
        return 0.05 + (dynamic / 60) ** 3 + self._coefficients(system) / 20_000 * (self.order > 1)

    def notices(self, system: System) -> list[str]:
        names = list(dict.fromkeys(system.equations[index].name for index in system.kinked))
        if not names:
            return []
        return [
            f"Perturbation ignores the max, min, abs, sign, inequality or mcp tag in {', '.join(names[:5])}"
            f"{' and others' * (len(names) > 5)}: it stays on the side that holds in the steady state. "
            'To respect them, use method = "newton".'
        ]

    def _coefficients(self, system: System) -> int:
        size = len(system.states) + len(system.innovations)
        return int(max(len(system.variables), size) * size**self.order)

    def _entries(self, system: System) -> int:
        """About the size of a point's largest array: the rule, one equation's derivatives, or a path."""
        checked = 400 * (len(system.states) + len(system.innovations)) ** (self.order - 1)
        return int(max(self._coefficients(system), system.widest**self.order, checked, 4000))


def _off_rest(solved: SolvedPerturbation) -> Array:
    """A warning for each point whose unchecked steady state is none."""
    points = solved.first.points
    if solved.model.checks_steady_state:
        return np.full(len(points), "")
    holds = points.satisfy(range(points.system.declared), ROUNDED)
    text = "The steady state does not satisfy {}. The model says not to check it, so it was used anyway."
    names = (points.system.equations[index].name for index in holds.argmin(axis=1))
    return np.where(holds.all(axis=1), "", [text.format(name) for name in names])
