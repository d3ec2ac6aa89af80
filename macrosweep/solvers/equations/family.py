"""From the parameters of a model stated as equations to its solution, or a reason."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np

from macrosweep.errors import InputError
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.equations.first_order import first_order
from macrosweep.solvers.equations.method import Method
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.perturbation.method import ORDERS, Perturbation
from macrosweep.solvers.equations.projection.method import Projection
from macrosweep.solvers.equations.steady_state import Points, steady_states
from macrosweep.solvers.equations.system import System, system_of
from macrosweep.solvers.family import Family, Outcome, Request, Solved, Statistic, screened
from macrosweep.solvers.inputs import with_model_defaults
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.variations import DoesNotApply, Point, Variation, Varied

# Stores keep the positions of their algorithms, so new methods go last.
METHODS: dict[str, Method] = {name: Perturbation(order) for order, name in enumerate(ORDERS, start=1)}
METHODS["newton"] = Projection()

MAX_VARIABLES = 2000
# The entries of one Jacobian for each point of a batch: enough to hide NumPy's overhead, and a few megabytes.
JACOBIAN_ENTRIES = 400_000
MAX_BATCH = 1000


class Equations(Family[EquationModel]):
    methods = tuple(METHODS)
    algorithms = ("none", *(each.algorithm for each in METHODS.values()))

    def statistics(self, model: EquationModel) -> Mapping[str, Statistic[Any]]:
        return {name: _WhereOffered(name) for each in METHODS.values() for name in each.statistics}

    def variations(self) -> Mapping[str, Variation]:
        own = {name: partial(_vary, name) for each in METHODS.values() for name in each.variations}
        return {**super().variations(), **own}

    def layout(self, model: EquationModel, request: Request) -> Layout:
        systems = _systems(model, request)
        roots = max(1, *(len(each.states) + len(each.forward) for each in systems))
        layout = super().layout(model, request) | Layout(
            {"eigenvalues": ArraySpec("roots of the linearised model", ("root", "part"), "1")},
            {
                "root": Coordinate("rank by modulus", tuple(range(roots))),
                "part": Coordinate("part", ("real", "imaginary", "modulus")),
            },
        )
        for name, system in product(request.methods, systems):
            layout |= METHODS[name].layout(system, request.settings)
        return layout

    def notices(self, model: EquationModel, request: Request) -> list[str]:
        pairs = product(request.methods, _systems(model, request))
        return list(dict.fromkeys(text for name, system in pairs for text in METHODS[name].notices(system)))

    def relative_cost(self, model: EquationModel, method: str) -> float:
        return METHODS[method].relative_cost(system_of(model, Values(**with_model_defaults(model, {}))))

    def check_request(self, model: EquationModel, request: Request, place: Callable[[str], str]) -> None:
        if request.settings.output.irf_shock is not None:
            raise InputError("output.irf_shock does not apply: give the shock's last value in irf_state")
        for name in request.settings.output.include:
            if name in ("irf", "variance_share") and not model.innovations:
                raise InputError(f"output.include: the model has no shocks, so it has no {name!r}")
            if not any(name in METHODS[each].statistics for each in request.methods):
                able = ", ".join(method for method, each in METHODS.items() if name in each.statistics)
                raise InputError(f"output.include: {name!r} needs one of these methods: {able}")

    def method_problem(self, model: EquationModel, options: Values, settings: Settings) -> str | None:
        system = system_of(model, options)
        if len(system.variables) > MAX_VARIABLES:
            return (
                f"the model has {len(system.variables):,} variables, with those that long leads and lags "
                f"need; the limit is {MAX_VARIABLES:,}"
            )
        return METHODS[settings.solver.method].problem(system, settings)

    def solve(
        self, model: EquationModel, p: Values, count: int, settings: Settings
    ) -> Iterator[Outcome[Solved]]:
        system = system_of(model, p)
        size = np.clip(JACOBIAN_ENTRIES // (len(system.variables) * len(system.arguments)), 1, MAX_BATCH)
        for rows in np.split(np.arange(count), np.arange(size, count, size)):
            given = p.take(rows)
            points, rejections = steady_states(model.whole, system, given, len(rows))
            outcomes, kept = screened(rejections, len(rows))
            derived = {name: values for name, values in points.constants.items() if name in vars(given)}
            used = given.replace(**derived)
            for outcome in chain(
                outcomes, (each.within(kept) for each in _solve(model, points.take(kept), settings))
            ):
                yield replace(outcome, parameters=used.take(outcome.rows)).within(rows)


def _solve(model: EquationModel, points: Points, settings: Settings) -> Iterator[Outcome[Any]]:
    if not len(points):
        return
    first, rejections = first_order(points)
    failed, kept = screened(rejections, len(points))
    method = METHODS[settings.solver.method]
    solved = method.solve(model, first.take(kept), settings) if len(kept) else ()
    for outcome in chain(failed, (each.within(kept) for each in solved)):
        roots = first.roots[outcome.rows]
        parts: Array = np.stack([roots.real, roots.imag, np.abs(roots)], axis=-1)
        yield replace(outcome, arrays={**outcome.arrays, "eigenvalues": parts})


def _systems(model: EquationModel, request: Request) -> list[System]:
    """One for each combination of the categorical options that a sweep asks for."""
    names = [each.name for each in model.parameters if each.kind == "choice" and each.name in request.varying]
    choices = product(*(dict.fromkeys(request.varying[name]) for name in names))
    given = ({**request.fixed, **dict(zip(names, each, strict=True))} for each in choices)
    return [system_of(model, Values(**with_model_defaults(model, each))) for each in given]


@dataclass(frozen=True)
class _WhereOffered:
    """A statistic as the method in use computes it, and blank if it does not."""

    name: str

    def layout(self, model: EquationModel, settings: Settings) -> Layout:
        layout = Layout()
        for each in METHODS.values():
            if self.name in each.statistics:
                layout |= each.statistics[self.name].layout(model, settings)
        return layout

    def compute(self, solved: Solved, settings: Settings) -> Mapping[str, Array]:
        offered = METHODS[settings.solver.method].statistics
        return offered[self.name].compute(solved, settings) if self.name in offered else {}


def _vary(name: str, model: BaseModel, point: Point) -> Varied:
    method = point.settings.solver.method
    if name not in METHODS[method].variations:
        raise DoesNotApply(f"it does not apply to {method}")
    return METHODS[method].variations[name](model, point)


FAMILY = Equations()
