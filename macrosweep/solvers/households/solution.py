"""One calibration's stationary equilibrium, as the solved batch that statistics read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.solvers.family import RawMoments, Simulation
from macrosweep.solvers.households.distribution import Distribution
from macrosweep.solvers.households.equilibrium import Equilibrium
from macrosweep.solvers.models.aiyagari import Aiyagari
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SimulationSettings


@dataclass(frozen=True)
class SolvedHouseholds:
    """`levels` are the levels of z. The aggregates are constant."""

    equilibrium: Equilibrium
    levels: Array

    @property
    def model(self) -> Aiyagari:
        return self.equilibrium.economy.model

    def __len__(self) -> int:
        return 1

    def steady_state(self) -> Array:
        aggregates = self.model.aggregates(self.equilibrium.economy.p, self.equilibrium.capital)
        return np.array([[aggregates[name] for name in self.model.variables]])

    def raw_moments(self) -> RawMoments:
        mean = self.steady_state()
        zero = np.zeros_like(mean)
        return RawMoments(mean, zero, zero, zero, zero, varies=zero > 0)

    def simulations(self, settings: SimulationSettings, in_logs: bool) -> Iterator[tuple[Array, Simulation]]:
        """There are no cycles, so their moments stay blank."""
        return iter(())

    def policy(self, states: Any) -> dict[str, Array]:
        """Each variable (shock, state) for a household that begins the period with these assets."""
        equilibrium, assets = self.equilibrium, np.ravel(np.asarray(states, dtype=float))
        low, high = equilibrium.saving.problem.grid[[0, -1]]
        outside = ~((assets >= low) & (assets <= high))
        if outside.any():
            raise InputError(
                f"assets must lie between the borrowing limit and the top of the grid, {low:.6g} to "
                f"{high:.6g}, not {assets[outside][0]:.6g}"
            )
        return dict(zip(equilibrium.economy.model.variables, equilibrium.variables(assets), strict=True))

    @property
    def distribution(self) -> Distribution:
        distribution = self.equilibrium.distribution
        if distribution is None:
            raise MacrosweepError("without income risk, any distribution of wealth is stationary")
        return distribution
