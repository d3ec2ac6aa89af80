"""Global solutions of macroeconomic models, over grids of calibrations.

Each name loads on first use, so importing the package costs nothing and starts nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "MacrosweepError": "errors",
    "Status": "schema",
    "solve": "solution",
    "Solution": "solution",
    "run": "api",
    "open_sweep": "api",
    "verify": "verification",
    "Model": "solvers.model",
    "Rejection": "solvers.model",
    "Variable": "solvers.model",
    "Parameter": "solvers.parameters",
    "solve_linear": "solvers.rational_expectations",
    "solve_blanchard_kahn": "solvers.rational_expectations",
    "early_resolution_premium": "solvers.models.preferences",
    "shock_parameters": "solvers.shocks",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
