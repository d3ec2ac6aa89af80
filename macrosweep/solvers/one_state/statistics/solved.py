"""A rule, as the solved batch that statistics read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from macrosweep.solvers.family import RawMoments, Simulation
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.moments import Integrals, integrate
from macrosweep.solvers.one_state.statistics.responses import expected_paths
from macrosweep.solvers.one_state.statistics.smoothness import Smoothness, examine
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

    @cached_property
    def smoothness(self) -> Smoothness:
        return examine(self.rule)

    @cached_property
    def integrals(self) -> Integrals:
        return integrate(self.rule, self.smoothness)

    def steady_state(self) -> Array:
        economy = self.rule.economy
        return economy.variables(economy.reported(economy.steady, economy.terms(economy.steady)))[..., 0, 0].T

    def raw_moments(self) -> RawMoments:
        return self.integrals.raw_moments(self.rule, self.smoothness.noise)

    def simulations(self, settings: SimulationSettings, in_logs: bool) -> Iterator[tuple[Array, Simulation]]:
        # It loads Numba, which checking a spec does not need.
        from macrosweep.solvers.one_state.statistics.simulation import Tables

        tables = Tables(self.rule, settings, in_logs, self.smoothness)
        for row, is_smooth in enumerate(self.smoothness.suits_polynomials(self.rule)):
            if settings.shocks == "continuous":
                yield tables.off_chain(row)
            elif is_smooth:
                yield tables.interpolated(row)
            else:
                yield tables.exact(row, self.integrals.knots.get(row))

    def expected_paths(self, settings: Settings) -> tuple[Array, Array]:
        shocked, baseline = expected_paths(self.rule, settings.solver, settings.output)
        return shocked, baseline
