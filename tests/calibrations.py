"""Calibrations and shortcuts that the solvers' tests share."""

import numpy as np

import macrosweep
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.registry import builtin_model
from macrosweep.solvers.settings import Settings

# Lee (2025), Global Nonlinear Solutions in Sequence Space.
IRREVERSIBLE = {
    "investment_floor": 0.975,
    "discount_factor": 0.96,
    "depreciation": 0.1,
    "risk_aversion": 2,
    "shock_states": 7,
    "shock_method": "tauchen",
    "shock_scale": "log",
    "shock_persistence": 0.9,
    "shock_sd": 0.013,
}
# BRT's Assumption 1.
RISK_NEUTRAL_FIRMS = {"risk_aversion": 0, "bargaining_weight": 0}
# Nobody hires in the two lowest states.
DEEP_RECESSIONS = {"benefit": 0.982, "bargaining_weight": 0.3, "matching_elasticity": 0.6, "ces_sigma": 4.9}
EPSTEIN_ZIN = {"intertemporal_elasticity": 1.5, "risk_aversion": 10}


def solved(model, *include, **given):
    """An ok solution with these statistics."""
    output = {"include": list(include), **given.pop("output", {})}
    solution = macrosweep.solve(model, output=output, **given)
    assert solution.ok, solution.reason
    return solution


def ergodic(model, **given):
    return solved(model, "ergodic", **given).to_dataset().ergodic


def solve_many(name, columns, include=("ergodic",), **fixed):
    model, settings = builtin_model(name), Settings(output={"include": include})
    columns = {
        key: np.asarray(values) if not isinstance(values, list) else values for key, values in columns.items()
    }
    return solve_points(model, fixed, columns, settings, result_layout(model, fixed, columns, settings))
