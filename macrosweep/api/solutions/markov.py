"""Labels for solutions that are functions of one state and a chain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from macrosweep.api.solutions.base import Solution
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.parameters import Array

if TYPE_CHECKING:
    import xarray as xr


class MarkovSolution(Solution):
    model: MarkovModel

    def _on_states(self, values: Mapping[str, Array], levels: Array, states: Array) -> xr.Dataset:
        coords = {
            "shock": ("shock", np.arange(len(levels)), {"long_name": "state of the chain, lowest first"}),
            "shock_level": ("shock", levels, {"long_name": "level of the shock z"}),
            "state": ("state", states, self.model.state._asdict()),
        }
        return self._labelled(values, ("shock", "state"), coords)
