"""The numerical choices that `verify` changes, one at a time."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.settings import Settings


class Point(NamedTuple):
    """One solved point, complete in itself. `stored` holds its results that are single numbers."""

    parameters: Mapping[str, Any]
    settings: Settings
    stored: Mapping[str, float]

    def changed(self, table: str, **values: Any) -> "Point":
        return self._replace(settings=self.settings.changed(table, **values))


class Varied(NamedTuple):
    point: Point
    description: str


class DoesNotApply(Exception):
    """A variation has no meaning for this point."""


Variation = Callable[[BaseModel, Point], Varied]


def repeat(model: BaseModel, point: Point) -> Varied:
    return Varied(point, "the same settings")


def other_seed(model: BaseModel, point: Point) -> Varied:
    is_random = {"cycle", "irf"} & set(point.settings.output.include)
    if not is_random and point.settings.solver.method != "repeated_transition":
        raise DoesNotApply("nothing is simulated")
    seed = point.settings.simulation.seed + 1
    return Varied(point.changed("simulation", seed=seed), f"seed {seed}")
