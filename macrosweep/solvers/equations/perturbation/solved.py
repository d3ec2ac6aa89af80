"""A batch of perturbations, as the statistics see it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.perturbation.moments import Ergodic
from macrosweep.solvers.equations.perturbation.responses import expected_paths
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.equations.perturbation.simulation import long_simulation
from macrosweep.solvers.equations.perturbation.unit_roots import Stationary, stationary_part
from macrosweep.solvers.family import RawMoments, Simulation
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SimulationSettings
from macrosweep.solvers.statistics.draws import draws

ONLY_FROM_REST = "a perturbation's responses start in the steady state, so irf_state does not apply"


@dataclass(frozen=True)
class SolvedPerturbation:
    """`rule` holds all the system's variables. Results have those that the model reports."""

    model: EquationModel
    first: FirstOrder
    rule: Polynomial

    def __len__(self) -> int:
        return len(self.first.points)

    def take(self, rows: Array) -> SolvedPerturbation:
        """Keep some points, given in rising order."""
        if len(rows) == len(self):
            return self
        return SolvedPerturbation(self.model, self.first.take(rows), self.rule.take(rows))

    @cached_property
    def _reported(self) -> Array:
        return np.array([self.first.points.system.position[name] for name in self.model.variables], dtype=int)

    @cached_property
    def observed(self) -> Polynomial:
        return self.rule.select(self._reported)

    @cached_property
    def states(self) -> Polynomial:
        return self.rule.select(self.first.points.system.states)

    @cached_property
    def stationary(self) -> Stationary:
        return stationary_part(self.first, self.rule, self._reported)

    @cached_property
    def ergodic(self) -> Ergodic:
        return Ergodic(self.stationary.states, self.first.points.factor)

    @cached_property
    def noise(self) -> Array:
        """The variance that rounding alone could give each variable, where terms cancel."""
        first = self.first
        spread = np.sqrt(np.abs(np.diagonal(self.ergodic.variance, axis1=1, axis2=2)))
        sizes = np.abs(first.slopes) @ spread[..., None]
        terms = np.abs(first.today) @ sizes + np.abs(first.ahead) @ sizes[:, first.points.system.forward]
        inherited = np.abs(first.inverse(first.today)) @ terms
        return (1e-14 * sizes**2 + (1e-13 * inherited) ** 2)[:, self._reported, 0]

    def steady_state(self) -> Array:
        return self.first.points.steady[:, self._reported]

    def raw_moments(self) -> RawMoments:
        variance, lagged = islice(self.ergodic.autocovariances(self.observed), 2)
        mean = self.steady_state() + self.ergodic.mean(self.observed)
        return self.completed(mean, np.where(self.stationary.drifts, np.nan, variance), lagged)

    def completed(self, mean: Array, variance: Array, lagged: Array) -> RawMoments:
        """Add the higher moments, which are known at first order only. Without a variance there are none."""
        third = np.full_like(mean, 0.0 if self.rule.order == 1 else np.nan)
        varies = ~(variance <= self.noise)
        mean = np.where(np.isnan(variance), np.nan, mean)
        return RawMoments(mean, variance, third, third + 3 * variance**2, lagged, varies)

    def covariance(self) -> Array:
        """Return the variables' covariance, of shape (batch, variable, variable)."""
        drifts = self.stationary.drifts
        return np.where(drifts[:, None] | drifts[..., None], np.nan, self.ergodic.covariance(self.observed))

    def expected_paths(self, settings: Settings) -> tuple[Array, Array]:
        factor, output = self.first.points.factor, settings.output
        if output.irf_state is not None:
            raise InputError(ONLY_FROM_REST)
        impulses = np.concatenate([np.zeros((*factor.shape[:2], 1)), output.irf_size * factor], axis=2)
        paths = expected_paths(self.states, self.observed, factor, impulses, output.irf_periods)
        paths += self.steady_state()[:, None, None]
        return paths[:, 1:], np.broadcast_to(paths[:, :1], paths[:, 1:].shape)

    def simulate(self, innovations: Array, state: object = None) -> Array:
        if state is not None:
            raise InputError("state does not apply: a perturbation's simulation starts in the steady state")
        given = np.broadcast_to(innovations.T[..., None], (len(self), *innovations.T.shape, 1))
        paths = long_simulation(self.states, self.observed, given)
        return paths[..., 0].mT + self.steady_state()[:, None]

    def simulations(self, settings: SimulationSettings, in_logs: bool) -> Iterator[tuple[Array, Simulation]]:
        for row in range(len(self)):
            yield np.arange(len(self._reported)), _Samples(self, slice(row, row + 1))


@dataclass(frozen=True)
class _Samples:
    solved: SolvedPerturbation
    point: slice

    def observe(self, samples: slice, settings: SimulationSettings) -> Array:
        assert settings.periods and settings.aggregate
        solved, point, span = self.solved, self.point, settings.aggregate
        factor = solved.first.points.factor[self.point]
        length, count = settings.burn_in + settings.periods // span * span, factor.shape[1]
        normals = draws(settings.seed, settings.samples, length * count, True)[:, samples]
        innovations = (factor @ normals.reshape(length, count, normals.shape[1])).swapaxes(0, 1)[None]
        paths = long_simulation(
            solved.states.take(point), solved.observed.take(point), innovations, settings.burn_in
        )
        spans = paths[0].reshape(paths.shape[1], -1, span, paths.shape[3])
        kept = spans.mean(axis=2) if settings.aggregation == "mean" and span > 1 else spans[:, :, -1]
        return np.add(kept.transpose(1, 2, 0), solved.steady_state()[point], order="C")
