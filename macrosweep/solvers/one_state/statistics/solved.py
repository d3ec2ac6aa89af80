"""A rule, as the solved batch that statistics read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.family import RawMoments, Simulation
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.moments import raw_moments
from macrosweep.solvers.one_state.statistics.responses import expected_paths
from macrosweep.solvers.one_state.statistics.simulation import tables
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SimulationSettings


@dataclass(frozen=True)
class SolvedRule:
    rule: Rule

    @property
    def model(self) -> Model:
        return self.rule.economy.model

    def __len__(self) -> int:
        return len(self.rule.economy)

    def steady_state(self) -> Array:
        economy = self.rule.economy
        return economy.variables(economy.reported(economy.steady, economy.terms(economy.steady)))[..., 0, 0].T

    def raw_moments(self) -> RawMoments:
        return raw_moments(self.rule, self.rule.quadrature)

    def simulations(self, settings: SimulationSettings, in_logs: bool) -> Iterator[tuple[Array, Simulation]]:
        count = len(self.model.variables)
        for table in tables(self.rule, settings):
            if in_logs:
                kept = np.flatnonzero((table.variables.reshape(-1, count) > 0).any(axis=0))
                yield kept, table._replace(variables=table.variables.take(kept, axis=2))
            else:
                yield np.arange(count), table

    def expected_paths(self, settings: Settings) -> tuple[Array, Array]:
        output = settings.output
        shocked, baseline = expected_paths(
            self.rule, settings.solver, output.irf_size, output.irf_state, output.irf_periods
        )
        return shocked, baseline
