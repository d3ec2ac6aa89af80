"""The built-in models and the families, by name. Each is imported when it is first wanted."""

from importlib import import_module
from typing import Any

from macrosweep.errors import InputError, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import Family

_CLASSES = {
    "dmp": "Dmp",
    "dmp_lee": "DmpLee",
    "dmp_capital": "DmpCapital",
    "rbc": "Rbc",
    "aiyagari": "Aiyagari",
}
MODEL_NAMES = tuple(_CLASSES)
_BUILT_IN_FAMILIES = ("one_state", "households", "equations")
_registered: dict[str, Family[Any]] = {}


def builtin_model(name: str) -> BaseModel:
    if name not in _CLASSES:
        raise InputError(f"unknown model {name!r}. {suggest(name, MODEL_NAMES)}")
    model: BaseModel = getattr(import_module(f"macrosweep.solvers.models.{name}"), _CLASSES[name])()
    return model


def register_family(name: str, family: Family[Any]) -> None:
    """Add a kind of model. Call this in the model's own file, so that workers learn of it too.

    Parameters
    ----------
    name
        What its models give as their `family`.
    family
        An instance of a subclass of `Family`.
    """
    if name in _BUILT_IN_FAMILIES:
        raise InputError(f"{name!r} is the name of a built-in family: choose another.")
    _registered[name] = family


def family_of(model: BaseModel) -> Family[Any]:
    if model.family in _BUILT_IN_FAMILIES:
        family: Family[Any] = import_module(f"macrosweep.solvers.{model.family}.family").FAMILY
        return family
    if model.family not in _registered:
        raise InputError(
            f"{type(model).__name__} must be a subclass of macrosweep.Model, or name a registered family."
        )
    return _registered[model.family]
