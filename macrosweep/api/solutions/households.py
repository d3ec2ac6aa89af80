"""The solution of an economy of households."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from macrosweep.api.solutions.base import finite_list
from macrosweep.api.solutions.markov import MarkovSolution

if TYPE_CHECKING:
    import xarray as xr


class HouseholdsSolution(MarkovSolution):
    def policy(self, states: ArrayLike) -> xr.Dataset:
        points, households = finite_list(states, "states"), self._require_ok()
        return self._on_states(households.policy(points), households.levels, points)

    def distribution(self) -> xr.DataArray:
        households = self._require_ok()
        found = households.distribution
        return self._on_states({"mass": found.mass}, households.levels, found.grid).mass.assign_attrs(
            long_name="share of households"
        )
