"""The built-in models, by name."""

from importlib import import_module

from macrosweep.errors import InputError, suggest
from macrosweep.solvers.model import BaseModel

_CLASSES = {"dmp": "Dmp", "dmp_lee": "DmpLee", "rbc": "Rbc", "aiyagari": "Aiyagari"}
MODEL_NAMES = tuple(_CLASSES)


def builtin_model(name: str) -> BaseModel:
    if name not in _CLASSES:
        raise InputError(f"unknown model {name!r}. {suggest(name, MODEL_NAMES)}")
    model: BaseModel = getattr(import_module(f"macrosweep.solvers.models.{name}"), _CLASSES[name])()
    return model
