"""Welfare: the household's value, and the cost of cycles."""

import numpy as np

from macrosweep.schema import Layout
from macrosweep.solvers.numerics.roots import find_root
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.consumption import scaled_utility
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings, SolverSettings
from macrosweep.solvers.statistics import welfare

UNPRICED = (
    "cost_of_cycles is NaN, because no rise in consumption alone was seen to make up for cycles: the model "
    "must call consumption c, and utility(p, now) should compute its bundle from now.c"
)


class Welfare:
    """The statistic. A model with more to measure extends `measures` and `measure`."""

    measures = welfare.MEASURES

    def layout(self, model: Model, settings: Settings) -> Layout:
        return welfare.layout(self.measures)

    def compute(self, solved: SolvedRule, settings: Settings) -> dict[str, Array]:
        # Welfare differences are of second order, so a first-order solution says nothing about them.
        if solved.rule.is_linear:
            return {}
        found = self.measure(solved.rule, settings.solver)
        values, exists = (
            np.stack([found[name] for name in self.measures], axis=1),
            solved.rule.quadrature.exists,
        )
        unpriced = exists & np.isfinite(found["value"]) & np.isnan(found["cost_of_cycles"])
        return {
            "welfare": np.where(exists[:, None], values, np.nan),
            "warning": np.where(unpriced, UNPRICED, ""),
        }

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
    quadrature, log_scale = rule.quadrature, np.zeros((len(rule.economy), 1, 1))
    utility, known = scaled_utility(rule.economy, quadrature.now)
    # Utils have no scale of their own, so the gap is measured in what consumption adds.
    level = quadrature.mean(utility(log_scale))
    slope = quadrature.mean(utility(log_scale + 0.01) - utility(log_scale)) / 0.01
    rounding = 1e-15 * (1 + np.abs(level / slope))

    def shortfall(trial: Array, rows: Array) -> Array:
        log_scale[rows, 0, 0] = trial
        return ((quadrature.mean(utility(log_scale)) - target) / slope)[rows]

    root = find_root(shortfall, np.zeros(len(level)), tolerance=rounding, stride=0.01, max_iterations=40)
    return np.where(known & (rounding < 1e-8), np.expm1(root), np.nan)
