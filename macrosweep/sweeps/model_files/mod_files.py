"""A Dynare file as one text that holds all that was read, so that it can travel with a spec."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from macrosweep.errors import InputError, shown
from macrosweep.solvers.base_model import BaseModel

# The model that was last read from disk, by its source, so that it is not read a second time.
_just_read: dict[tuple[str, str], BaseModel] = {}


def is_mod_file(name: str) -> bool:
    return name.strip().lower().endswith((".mod", ".dyn"))


def read_source(name: str, base_dir: Path, macros: Any) -> str:
    """Read the file, with what it includes, calls and loads."""
    from macrosweep.sweeps.dynare.model import DynareModel
    from macrosweep.sweeps.dynare.source import Files

    path = base_dir / Path(name).expanduser()
    files = Files(path.parent)
    model = DynareModel(files, path.name, _checked(macros))
    source = stored_source(files.texts, macros)
    _just_read.clear()
    _just_read[name, source] = model
    return source


def stored_source(texts: Any, macros: Any) -> str:
    """Join a stored spec's `model_source` and `macros`. The reverse is `source_tables`."""
    if not (isinstance(texts, Mapping) and all(isinstance(x, str) for pair in texts.items() for x in pair)):
        raise InputError("model_source of a .mod file is a table of its files' names and texts.")
    return json.dumps({"model_source": dict(texts), "macros": _checked(macros) or None}, sort_keys=True)


def source_tables(source: str) -> dict[str, Any]:
    tables: dict[str, Any] = json.loads(source)
    return tables


def model_from_source(name: str, source: str) -> BaseModel:
    from macrosweep.sweeps.dynare.model import DynareModel
    from macrosweep.sweeps.dynare.source import Files

    if model := _just_read.pop((name, source), None):
        return model
    tables = source_tables(source)
    # A Windows path splits at either kind of slash.
    return DynareModel(
        Files(texts=tables["model_source"]), PureWindowsPath(name).name, tables["macros"] or {}
    )


def _checked(macros: Any) -> dict[str, Any]:
    if not isinstance(macros, Mapping):
        raise InputError(f"macros must be a table of names and values, not {shown(macros)}.")
    for name, value in macros.items():
        if not _is_plain(value):
            raise InputError(
                f"macros.{name} must be a number, text, true, false or a list, not {shown(value)}."
            )
    return dict(macros)


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, list) else isinstance(value, str | int | float)
