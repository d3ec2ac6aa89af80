"""Which methods and statistics serve which models, known before anything is solved."""

from collections.abc import Sequence

from macrosweep.solvers.model import BaseModel, Model
from macrosweep.solvers.models.search import Search
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.settings import Settings


def method_problem(model: BaseModel, method: str, options: Values, settings: Settings) -> str | None:
    """`options` holds the parameters' words, and None for those not in use. Its numbers are not read."""
    if not isinstance(model, Model):
        from macrosweep.solvers import households

        return households.unsupported(settings, method)
    if method == "value_iteration":
        return _utility_problem(model) or model.why_not_a_planning_problem(options)
    if method == "policy_iteration" and settings.solver.grid == "brt" and not isinstance(model, Search):
        return 'grid = "brt" is a grid of unemployment rates, so it serves only dmp and dmp_lee'
    return None


def settings_problem(model: BaseModel, methods: Sequence[str], settings: Settings) -> str | None:
    output = settings.output
    if settings.solver.grid == "brt" and "policy_iteration" not in methods:
        return 'solver.grid: "brt" applies only to method = "policy_iteration"'
    if not isinstance(model, Model):
        return None
    if "shape" in output.include and not isinstance(model, Search):
        return 'output.include: "shape" describes a labour market, so it serves only dmp and dmp_lee'
    if "welfare" in output.include and set(methods) == {"linear"}:
        return (
            'output.include: "welfare" is of second order in the shocks, so method = "linear" cannot give it'
        )
    if "welfare" in output.include and (problem := _utility_problem(model)):
        return f'output.include: for "welfare", {problem}'
    low, high = model.state_limits
    if output.irf_state is not None and not low < output.irf_state < high:
        return f"output.irf_state: {model.state.long_name} must lie in ({low:g}, {high:g})"
    return None


def _utility_problem(model: Model) -> str | None:
    if type(model).utility is Model.utility or all(
        each.name != "discount_factor" for each in model.parameters
    ):
        return "the model needs a utility(p, now) method and a discount_factor parameter"
    return None
