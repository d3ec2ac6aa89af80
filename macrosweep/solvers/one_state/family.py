"""How one-state models meet the rest of the package."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import Layout
from macrosweep.solvers.family import Outcome, Request, Solved, Statistic, screened
from macrosweep.solvers.markov.family import MarkovFamily
from macrosweep.solvers.one_state import checks, multiplicity
from macrosweep.solvers.one_state.economy import Economy, is_built_in
from macrosweep.solvers.one_state.methods import method_named
from macrosweep.solvers.one_state.methods.outcome import OWN_ARRAYS
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics import ergodic, policy, saddles
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.one_state.statistics.welfare import Welfare
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.statistics import cycle, irf

# Calibrations times shock states in one batch: enough to hide NumPy's overhead, few enough to stay in cache.
BATCH_ROWS = 3000
# Once glibc has freed a block this large it keeps freed memory for reuse. Otherwise it hands each temporary
# array back to the system, and the page faults cost a third of a solve.
np.empty(2**24, dtype=np.uint8)


class OneState(MarkovFamily[Model]):
    methods = ("newton", "policy_iteration", "repeated_transition", "value_iteration", "linear")

    def statistics(self, model: Model) -> Mapping[str, Statistic[SolvedRule]]:
        return {
            "ergodic": ergodic,
            "cycle": cycle,
            "policy": policy,
            "saddles": saddles,
            "irf": irf,
            "welfare": Welfare(),
            **model.own_statistics(),
        }

    def layout(self, model: Model, request: Request) -> Layout:
        layout = super().layout(model, request)
        for method, arrays in OWN_ARRAYS.items():
            if method in request.methods:
                layout |= arrays
        return layout

    def solve_on_chain(
        self, model: Model, p: Values, count: int, settings: Settings
    ) -> Iterator[Outcome[Solved]]:
        size = max(1, BATCH_ROWS // model.as_recorded(p)["shock_states"])
        for first in range(0, count, size):
            rows = np.arange(first, min(first + size, count))
            economy = Economy.calibrated(model, p.take(rows))
            rejected, feasible = screened(economy.rejections(), len(rows))
            yield from (outcome.within(rows) for outcome in rejected)
            if len(feasible):
                economy = economy.take(feasible)
                for outcome in method_named(settings.solver.method)(economy, settings.solver, None):
                    if len(outcome.rows):
                        yield _completed(outcome, economy).within(rows[feasible])

    def relative_cost(self, model: Model, method: str) -> float:
        return 1.0 if method in ("newton", "linear") else 50.0

    def check_request(self, model: Model, request: Request, place: Callable[[str], str]) -> None:
        super().check_request(model, request, place)
        output = request.settings.output
        if "welfare" in output.include and request.methods == ["linear"]:
            raise InputError(
                'output.include: "welfare" is of second order in the shocks, so method = "linear" '
                "cannot give it"
            )
        if "welfare" in output.include and (problem := _utility_problem(model)):
            raise InputError(f'output.include: for "welfare", {problem}')
        low, high = model.state_limits
        # A user's state may rest on its limit, as at a borrowing limit of zero.
        on_limit = output.irf_state in (low, high) and not is_built_in(model)
        if isinstance(output.irf_state, float | int) and not (on_limit or low < output.irf_state < high):
            raise InputError(f"output.irf_state: {model.state.long_name} must lie in ({low:g}, {high:g})")

    def method_problem(self, model: Model, options: Values, settings: Settings) -> str | None:
        solver = settings.solver
        if solver.method == "value_iteration":
            return _utility_problem(model) or model.why_not_a_planning_problem(options)
        if solver.method == "policy_iteration" and solver.grid == "brt" and not model.suits_brt_grid:
            return 'grid = "brt" is a grid of unemployment rates, so it serves only dmp and dmp_lee'
        return None

    def check_user_model(self, model: Model) -> None:
        checks.check_declarations(model)

    def try_user_model(self, model: Model, batches: Iterator[Values]) -> None:
        checks.try_equations(model, batches)


def _completed(outcome: Outcome[Rule], economy: Economy) -> Outcome[Any]:
    """Add what all methods record alike."""
    result: Outcome[Any] = replace(outcome, parameters=economy.p.take(outcome.rows))
    rule = outcome.solution
    if rule is None:
        return result
    arrays = {"nodes": np.array(rule.basis.nodes.shape[-1]), "shock_level": rule.economy.chain.levels}
    if "multiplicity_share" not in outcome.arrays:
        arrays["multiplicity_share"] = multiplicity.share_of_time(rule)
    return replace(result, solution=SolvedRule(rule), arrays={**outcome.arrays, **arrays})


def _utility_problem(model: Model) -> str | None:
    if type(model).utility is Model.utility or all(
        each.name != "discount_factor" for each in model.parameters
    ):
        return "the model needs a utility(p, now) method and a discount_factor parameter"
    return None


FAMILY = OneState()
