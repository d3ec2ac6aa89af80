"""A sweep's spec: checked in full, and free of any other file."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.family import Request
from macrosweep.solvers.inputs import notes_on
from macrosweep.solvers.settings import Settings
from macrosweep.sweeps.model_files.loading import ModelText, model_from_text
from macrosweep.sweeps.spec.space import Space
from macrosweep.sweeps.spec.tables import CalibrateSettings, ClusterSettings
from macrosweep.sweeps.spec.values import listed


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

    @property
    def model(self) -> BaseModel:
        return model_from_text(ModelText(self.model_name, self.model_source))

    @property
    def notes(self) -> list[str]:
        """What users should read before the results, such as what was ignored in a Dynare file."""
        return notes_on(self.model, Request(self.parameters, self.space.varying_arrays, self.settings))

    def to_dict(self) -> dict[str, Any]:
        """The spec as JSON, which `load_spec` reads back. The order of its keys matters."""
        settings = self.settings.model_dump(mode="json", exclude_none=True)
        if "method" in self.varying_names:
            del settings["solver"]["method"]
        tables = {
            "name": self.name,
            **ModelText(self.model_name, self.model_source).tables(),
            "parameters": listed(self.parameters),
            **copy.deepcopy(self.varying_tables),
            "calibrate": self.calibrate and self.calibrate.model_dump(mode="json"),
            **settings,
            "checks": dict(self.checks) or None,
            "cluster": self.cluster and self.cluster.model_dump(mode="json", exclude_none=True),
        }
        return {key: table for key, table in tables.items() if table is not None}

    @property
    def varying_names(self) -> list[str]:
        return list(self.space.varying_arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self.to_dict() == other.to_dict()
