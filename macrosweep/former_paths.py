"""Keep the paths under which released programs and stored model files import public names."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "macrosweep.solution": "macrosweep.api.solution",
    "macrosweep.verification": "macrosweep.api.verification",
    "macrosweep.solvers.model": "macrosweep.solvers.one_state.model",
    "macrosweep.solvers.ces": "macrosweep.solvers.numerics.ces",
    "macrosweep.solvers.rational_expectations": "macrosweep.solvers.numerics.rational_expectations",
    "macrosweep.solvers.roots": "macrosweep.solvers.numerics.roots",
}


class _Redirect:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Redirect())
