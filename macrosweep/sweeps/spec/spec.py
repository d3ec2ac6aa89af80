"""A sweep's spec: checked in full, and free of any other file."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from macrosweep.schema import Layout
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import Request
from macrosweep.solvers.inputs import notes_on
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.expressions.formulas import formulas_among
from macrosweep.sweeps.model_files.loading import ModelText, model_from_text
from macrosweep.sweeps.spec.setting_axes import setting_axes
from macrosweep.sweeps.spec.space import Space
from macrosweep.sweeps.spec.tables import CalibrateSettings, ClusterSettings
from macrosweep.sweeps.spec.values import listed

Solve = Callable[[Mapping[str, Array]], dict[str, Array]]


class Search(Protocol):
    """Work that takes several solves at each point, and stores what it finds in place of the solutions."""

    def layout(self, solution: Layout) -> Layout:
        """Return the arrays that a point fills, given those of one solve."""

    def run(
        self, points: Sequence[int] | Array, columns: Mapping[str, Array], solve: Solve
    ) -> dict[str, Array]:
        """Return those arrays for some points, whose values of the varying names are `columns`."""

    def to_dict(self) -> dict[str, Any]:
        """Return JSON that differs between any two searches."""


@dataclass(frozen=True, eq=False)
class Spec:
    """`parameters` are the fixed ones. `varying_tables` are the grid, cases and design as JSON."""

    name: str
    model_name: str
    model_source: str | None
    parameters: dict[str, Any]
    settings: Settings
    space: Space
    varying_tables: dict[str, Any]
    calibrate: CalibrateSettings | None
    checks: dict[str, str]
    cluster: ClusterSettings | None
    search: Search | None = None

    @property
    def model(self) -> BaseModel:
        return model_from_text(ModelText(self.model_name, self.model_source))

    @property
    def notes(self) -> list[str]:
        """What users should read before the results, such as what was ignored in a Dynare file."""
        return notes_on(self.model, Request(*self.model_inputs, self.settings))

    @property
    def model_inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The fixed and the varying parameters, for checks. Each formula varies, over stand-in values."""
        formulas, settings = formulas_among(self.model, self.parameters), setting_axes(self.model)
        fixed = {name: value for name, value in self.parameters.items() if name not in formulas}
        varying = {name: values for name, values in self.space.varying_arrays.items() if name not in settings}
        return fixed, varying | dict.fromkeys(formulas, np.ones(2))

    def to_dict(self) -> dict[str, Any]:
        """The spec as JSON, which `load_spec` reads back. The order of its keys matters."""
        settings = self.settings.model_dump(mode="json", exclude_none=True)
        if "method" in self.varying_names:
            del settings["solver"]["method"]
        for name, (table, key, _) in setting_axes(self.model).items():
            if name in self.varying_names:
                settings[table].pop(key, None)
        tables = {
            "name": self.name,
            **ModelText(self.model_name, self.model_source).tables(),
            "parameters": listed(self.parameters),
            **copy.deepcopy(self.varying_tables),
            "calibrate": self.calibrate and self.calibrate.model_dump(mode="json", exclude_none=True),
            **settings,
            "checks": dict(self.checks) or None,
            "cluster": self.cluster and self.cluster.model_dump(mode="json", exclude_none=True),
            "search": self.search and self.search.to_dict(),
        }
        return {key: table for key, table in tables.items() if table is not None}

    @property
    def varying_names(self) -> list[str]:
        return list(self.space.varying_arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self.to_dict() == other.to_dict()
