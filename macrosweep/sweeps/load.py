"""Read a sweep's spec from TOML or a mapping, and check it in full."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.inputs import declarations
from macrosweep.sweeps.model_files.loading import (
    ModelText,
    model_from_text,
    read_model,
    require_one_file,
    stored_model,
)
from macrosweep.sweeps.spec.cases import build_cases
from macrosweep.sweeps.spec.designs import build_design
from macrosweep.sweeps.spec.grid import axis_as_json, axis_column, axis_length, parse_axis
from macrosweep.sweeps.spec.setting_axes import axis_declarations, setting_axes, with_axis_names
from macrosweep.sweeps.spec.space import Dimension, Space
from macrosweep.sweeps.spec.spec import Spec
from macrosweep.sweeps.spec.tables import ClusterSettings, parse_settings, parse_table
from macrosweep.sweeps.spec.targets import parse_calibrate
from macrosweep.sweeps.spec.values import canonical, json_safe, require_known, respelled
from macrosweep.sweeps.text.toml import read_toml
from macrosweep.sweeps.validation import validate_spec

MAX_POINTS = 100_000_000
MAX_DIMENSIONS = 24
KEYS = (
    *("name", "model", "model_source", "macros", "parameters", "grid", "cases", "design"),
    *("calibrate", "solver", "simulation", "output", "checks", "cluster"),
)

# Messages quote what the user wrote, which may be a megabyte long.
_MESSAGE_END = 600
_FOLDER_NAME = re.compile(r"\w(?:[\w .+-]{0,58}[\w+-])?")
_RESERVED_ON_WINDOWS = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


def load_spec(source: str | os.PathLike[str] | Mapping[str, Any] | Spec) -> Spec:
    """Read and check a spec, or raise InputError. This runs the file of a user's own model.

    The files that it names are relative to the spec's own, or for a mapping to the working directory.
    """
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        table, base_dir, stem, prefix = dict(source), Path(), None, ""
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        table, base_dir, stem, prefix = read_toml(path, "spec"), path.parent, path.stem, f"{path}: "
    else:
        raise InputError(f"A spec is a TOML file's path or a dict, not {shown(source)}.")
    try:
        return _build(table, base_dir, stem)
    except InputError as error:
        message = str(error)
        if len(message) > 2 * _MESSAGE_END:
            message = f"{message[:_MESSAGE_END]} ... {message[-_MESSAGE_END:]}"
        raise InputError(prefix + message) from error.__cause__


def _build(given: dict[str, Any], base_dir: Path, stem: str | None) -> Spec:
    given = respelled({str(key): value for key, value in given.items()}, KEYS, "The spec")
    for key in given:
        if key not in KEYS:
            public = (known for known in KEYS if known != "model_source")
            raise InputError(f"A spec has no key or table {shown(key)}. {suggest(key, public)}")
    named, source = given.pop("model", None), given.pop("model_source", None)
    table = json_safe(given, "")
    text = _model_text(named, source, table.get("macros"), base_dir)
    model = model_from_text(text)
    require_one_file(text, base_dir)
    known = declarations(model)
    parameters = {
        name: canonical(value, known.get(name))
        for name, value in respelled(table.get("parameters", {}), known, "parameters").items()
    }
    if "method" in parameters:
        raise InputError("parameters.method: the method belongs in [solver], or in [grid] to vary it.")
    settings = parse_settings(model, table)
    axes = setting_axes(model)
    baseline = {name: each.default for name, each in known.items()} | {"method": settings.solver.method}
    baseline |= {name: each.value_in(settings) for name, each in axes.items()}
    homes = {"method": ("solver", "method")} | {name: each[:2] for name, each in axes.items()}
    fixed = {name: f"parameters.{name}" for name in parameters} | {
        name: f"{home}.{key}"
        for name, (home, key) in homes.items()
        if key in getattr(settings, home).model_fields_set
    }
    space, varying_tables, places = _space(table, base_dir, model, baseline | parameters)
    has_baseline = "cases" in table or (space.design or {}).get("kind") == "one_at_a_time"
    for name, place in places.items():
        if name in fixed and (name in space.dims or not has_baseline):
            raise InputError(f"{name} is given twice, as {fixed[name]} and as {place}: remove one.")
        parameters.pop(name, None)
    calibrate = parse_calibrate(table["calibrate"], base_dir, known) if "calibrate" in table else None
    spec = Spec(
        name=_folder_name(table.get("name"), stem or text.short_name),
        model_name=text.name,
        model_source=text.source,
        parameters=parameters,
        settings=settings,
        space=replace(space, fitted=calibrate.free) if calibrate else space,
        varying_tables=varying_tables,
        calibrate=calibrate,
        checks=_checks(table.get("checks", {})),
        cluster=parse_table(ClusterSettings, table["cluster"], "cluster") if "cluster" in table else None,
    )
    validate_spec(spec, places)
    return spec


def _model_text(model: Any, source: Any, macros: Any, base_dir: Path) -> ModelText:
    if model is None:
        raise InputError('A spec needs a model, as in model = "dmp", above its first [table].')
    return read_model(model, base_dir, macros) if source is None else stored_model(model, source, macros)


def _space(
    table: dict[str, Any], base_dir: Path, model: BaseModel, baseline: Mapping[str, Any]
) -> tuple[Space, dict[str, Any], dict[str, str]]:
    """The space, its tables as JSON, and how messages call each varying name."""
    known = axis_declarations(model)
    dimensions: list[Dimension] = []
    tables: dict[str, Any] = {}
    origin = ""
    if "cases" in table and "design" in table:
        raise InputError("cases and [design] would both make the `case` dimension: keep one.")
    if "cases" in table:
        dimension, tables["cases"], origin = build_cases(table["cases"], base_dir, model, baseline)
        dimensions.append(dimension)
    elif "design" in table:
        dimension, tables["design"] = build_design(table["design"], model, baseline)
        origin = "design.ranges." if "ranges" in tables["design"] else "design.values."
        dimensions.append(dimension)
    places = {name: origin + name for dimension in dimensions for name in dimension.columns}

    grid = respelled(with_axis_names(table.get("grid", {}), model), known, "grid")
    require_known(grid, model, "grid.")
    if len(grid) > MAX_DIMENSIONS:
        raise InputError(f"grid has {len(grid)} axes, over the limit of {MAX_DIMENSIONS}.")
    axes = {name: parse_axis(given, known[name], f"grid.{name}") for name, given in grid.items()}
    lengths = [len(each.values) for each in dimensions] + [axis_length(axis) for axis in axes.values()]
    if math.prod(lengths) > MAX_POINTS:
        shape = " x ".join(f"{length:,}" if length < 10**12 else f"{length:.0e}" for length in lengths)
        raise InputError(f"grid has {shape} points, over the limit of {MAX_POINTS:,}.")
    for name, axis in axes.items():
        if name in places:
            raise InputError(f"{name} is given twice, as {places[name]} and as grid.{name}: remove one.")
        places[name] = f"grid.{name}"
        column = axis_column(axis, known[name], places[name])
        dimensions.append(Dimension(name, column, {name: column}))
    tables["grid"] = {name: axis_as_json(axis) for name, axis in axes.items()}
    return (
        Space(tuple(dimensions), {name: known[name] for name in places}, tables.get("design")),
        tables,
        places,
    )


def _folder_name(given: Any, fallback: str) -> str:
    if isinstance(given, str):
        given = unicodedata.normalize("NFC", given)
    if given is None:
        name = re.sub(r"[^\w+-]+", "_", unicodedata.normalize("NFC", fallback))[:60].strip("_+-")
        return name if name and not _RESERVED_ON_WINDOWS.fullmatch(name) else "sweep"
    if (
        not isinstance(given, str)
        or not _FOLDER_NAME.fullmatch(given)
        or _RESERVED_ON_WINDOWS.fullmatch(given)
    ):
        raise InputError(
            f"name {shown(given)} cannot name the results folder. Use text of up to 60 letters, digits, "
            "spaces and . + - _ that starts with a letter or a digit."
        )
    return given


def _checks(given: Any) -> dict[str, str]:
    checks = respelled(given, (), "checks")
    for name, claim in checks.items():
        if not isinstance(claim, str):
            raise InputError(f'checks.{name[:60]} must be a claim in quotes, like "cycle.u.skewness > 0".')
    return checks
