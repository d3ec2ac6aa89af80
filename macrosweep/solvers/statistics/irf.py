"""Generalised impulse responses: the expected path with an impulse, less that without."""

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import HasResponses
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings


def layout(model: BaseModel, settings: Settings) -> Layout:
    dims: tuple[str, ...] = ("horizon", "variable")
    coords = {"horizon": Coordinate("periods after the shock", tuple(range(settings.output.irf_periods)))}
    if model.innovations:
        dims = ("innovation", *dims)
        coords["innovation"] = Coordinate("innovation", tuple(model.innovations))
    arrays = {
        "irf": ArraySpec("expected path with the shock, less that without", dims),
        "irf_baseline": ArraySpec("expected path without the shock", dims),
    }
    return Layout(arrays, coords)


def compute(solved: HasResponses, settings: Settings) -> dict[str, Array]:
    shocked, baseline = solved.expected_paths(settings)
    return {"irf": shocked - baseline, "irf_baseline": baseline}
