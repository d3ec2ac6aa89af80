"""The policy functions, on evenly spaced states between each calibration's own bounds."""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import Settings


def states_layout(model: BaseModel, settings: Settings) -> Layout:
    nodes = Coordinate("position on the state grid", tuple(range(settings.output.policy_points)))
    return Layout(
        {"policy_state": ArraySpec(model.state.long_name, ("node",), model.state.units)}, {"node": nodes}
    )


def layout(model: BaseModel, settings: Settings) -> Layout:
    policy = ArraySpec("policy functions at policy_state", ("shock", "node", "variable"))
    return Layout({"policy": policy}) | states_layout(model, settings)


def stored_states(rule: Rule, settings: Settings) -> Array:
    return rule.checked_bounds.at(np.linspace(0, 1, settings.output.policy_points))


def compute(rule: Rule, settings: Settings) -> dict[str, Array]:
    states = stored_states(rule, settings)
    return {
        "policy": np.moveaxis(rule.economy.variables(rule.at(states)), 0, -1),
        "policy_state": states[:, 0],
    }
