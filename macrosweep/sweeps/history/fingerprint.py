"""Everything but its parameters that a point's result depends on, so that stale never passes as fresh."""

from __future__ import annotations

import ast
import hashlib
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import macrosweep

if TYPE_CHECKING:
    from macrosweep.schema import Layout
    from macrosweep.sweeps.spec.space import Space
    from macrosweep.sweeps.spec.spec import Spec

_PACKAGE = Path(macrosweep.__file__).parent
# What only runs sweeps, or reads specs and finished results, by its exact path. Any other file counts.
_NO_BEARING = {
    *("__main__.py", "accessor.py", "api", "cli", "export", "flows", "plots", "replication", "report"),
    *("explorer", "labels"),
    *("storage", "sweeps/blocks.py", "sweeps/history/diff.py", "sweeps/history/reuse.py"),
    *("sweeps/analysis/claims.py", "sweeps/analysis/selection.py", "sweeps/analysis/verify.py"),
    *("sweeps/analysis/sensitivity.py", "sweeps/analysis/sensitivity_local.py"),
    *("sweeps/analysis/sensitivity_sampled.py", "sweeps/analysis/voting.py"),
    *("sweeps/analysis/survival.py", "sweeps/boundaries/frontier.py"),
}
# Caches, and the backups and locks of editors, which differ between machines with the same code.
_LEFT_BY_TOOLS = re.compile(r"^__pycache__$|^[.#]|~$")
_NUMERICAL = ("numpy", "scipy", "numba")
_RECORDED = (*_NUMERICAL, "xarray", "zarr", "distributed", "prefect")
_MOST_FILES_NAMED = 3


def digest(value: Any) -> str:
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True, default=repr).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def code_digests(model_source: str | None = None) -> dict[str, str]:
    """A digest of each source file that bears on results, as it is on disk now."""
    digests = {file.relative_to(_PACKAGE).as_posix(): _file_digest(file) for file in _bearing_files(_PACKAGE)}
    if model_source is not None:
        digests["the model's file"] = digest(model_source)
        _add_imports(model_source, digests)
    return digests | {"the version of macrosweep": macrosweep.__version__}


def _bearing_files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if _LEFT_BY_TOOLS.search(path.name) or path.relative_to(_PACKAGE).as_posix() in _NO_BEARING:
            continue
        yield from _bearing_files(path) if path.is_dir() else [path]


def _file_digest(file: Path) -> str:
    return digest(file.read_bytes().replace(b"\r\n", b"\n"))


def _add_imports(source: str | bytes, digests: dict[str, str]) -> None:
    """A user's model may keep its equations in other modules, and those count too."""
    for name in sorted(set(_imported_names(source)) - {*sys.stdlib_module_names, *_RECORDED, "macrosweep"}):
        key = f"the module {name}"
        found = None if key in digests or name == "__main__" else find_spec(name)
        if found is None:
            continue
        folders = found.submodule_search_locations
        files = [file for each in folders for file in sorted(Path(each).rglob("*.py"))] if folders else []
        files = files or ([Path(found.origin)] if found.origin else [])
        digests[key] = digest([_file_digest(file) for file in files])
        for file in files:
            if file.suffix == ".py" and not {"site-packages", "dist-packages"} & set(file.parts):
                _add_imports(file.read_bytes(), digests)


def _imported_names(source: str | bytes) -> Iterator[str]:
    with suppress(SyntaxError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def library_versions() -> dict[str, str]:
    return {"python": sys.version.split()[0]} | {name: metadata.version(name) for name in _RECORDED}


def basis_of(spec: Spec, layout: Layout) -> dict[str, Any]:
    """Two runs with the same basis agree wherever their parameters do. The method counts as a parameter."""
    settings = spec.settings.model_dump(mode="json")
    del settings["solver"]["method"]
    settings["output"]["include"] = sorted(settings["output"]["include"])
    return {
        "code": code_digests(spec.model_source),
        # A feature release may change an algorithm or a stream of random numbers.
        "libraries": {name: ".".join(metadata.version(name).split(".")[:2]) for name in _NUMERICAL},
        "model": spec.model_name,
        **settings,
        "calibrate": json.loads(json.dumps(spec.to_dict().get("calibrate"))),
        "layout": digest(repr(layout)),
    }


def space_digest(space: Space) -> str:
    """The points themselves: a later release might draw others from the same design."""
    return digest(
        [
            (each.name, name, digest(column.tolist() if column.dtype.kind == "O" else column.tobytes()))
            for each in space.dimensions
            for name, column in [("", each.values), *each.columns.items()]
        ]
    )


def code_changes(old: Mapping[str, str], new: Mapping[str, str]) -> str | None:
    """Name what differs between two results of `code_digests`."""
    names = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    more = len(names) - _MOST_FILES_NAMED
    return ", ".join(names[:_MOST_FILES_NAMED]) + (f" and {more} more" if more > 0 else "") or None


def basis_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Why results on the old basis cannot serve the new one; empty if they can."""
    reasons = []
    if files := code_changes(old["code"], new["code"]):
        reasons.append(f"the code changed ({files})")
    opaque = {"code": None, "layout": None}
    reasons += value_changes({**old, **opaque}, {**new, **opaque})
    if not reasons and old["layout"] != new["layout"]:
        reasons.append("the results have other arrays or labels")
    return reasons


def value_changes(old: Any, new: Any, place: str = "") -> list[str]:
    """One phrase for each value that differs between two nested tables."""
    if old == new:
        return []
    if isinstance(old, Mapping | None) and isinstance(new, Mapping | None):
        old, new = old or {}, new or {}
        return [
            change
            for key in {**old, **new}
            for change in value_changes(old.get(key), new.get(key), f"{place}.{key}" if place else key)
        ]
    return [f"{place} went from {_brief(old)} to {_brief(new)}"]


def _brief(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 100 else f"{text[:48]} ... {text[-48:]}"
