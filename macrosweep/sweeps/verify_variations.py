"""The numerical choices that `verify` changes, one at a time."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from macrosweep.errors import InputError
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.settings import Settings

# Global methods only, the most accurate first: a linear solution is no test of a global one.
_OTHER_METHODS = ("newton", "policy_iteration", "value_iteration", "repeated_transition")
_MOST_NODES = 20_001


class Point(NamedTuple):
    """One solved point, complete in itself. `nodes` is the number that solved it."""

    parameters: Mapping[str, Any]
    settings: Settings
    nodes: int


class Varied(NamedTuple):
    point: Point
    description: str


class DoesNotApply(Exception):
    """A variation has no meaning for this point."""


def with_settings(point: Point, table: str, **changes: Any) -> Point:
    changed = getattr(point.settings, table).model_copy(update=changes)
    return point._replace(settings=point.settings.model_copy(update={table: changed}))


def _repeat(model: BaseModel, point: Point) -> Varied:
    return Varied(point, "the same settings")


def _more_nodes(model: BaseModel, point: Point) -> Varied:
    nodes = min(2 * point.nodes, _MOST_NODES)
    if point.settings.solver.method == "linear":
        raise DoesNotApply("a linear solution has no nodes")
    if nodes <= point.nodes:
        raise DoesNotApply("nodes is at its limit" if point.nodes else "the sweep does not record its nodes")
    return Varied(with_settings(point, "solver", nodes=nodes, grid="auto"), "twice the nodes")


def _other_method(model: BaseModel, point: Point) -> Varied:
    for method in _OTHER_METHODS:
        if method == point.settings.solver.method:
            continue
        # What was tuned for one method means something else to another.
        defaults = dict.fromkeys(("nodes", "tolerance", "max_iterations", "path_periods"))
        other = with_settings(point, "solver", method=method, grid="auto", **defaults)
        try:
            check_inputs(model, other.parameters, {}, other.settings)
        except InputError:
            continue
        return Varied(other, method)
    raise DoesNotApply("no other global method serves this model")


def _more_shock_states(model: BaseModel, point: Point) -> Varied:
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


def _other_seed(model: BaseModel, point: Point) -> Varied:
    is_random = {"cycle", "irf"} & set(point.settings.output.include)
    if not is_random and point.settings.solver.method != "repeated_transition":
        raise DoesNotApply("nothing is simulated")
    seed = point.settings.simulation.seed + 1
    return Varied(with_settings(point, "simulation", seed=seed), f"seed {seed}")


VARIATIONS: dict[str, Callable[[BaseModel, Point], Varied]] = {
    "repeat": _repeat,
    "nodes": _more_nodes,
    "method": _other_method,
    "shock_states": _more_shock_states,
    "seed": _other_seed,
}
