"""The arrays of policies and of paths under a frozen shock."""

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.settings import Settings


def states_layout(model: MarkovModel, settings: Settings) -> Layout:
    nodes = Coordinate("position on the state grid", tuple(range(settings.output.policy_points)))
    return Layout(
        {"policy_state": ArraySpec(model.state.long_name, ("node",), model.state.units)}, {"node": nodes}
    )


def policy_layout(model: MarkovModel, settings: Settings) -> Layout:
    policy = ArraySpec("policy functions at policy_state", ("shock", "node", "variable"))
    return Layout({"policy": policy}) | states_layout(model, settings)


def paths_layout(settings: Settings) -> Layout:
    arrays = {
        "conditional_steady_state": ArraySpec(
            "limit of the path under a frozen shock", ("shock", "variable")
        ),
        "saddle_path": ArraySpec("path under a frozen shock", ("shock", "side", "period", "variable")),
    }
    coords = {
        "side": Coordinate("where the state starts", ("below", "above")),
        "period": Coordinate("period", tuple(range(settings.output.saddle_periods))),
    }
    return Layout(arrays, coords)
