"""The checks, arrays and variations that follow from having a chain."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import ArraySpec, Coordinate, Layout, Status
from macrosweep.solvers.family import Family, Outcome, Request, Solved, joined_warnings
from macrosweep.solvers.inputs import with_model_defaults
from macrosweep.solvers.markov import fit
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.markov.variations import more_nodes, more_shock_states, other_method
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.shocks import explicit_chain_problem, shock_conflict
from macrosweep.solvers.variations import Variation, other_seed, repeat

ModelType = TypeVar("ModelType", bound=MarkovModel, contravariant=True)

# Checking a solution evaluates the model at every node under every pair of shocks.
MAX_NODE_PAIRS = 3_000_000
_ARRAYS = {
    "multiplicity_share": ArraySpec("share of time that the period has several equilibria", units="1"),
    "grid_sensitivity": ArraySpec(
        "change in the state's mean or s.d. on another grid, where there are several equilibria", units="1"
    ),
    "nodes": ArraySpec("nodes in the state that the solution used", units="1"),
}


class MarkovFamily(Family[ModelType]):
    algorithms = (
        *("none", "chebyshev", "local_basis", "policy_iteration", "repeated_transition", "value_iteration"),
        *("linear", "endogenous_grid"),
    )

    @abstractmethod
    def solve_on_chain(
        self, model: ModelType, p: Values, count: int, settings: Settings
    ) -> Iterator[Outcome[Solved]]:
        """As `solve`, for a batch whose chain is well formed."""

    def solve(self, model: ModelType, p: Values, count: int, settings: Settings) -> Iterator[Outcome[Solved]]:
        if p.shock_values is not None and (why := explicit_chain_problem(p.shock_values, p.shock_transition)):
            yield Outcome(np.arange(count), Status.INVALID, why)
            return
        fitted = fit.chain_fit(p, count)
        for outcome in self.solve_on_chain(model, p, count, settings):
            if outcome.status == Status.OK:
                arrays = {name: values[outcome.rows] for name, values in fitted.items()}
                if "warning" in arrays and "warning" in outcome.arrays:
                    arrays["warning"] = joined_warnings(arrays["warning"], outcome.arrays["warning"])
                outcome = replace(outcome, arrays=outcome.arrays | arrays)
            yield outcome

    def layout(self, model: ModelType, request: Request) -> Layout:
        layout = Layout(_ARRAYS | fit.ARRAYS) | super().layout(model, request)
        if any("shock" in array.dims for array in layout.arrays.values()):
            states = tuple(range(_most_shock_states(model, request)))
            layout |= Layout(
                {"shock_level": ArraySpec("level of the shock z", ("shock",), "1")},
                {"shock": Coordinate("state of the chain, lowest first", states)},
            )
        return layout

    def variations(self) -> Mapping[str, Variation]:
        return {
            "repeat": repeat,
            "nodes": more_nodes,
            "method": other_method,
            "shock_states": more_shock_states,
            "seed": other_seed,
        }

    def check_request(self, model: ModelType, request: Request, place: Callable[[str], str]) -> None:
        fixed, varying, settings = request
        if conflict := shock_conflict({**fixed, **varying}):
            raise InputError(conflict)
        methods = varying.get("shock_method", [with_model_defaults(model, fixed)["shock_method"]])
        if "shock_width" in {*fixed, *varying} and "tauchen" not in list(methods):
            raise InputError(f'{place("shock_width")} applies only with shock_method = "tauchen"')
        chain = fixed.get("shock_values"), fixed.get("shock_transition")
        if chain[0] is not None and chain[1] is not None and (problem := explicit_chain_problem(*chain)):
            raise InputError(f"{place('shock_values')}, {place('shock_transition')}: {problem}")
        if (settings.solver.nodes or 0) * _most_shock_states(model, request) ** 2 > MAX_NODE_PAIRS:
            raise InputError(f"solver.nodes x shock_states² is over the limit of {MAX_NODE_PAIRS:,}")
        if isinstance(settings.output.irf_state, dict):
            raise InputError("output.irf_state must be a number, since this model has one state")
        if settings.solver.degree:
            raise InputError("solver.degree applies to models with several states: set solver.nodes instead")
        if settings.solver.grid == "brt" and "policy_iteration" not in request.methods:
            raise InputError('solver.grid: "brt" applies only to method = "policy_iteration"')

    def fitting_problem(self, free: Sequence[str], settings: Settings) -> str | None:
        on_chain = "cycle" in settings.output.include and settings.simulation.shocks == "chain"
        if on_chain and "shock_persistence" in free:
            return (
                "on a simulated chain, cycle moments jump as shock_persistence moves, so they cannot be "
                'fitted. Set simulation.shocks = "continuous", or target ergodic moments.'
            )
        return None


def _most_shock_states(model: MarkovModel, request: Request) -> int:
    defaults = {name: [value] for name, value in with_model_defaults(model, request.fixed).items()}
    values = defaults | dict(request.varying)
    explicit = [len(levels) for levels in values["shock_values"] if levels is not None]
    return int(max(explicit or values["shock_states"]))
