"""What `verify` changes in a model that is solved on nodes and a chain."""

import numpy as np

from macrosweep.errors import InputError
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.variations import DoesNotApply, Point, Varied

# Global methods only, the most accurate first: a linear solution is no test of a global one.
_OTHER_METHODS = ("newton", "policy_iteration", "value_iteration", "repeated_transition")
_MOST_NODES = 20_001


def more_nodes(model: BaseModel, point: Point) -> Varied:
    used = int(np.nan_to_num(point.stored["nodes"]))
    nodes = min(2 * used, _MOST_NODES)
    if point.settings.solver.method == "linear":
        raise DoesNotApply("a linear solution has no nodes")
    if nodes <= used:
        raise DoesNotApply("nodes is at its limit" if used else "the sweep does not record its nodes")
    return Varied(point.changed("solver", nodes=nodes, grid="auto"), "twice the nodes")


def other_method(model: BaseModel, point: Point) -> Varied:
    for method in _OTHER_METHODS:
        if method == point.settings.solver.method:
            continue
        # What was tuned for one method means something else to another.
        defaults = dict.fromkeys(("nodes", "tolerance", "max_iterations", "path_periods"))
        other = point.changed("solver", method=method, grid="auto", **defaults)
        try:
            check_inputs(model, other.parameters, {}, other.settings)
        except InputError:
            continue
        return Varied(other, method)
    raise DoesNotApply("no other global method serves this model")


def more_shock_states(model: BaseModel, point: Point) -> Varied:
    declared = next((each for each in model.parameters if each.name == "shock_states"), None)
    if declared is None or "shock_values" in point.parameters:
        raise DoesNotApply("the chain is given explicitly")
    states = point.parameters.get("shock_states", declared.default)
    finer = max(
        (count for count in range(states + 1, 2 * states + 2) if declared.contains(count)), default=None
    )
    if finer is None:
        raise DoesNotApply("shock_states is at its limit")
    return Varied(
        point._replace(parameters={**point.parameters, "shock_states": finer}), f"{finer} shock states"
    )
