"""Which methods and statistics serve which models, known before anything is solved."""

from collections.abc import Sequence

from macrosweep.solvers.model import BaseModel, Model
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.settings import Settings


def method_problem(model: BaseModel, method: str, options: Values, settings: Settings) -> str | None:
    """`options` holds the parameters' words, and None for those not in use. Its numbers are not to be read."""
    if not isinstance(model, Model):
        from macrosweep.solvers import households

        return households.unsupported(settings, method)
    return None


def statistic_problem(model: BaseModel, methods: Sequence[str], settings: Settings) -> str | None:
    return None
