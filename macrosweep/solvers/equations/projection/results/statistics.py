"""The statistics of a global solution, where they add to the shared ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import ArraySpec, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.equations.projection.results.moments import replicated_moments, with_noise
from macrosweep.solvers.equations.projection.results.solved import SolvedProjection
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics import ergodic, irf, welfare
from macrosweep.solvers.statistics.moments import standardised, with_standard_errors

NOT_COVERED = "Some of {} is blank: no accurate solution was found for the states that it reaches."
# A slice of the policy spans its state between these quantiles of the simulation.
SLICE_ENDS = (0.001, 0.999)


def _with_warning(name: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return arrays | {"warning": np.array([NOT_COVERED.format(name) * bool(np.isnan(arrays[name]).any())])}


class Ergodic:
    """The shared moments, and their standard errors."""

    def layout(self, model: BaseModel, settings: Settings) -> Layout:
        return with_standard_errors(ergodic.layout(model, settings), "ergodic")

    def compute(self, solved: SolvedProjection, settings: Settings) -> dict[str, Array]:
        return with_noise("ergodic", standardised(*replicated_moments(solved.model, solved.accepted)))


class Responses:
    """The shared responses, with a warning where they are blank."""

    layout = staticmethod(irf.layout)

    def compute(self, solved: SolvedProjection, settings: Settings) -> dict[str, Array]:
        return _with_warning("irf", irf.compute(solved, settings))


class PolicySlices:
    """Each variable as one of last period's states moves, with the others steady and no innovation."""

    def layout(self, model: BaseModel, settings: Settings) -> Layout:
        return Layout(
            {
                "policy": ArraySpec(
                    "policy functions along one state, with the others steady", ("state", "node", "variable")
                ),
                "policy_state": ArraySpec("last period's value of the state", ("state", "node")),
            }
        )

    def compute(self, solved: SolvedProjection, settings: Settings) -> dict[str, Array]:
        system, accepted, points = solved.system, solved.accepted, settings.output.policy_points
        simulated = accepted.paths.take(slice(accepted.burn_in, None)).points[system.own_states]
        low, high = np.quantile(simulated, SLICE_ENDS, axis=1)
        states = np.linspace(low, high, points, axis=1)
        moves = np.zeros((len(system.innovations), 1, points))
        slices = [
            solved.follow({system.variables[each]: row}, moves)[:, 0].T
            for each, row in zip(system.own_states, states, strict=True)
        ]
        policy = np.reshape(slices, (1, *states.shape, len(solved.reported)))
        return _with_warning("policy", {"policy": policy, "policy_state": states[None]})


@runtime_checkable
class HasUtility(Protocol):
    """A model whose variable `utility` is the household's flow of it, discounted by `discount_factor`."""

    def consumption_equivalent(self, p: Values, utility: Array, target: Array) -> Array:
        """Return the share by which consumption must always rise, for mean utility to reach the target."""


class Welfare:
    """The household's value and the cost of cycles, and their standard errors."""

    def layout(self, model: BaseModel, settings: Settings) -> Layout:
        if not isinstance(model, HasUtility):
            raise InputError(
                "output.include: this model states no utility, so it has no 'welfare'. Add an equation such "
                "as W = log(c) + beta*W(+1), and read the ergodic mean of W."
            )
        return with_standard_errors(welfare.layout(welfare.MEASURES), "welfare")

    def compute(self, solved: SolvedProjection, settings: Settings) -> Mapping[str, Array]:
        model, points = solved.model.whole, solved.refinement.linearised.first.points
        assert isinstance(model, HasUtility)
        p, utility = (
            Values(**points.constants),
            replicated_moments(solved.model.whole.reporting(["utility"]), solved.accepted).mean,
        )
        cost = model.consumption_equivalent(p, utility, points.at_rest("utility"))
        measures = np.hstack([utility / (1 - p.discount_factor), cost])
        return with_noise("welfare", measures)
