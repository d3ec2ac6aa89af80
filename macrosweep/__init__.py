"""Global solutions of macroeconomic models, over grids of calibrations.

Each name loads on first use, so importing the package costs nothing and starts nothing.
"""

from importlib import import_module
from typing import Any

from macrosweep import former_paths

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "MacrosweepError": "errors",
    "SolutionWarning": "errors",
    "Status": "schema",
    "solve": "api.solution",
    "Solution": "api.solutions.base",
    "run": "api.running",
    "open_sweep": "api.running",
    "verify": "api.verification",
    "boundary": "api.boundaries",
    "Model": "solvers.one_state.model",
    "Complementarity": "solvers.one_state.model",
    "BaseModel": "solvers.base_model",
    "Rejection": "solvers.base_model",
    "Variable": "solvers.base_model",
    "Family": "solvers.family",
    "Outcome": "solvers.family",
    "Solved": "solvers.family",
    "Statistic": "solvers.family",
    "register_family": "solvers.registry",
    "Parameter": "solvers.parameters",
    "solve_linear": "solvers.numerics.rational_expectations",
    "solve_blanchard_kahn": "solvers.numerics.rational_expectations",
    "early_resolution_premium": "solvers.models.preferences",
    "shock_parameters": "solvers.shocks",
}
_SUBMODULES = ("accessor", "plots")
__all__ = sorted(_HOMES)

former_paths.install()


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
