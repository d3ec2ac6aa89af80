"""The policy functions, on evenly spaced states between each calibration's own bounds."""

import numpy as np

from macrosweep.schema import Layout
from macrosweep.solvers.markov.layouts import policy_layout
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings


def layout(model: Model, settings: Settings) -> Layout:
    return policy_layout(model, settings)


def stored_states(rule: Rule, settings: Settings) -> Array:
    return rule.checked_bounds.at(np.linspace(0, 1, settings.output.policy_points))


def compute(solved: SolvedRule, settings: Settings) -> dict[str, Array]:
    rule = solved.rule
    states = stored_states(rule, settings)
    return {
        "policy": np.moveaxis(rule.economy.variables(rule.at(states)), 0, -1),
        "policy_state": states[:, 0],
    }
