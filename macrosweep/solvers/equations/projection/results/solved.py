"""One calibration's global solution, as the statistics and `macrosweep.solve` see it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.projection.errors import euler_errors, tomorrows_innovations
from macrosweep.solvers.equations.projection.judgement import Accepted, limits
from macrosweep.solvers.equations.projection.refinement import Refinement
from macrosweep.solvers.equations.projection.rule import Paths, Rule
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.family import Simulation
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SimulationSettings
from macrosweep.solvers.statistics.draws import draws

# Pairs of opposite draws behind each expected path.
RESPONSE_PAIRS = 128


def state_problem(system: System, state: object) -> str | None:
    """Say why this is not a table of last period's states."""
    names = [system.variables[each] for each in system.own_states]
    if not isinstance(state, Mapping):
        return f"must give last period's value of some of the states, by name: {', '.join(names)}"
    unknown = [name for name in state if name not in names]
    return (
        f"has {shown(unknown[0])}, which is not a state. {suggest(str(unknown[0]), names)}"
        if unknown
        else None
    )


@dataclass(frozen=True)
class SolvedProjection:
    """A batch of one. Results have the variables that the model reports."""

    model: EquationModel
    refinement: Refinement
    accepted: Accepted

    def __len__(self) -> int:
        return 1

    @property
    def system(self) -> System:
        return self.refinement.linearised.first.points.system

    @cached_property
    def reported(self) -> Array:
        return np.array([self.system.position[name] for name in self.model.variables], dtype=int)

    def steady_state(self) -> Array:
        return self.refinement.linearised.rest[None, self.reported]

    def simulations(self, settings: SimulationSettings, in_logs: bool) -> Iterator[tuple[Array, Simulation]]:
        yield np.arange(len(self.reported)), self

    def observe(self, samples: slice, settings: SimulationSettings) -> Array:
        assert settings.periods and settings.aggregate
        linearised, span = self.refinement.linearised, settings.aggregate
        length, count = settings.burn_in + settings.periods // span * span, len(linearised.means)
        normals = draws(settings.seed, settings.samples, length * count, True)[:, samples]
        # The draws are those of a perturbation, so that a difference between methods is not noise.
        moves = linearised.first.points.factor[0] @ normals.reshape(length, count, normals.shape[1])
        innovations = moves.swapaxes(0, 1) + linearised.means[:, None, None]
        paths = self.accepted.rule.follow(
            linearised.steady_lags(normals.shape[1]), innovations, self.reported
        )
        spans = paths[:, settings.burn_in :].reshape(len(paths), -1, span, paths.shape[2])
        kept = spans.mean(axis=2) if settings.aggregation == "mean" else spans[:, :, -1]
        return np.ascontiguousarray(kept.transpose(1, 2, 0))

    def expected_paths(self, settings: Settings) -> tuple[Array, Array]:
        output, factor = settings.output, self.refinement.linearised.first.points.factor[0]
        count = len(factor)
        normals = draws(settings.simulation.seed, RESPONSE_PAIRS, output.irf_periods * count, True)
        later = (factor @ normals.reshape(output.irf_periods, count, RESPONSE_PAIRS)).swapaxes(0, 1)
        moves = np.concatenate([later, -later], axis=2)
        paths = []
        for impulse in (np.zeros(count), *(output.irf_size * factor.T)):
            moves[:, 0] = impulse[:, None]
            paths.append(self.follow(output.irf_state, moves).mean(axis=2).T)
        shocked = np.array([paths[1:]])
        return shocked, np.broadcast_to(paths[0], shocked.shape)

    def simulate(self, innovations: Array, state: Mapping[str, float] | None = None) -> Array:
        return self.follow(state, innovations.T[..., None]).T

    def follow(self, state: object, moves: Array) -> Array:
        """Return (variable, period, path), checked along the way: NaN if no accurate solution covers it.

        Parameters
        ----------
        state
            None, or last period's value of some states, by name: numbers or (path,). The rest are steady.
        moves
            The innovations less their means, of shape (innovation, period, path).
        """
        linearised = self.refinement.linearised
        if state is not None and (problem := state_problem(self.system, state)):
            raise InputError(f"state {problem}")
        start = np.repeat(linearised.rest[: len(linearised.period.variables), None], moves.shape[2], axis=1)
        for name, value in state.items() if isinstance(state, Mapping) else ():
            start[self.system.position[name]] = value
        innovations = moves + linearised.means[:, None, None]
        paths = _sharpened(self.accepted.rule).simulate(start[linearised.period.lagged], innovations)
        if not self._holds(self.accepted.rule, start, paths):
            wider = (
                replace(self.refinement, starts=_farthest(self.accepted.rule, start, paths)).solve().accepted
            )
            if wider:
                paths = _sharpened(wider.rule).simulate(start[linearised.period.lagged], innovations)
            if not wider or not self._holds(wider.rule, start, paths):
                paths.variables[:] = np.nan
        return paths.variables[self.reported]

    def _holds(self, rule: Rule, start: Array, paths: Paths) -> bool:
        """Whether the largest error (at a kink, the mean) is within the tolerance or the ergodic set's."""
        if not np.isfinite(paths.variables).all():
            return False
        led = Paths(*(np.concatenate([each[:, :1], each], axis=1) for each in paths))
        led.variables[:, 0] = start
        cubature = tomorrows_innovations(rule.linearised, self.accepted.paths, rule.basis.degree, finer=True)
        usual = self.accepted.errors
        errors = euler_errors(rule, led, 60, cubature, usual.sizes)
        limit = limits(self.refinement.settings)[1]
        return errors.largest <= max(limit, usual.largest) or (errors.at_kink and errors.mean <= limit)


def _sharpened(rule: Rule) -> Rule:
    """One more Newton step in each period, so that a slack multiplier reads as zero along a user's path."""
    return replace(rule, accuracy=rule.accuracy**2)


def _farthest(rule: Rule, start: Array, paths: Paths) -> Array:
    """The states at which each lagged variable is lowest and highest, as (lagged variable, state)."""
    visited = np.hstack([start, paths.variables.reshape(len(start), -1)])[rule.linearised.period.lagged]
    visited = visited[:, np.isfinite(visited).all(axis=0)]
    return visited[:, np.unique([*visited.argmin(axis=1), *visited.argmax(axis=1), 0])]
