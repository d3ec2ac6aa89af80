"""The method `newton`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import ArraySpec, Coordinate, Layout, Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.method import Method, SolvedEquations
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.projection.judgement import Accepted, Verdict
from macrosweep.solvers.equations.projection.linearised import Linearised
from macrosweep.solvers.equations.projection.period.expectations import Separated
from macrosweep.solvers.equations.projection.period.structure import period_of
from macrosweep.solvers.equations.projection.refinement import MAX_ENTRIES, Refinement, entries
from macrosweep.solvers.equations.projection.results.solved import SolvedProjection, state_problem
from macrosweep.solvers.equations.projection.results.statistics import (
    Ergodic,
    PolicySlices,
    Responses,
    Welfare,
)
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.family import Outcome, Statistic
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import MAX_DEGREE, Settings
from macrosweep.solvers.statistics import cycle
from macrosweep.solvers.variations import DoesNotApply, Point, Variation, Varied

MAX_STATES = 24
MAX_VARIABLES = 300
# A root this near to one leaves a simulation no time to forget its start.
UNIT_ROOT = 1 - 1e-4
# Few models mean a shock this large. It is more likely in percent, or there to scale responses.
SUSPECT_SD = 0.2


def higher_degree(model: BaseModel, point: Point) -> Varied:
    """Half as high again, so that the flatter directions gain terms too."""
    used = int(np.nan_to_num(point.stored["degree"]))
    if (degree := min(math.ceil(1.5 * used), MAX_DEGREE)) <= used:
        raise DoesNotApply("the degree is at its limit" if used else "the point has no degree")
    return Varied(point.changed("solver", degree=degree), f"degree {degree}")


def third_order(model: BaseModel, point: Point) -> Varied:
    other = point.changed("solver", method="third_order", tolerance=None, degree=None)
    shared = tuple(name for name in point.settings.output.include if name not in ("policy", "welfare"))
    other = other.changed("output", include=shared)
    try:
        check_inputs(model, other.parameters, {}, other.settings)
    except InputError as error:
        raise DoesNotApply(str(error)) from None
    return Varied(other, "third_order")


class Projection(Method):
    algorithm = "projection"
    statistics: Mapping[str, Statistic[Any]] = {
        "ergodic": Ergodic(),
        "cycle": cycle,
        "irf": Responses(),
        "policy": PolicySlices(),
        "welfare": Welfare(),
    }
    variations: Mapping[str, Variation] = {"degree": higher_degree, "order": third_order}

    def solve(
        self, model: EquationModel, first: FirstOrder, settings: Settings
    ) -> Iterator[Outcome[SolvedEquations]]:
        for row in range(len(first.points)):
            refinement = Refinement(Linearised(first.take(slice(row, row + 1))), settings)
            verdict = _obstacle(refinement.linearised) or refinement.solve()
            accepted, reason = verdict.accepted, verdict.reason
            if verdict.status not in (Status.OK, Status.INVALID):
                reason += _large_shocks(refinement.linearised)
            yield Outcome(
                np.array([row]),
                verdict.status,
                reason,
                SolvedProjection(model, refinement, accepted) if accepted else None,
                self.algorithm,
                verdict.errors.largest,
                verdict.errors.mean,
                _arrays(accepted) if accepted else {},
                verdict.standard,
            )

    def problem(self, system: System, settings: Settings) -> str | None:
        if settings.output.irf_state is not None and (
            why := state_problem(system, settings.output.irf_state)
        ):
            return f"output.irf_state {why}"
        if len(system.variables) > MAX_VARIABLES:
            return (
                f"the model has {len(system.variables):,} variables; a global solution takes {MAX_VARIABLES}"
            )
        states, shocks = len(Separated(system).arguments), len(system.innovations)
        if states > MAX_STATES:
            terms = math.comb(states + 3, 3)
            return (
                f"the model has {states} states, and a global solution takes up to {MAX_STATES}. At degree 3 "
                f"it would need {terms:,} terms for each expectation, and about "
                f"{entries(0, terms, shocks, 3) * 16e-9:,.1f} GB. Use a perturbation."
            )
        # Shocks without variance may leave far fewer states, so a higher degree is judged at each point.
        size = entries(len(period_of(system).programs.fitting.outputs), math.comb(states + 2, 2), shocks, 2)
        if size > MAX_ENTRIES:
            return (
                f"{states} states, {shocks} shocks and {len(system.variables)} variables need about "
                f"{size * 16e-9:,.1f} GB at degree 2, and the limit is {MAX_ENTRIES * 16e-9:.1f} GB. "
                "Use a perturbation."
            )
        return None

    def relative_cost(self, system: System) -> float:
        return 20 + len(system.variables) * len(system.states) ** 2 / 10

    def layout(self, system: System, settings: Settings) -> Layout:
        layout = Layout({"degree": ArraySpec("degree of the global solution's polynomials", units="1")})
        if "policy" in settings.output.include:
            states = Coordinate(
                "state that moves", tuple(system.variables[each] for each in system.own_states)
            )
            nodes = Coordinate("position along the state", tuple(range(settings.output.policy_points)))
            layout |= Layout({}, {"state": states, "node": nodes})
        if system.kinked and (names := tuple(each.name for each in period_of(system).constraints)):
            share = ArraySpec("share of time that the constraint binds", ("constraint",), "1")
            layout |= Layout({"binding_share": share}, {"constraint": Coordinate("constraint", names)})
        return layout


def _obstacle(linearised: Linearised) -> Verdict | None:
    if linearised.root > UNIT_ROOT:
        reason = f"a root of {linearised.root:.5g} leaves no ergodic set to solve on: remove the unit root"
        return Verdict(Status.INVALID, reason)
    for position, low, high in linearised.period.bounds.values():
        if not low <= linearised.rest[position] <= high:
            reason = (
                f"the steady state of {linearised.period.variables[position]} is beyond its bound. "
                "Write a constraint that binds there as min(slack, multiplier) = 0"
            )
            return Verdict(Status.INVALID, reason)
    return None


def _large_shocks(linearised: Linearised) -> str:
    points = linearised.first.points
    deviations = np.sqrt(np.diagonal(points.covariance[0]))
    large = [
        f"{name} ({sd:.3g})"
        for name, sd in zip(points.system.innovations, deviations, strict=True)
        if sd >= SUSPECT_SD
    ]
    advice = "If that is in percent or only scales the responses, give the true size, such as 0.01"
    return f". The s.d. of {', '.join(large)} is large. {advice}" if large else ""


def _arrays(accepted: Accepted) -> dict[str, Array]:
    rule = accepted.rule
    linearised = rule.linearised
    shares = (accepted.paths.excesses[:, accepted.burn_in :] > 0).mean(axis=(1, 2))
    at_rest = rule.simulate(linearised.steady_lags(1), linearised.means[:, None, None]).excesses[:, 0, 0] > 0
    is_mutual = np.array([each.is_mutual for each in linearised.period.constraints], dtype=bool)
    return {
        "degree": np.array([rule.basis.degree]),
        "binding_share": np.where(is_mutual & at_rest, 1 - shares, shares)[None],
    }
