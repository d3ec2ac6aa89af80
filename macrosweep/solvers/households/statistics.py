"""The arrays that an economy of households fills. Policies and saddles are those of one household."""

from __future__ import annotations

import numpy as np

from macrosweep.schema import ArraySpec, Layout
from macrosweep.solvers.households.equilibrium import Equilibrium
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics import saddles, statistic_named
from macrosweep.solvers.statistics.moments import MOMENT

STATISTICS = ("ergodic", "cycle", "policy", "saddles")
# Stored policies and saddles reach up to this quantile of wealth.
TOP_QUANTILE = 0.999

_ALWAYS = {
    "wealth_gini": ArraySpec("Gini coefficient of wealth", units="1"),
    "mass_at_limit": ArraySpec("share of households at the borrowing limit", units="1"),
    "capital_gap": ArraySpec("capital over the representative household's, less 1", units="1"),
    "distribution_error": ArraySpec("change in the distribution when its bins were last halved", units="1"),
}
_DISTRIBUTION = {
    "wealth_distribution": ArraySpec(
        "share of households with assets up to policy_state", ("shock", "node"), "1"
    )
}


def unsupported(settings: Settings, method: str) -> str | None:
    if method != "newton":
        return (
            f"{method} needs aggregate shocks, which aiyagari does not have. Leave the method at its "
            "default, which solves it by endogenous grid points"
        )
    for name in settings.output.include:
        if name not in STATISTICS:
            return f"aiyagari has no aggregate shocks, so it cannot give {name!r}"
    return None


def layout(model: BaseModel, settings: Settings, shock_states: int) -> Layout:
    result = Layout(dict(_ALWAYS))
    for name in settings.output.include:
        if name == "saddles":
            result |= saddles.paths_layout(settings)
        else:
            result |= statistic_named(name).layout(model, settings)
    return result | Layout(_DISTRIBUTION) if "policy" in settings.output.include else result


def compute(equilibrium: Equilibrium, settings: Settings) -> dict[str, Array]:
    """Aggregates are constant, so `cycle` and `correlation` stay blank."""
    economy, distribution, output = equilibrium.economy, equilibrium.distribution, settings.output
    aggregates = economy.model.aggregates(economy.p, equilibrium.capital)
    steady = np.array([aggregates[name] for name in economy.model.variables])
    arrays = {
        "steady_state": steady,
        "capital_gap": np.array(equilibrium.capital / economy.representative_capital - 1),
    }
    if distribution:
        arrays["wealth_gini"] = np.array(distribution.gini())
        arrays["mass_at_limit"] = np.array(distribution.share_at_limit(equilibrium.saving))
        arrays["distribution_error"] = np.array(equilibrium.distribution_error)
    if "ergodic" in output.include:
        arrays["ergodic"] = np.full((len(steady), len(MOMENT.values)), np.nan)
        arrays["ergodic"][:, 0], arrays["ergodic"][:, 1] = steady, 0.0

    poorest = equilibrium.saving.problem.grid[0]
    richest = distribution.quantile(TOP_QUANTILE) if distribution else 2 * equilibrium.capital
    if "policy" in output.include:
        # Closer together near the limit, where the policy bends.
        states = poorest + (richest - poorest) * np.linspace(0, 1, output.policy_points) ** 2
        arrays |= {"policy_state": states, "policy": np.moveaxis(equilibrium.variables(states), 0, -1)}
        if distribution:
            arrays["wealth_distribution"] = distribution.cumulative(states)
    if "saddles" in output.include and distribution:
        arrays |= _saddles(equilibrium, poorest, richest, output.saddle_periods)
    return arrays


def _saddles(equilibrium: Equilibrium, poorest: float, richest: float, periods: int) -> dict[str, Array]:
    settled = equilibrium.saving.steady_states()
    # Steady states lie within half the grid, so the upper start is on it.
    above = np.maximum(richest, settled + (settled - poorest) / 2)
    path = [np.stack([np.full_like(settled, poorest), above], axis=1)]
    for _ in range(periods - 1):
        path.append(equilibrium.saving.saved(path[-1]))
    along = equilibrium.variables(np.stack(path, axis=2).reshape(len(settled), -1))
    return {
        "conditional_steady_state": equilibrium.variables(settled[:, None])[:, :, 0].T,
        "saddle_path": np.moveaxis(along, 0, -1).reshape(len(settled), 2, periods, -1),
    }
