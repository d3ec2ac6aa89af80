"""Policies and saddles in an economy of households. They are those of one household."""

import numpy as np

from macrosweep.schema import ArraySpec, Layout
from macrosweep.solvers.households.equilibrium import Equilibrium
from macrosweep.solvers.households.solution import SolvedHouseholds
from macrosweep.solvers.markov.layouts import paths_layout, policy_layout
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings

# Stored policies and saddles reach up to this quantile of wealth.
TOP_QUANTILE = 0.999


class Policy:
    def layout(self, model: MarkovModel, settings: Settings) -> Layout:
        share = ArraySpec("share of households with assets up to policy_state", ("shock", "node"), "1")
        return policy_layout(model, settings) | Layout({"wealth_distribution": share})

    def compute(self, solved: SolvedHouseholds, settings: Settings) -> dict[str, Array]:
        equilibrium = solved.equilibrium
        poorest, richest = _range_of_wealth(equilibrium)
        # Closer together near the limit, where the policy bends.
        states = poorest + (richest - poorest) * np.linspace(0, 1, settings.output.policy_points) ** 2
        arrays = {"policy_state": states, "policy": np.moveaxis(equilibrium.variables(states), 0, -1)}
        if equilibrium.distribution:
            arrays["wealth_distribution"] = equilibrium.distribution.cumulative(states)
        return {name: values[None] for name, values in arrays.items()}


class Saddles:
    def layout(self, model: MarkovModel, settings: Settings) -> Layout:
        return paths_layout(settings)

    def compute(self, solved: SolvedHouseholds, settings: Settings) -> dict[str, Array]:
        equilibrium, periods = solved.equilibrium, settings.output.saddle_periods
        if not equilibrium.distribution:
            return {}
        poorest, richest = _range_of_wealth(equilibrium)
        settled = equilibrium.saving.steady_states()
        # Steady states lie within half the grid, so the upper start is on it.
        above = np.maximum(richest, settled + (settled - poorest) / 2)
        path = [np.stack([np.full_like(settled, poorest), above], axis=1)]
        for _ in range(periods - 1):
            path.append(equilibrium.saving.saved(path[-1]))
        along = equilibrium.variables(np.stack(path, axis=2).reshape(len(settled), -1))
        return {
            "conditional_steady_state": equilibrium.variables(settled[:, None])[:, :, 0].T[None],
            "saddle_path": np.moveaxis(along, 0, -1).reshape(1, len(settled), 2, periods, -1),
        }


def _range_of_wealth(equilibrium: Equilibrium) -> tuple[float, float]:
    distribution = equilibrium.distribution
    richest = distribution.quantile(TOP_QUANTILE) if distribution else 2 * equilibrium.capital
    return equilibrium.saving.problem.grid[0], richest
