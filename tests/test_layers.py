"""Imports point down: the public face, flows, sweeps, then solvers and storage."""

import ast
from pathlib import Path

import macrosweep

ROOT = Path(macrosweep.__file__).parent
BASE = {"errors", "schema"}
MAY_IMPORT = {
    "solvers": BASE,
    "storage": BASE,
    "sweeps": BASE | {"solvers", "storage"},
    "flows": BASE | {"solvers", "storage", "sweeps"},
}
NOT_IN_SOLVERS = {"dask", "distributed", "prefect", "xarray", "zarr", "fsspec"}


def imported(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.name, f"{prefix}{alias.name}".split(".")) for alias in node.names)


def test_no_layer_imports_one_above_it():
    for layer, below in MAY_IMPORT.items():
        allowed = below | {layer, "__version__"}
        wrong = [
            (file, name)
            for file, name in imported(layer)
            if name[0] == "macrosweep" and name[1:2] and name[1] not in allowed
        ]
        assert wrong == []


def test_solvers_know_no_cluster_or_store():
    assert [(file, name) for file, name in imported("solvers") if name[0] in NOT_IN_SOLVERS] == []


def test_every_public_name_loads():
    assert all(getattr(macrosweep, name) is not None for name in macrosweep.__all__)
