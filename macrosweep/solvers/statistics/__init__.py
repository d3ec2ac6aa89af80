"""What can be computed from a solved rule. Each name in `[output] include` is a module here.

A module gives `layout(model, settings)`, the arrays that it fills, and `compute(rule, settings)`, their
values for a batch.
"""

from importlib import import_module
from types import ModuleType


def statistic_named(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")
