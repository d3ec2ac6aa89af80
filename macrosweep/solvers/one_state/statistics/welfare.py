"""Welfare: the household's value, and the cost of cycles."""

from collections.abc import Mapping

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.numerics.roots import find_root
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SolverSettings

CONSUMPTION_SHARE = "share of consumption"


class Welfare:
    """The statistic. A model with more to measure extends `measures` and `measure`."""

    measures: Mapping[str, tuple[str, str]] = {
        "value": ("household's expected lifetime utility", "utils"),
        "cost_of_cycles": ("cost of business cycles", CONSUMPTION_SHARE),
    }

    def layout(self, model: Model, settings: Settings) -> Layout:
        meanings, units = zip(*self.measures.values(), strict=True)
        coords = {
            "measure": Coordinate("welfare measure", tuple(self.measures)),
            "measure_name": Coordinate("meaning", meanings, dim="measure"),
            "measure_units": Coordinate("units", units, dim="measure"),
        }
        welfare = ArraySpec("welfare, averaged over the ergodic distribution", ("measure",))
        return Layout({"welfare": welfare}, coords)

    def compute(self, solved: SolvedRule, settings: Settings) -> dict[str, Array]:
        # Welfare differences are of second order, so a first-order solution says nothing about them.
        if solved.rule.is_linear:
            return {}
        found = self.measure(solved.rule, settings.solver)
        return {"welfare": np.stack([found[name] for name in self.measures], axis=1)}

    def measure(self, rule: Rule, solver: SolverSettings) -> dict[str, Array]:
        """Each of `measures`, of shape (batch,)."""
        model, p = rule.economy.model, rule.economy.p
        return {
            "value": mean_utility(rule) / (1 - p.discount_factor.ravel()),
            "cost_of_cycles": consumption_equivalent(rule, model.utility(p, rule.economy.steady).ravel()),
        }


def mean_utility(rule: Rule) -> Array:
    return rule.quadrature.mean(rule.economy.model.utility(rule.economy.p, rule.quadrature.now))


def consumption_equivalent(rule: Rule, target: Array) -> Array:
    """The share by which consumption must rise, in every state, for mean utility to reach the target."""
    economy, quadrature = rule.economy, rule.quadrature
    now, log_scale = quadrature.now, np.zeros((len(economy), 1, 1))

    def shortfall(trial: Array, rows: Array) -> Array:
        log_scale[rows, 0, 0] = trial
        logs = {
            name: getattr(now, name) + log_scale for name in ("log_index", "log_value") if hasattr(now, name)
        }
        richer = now.replace(c=getattr(now, "c", np.nan) * np.exp(log_scale), **logs)
        return (quadrature.mean(economy.model.utility(economy.p, richer)) - target)[rows]

    return np.expm1(find_root(shortfall, np.zeros(len(economy)), tolerance=1e-15, stride=0.01))
