"""The [calibrate] table: which parameters are free, and what they are fitted to."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.parameters import Parameter
from macrosweep.sweeps.spec.tables import CalibrateSettings, parse_table
from macrosweep.sweeps.spec.values import json_safe, respelled, underscored
from macrosweep.sweeps.text.documents import folded, spelled
from macrosweep.sweeps.text.spreadsheets import read_sheet
from macrosweep.sweeps.text.toml import read_toml

_AMERICAN = {"minimize": "minimise", "maximize": "maximise"}
_NAME_COLUMNS = ("statistic", "target", "moment", "name")
_VALUE_COLUMNS = ("value", "data", "target")


def parse_calibrate(given: Any, base_dir: Path, known: Mapping[str, Parameter]) -> CalibrateSettings:
    table = respelled(given, (*CalibrateSettings.model_fields, *_AMERICAN), "calibrate")
    for american in _AMERICAN.keys() & table.keys():
        if _AMERICAN[american] not in table:
            table[_AMERICAN[american]] = table.pop(american)
    if "targets" in table:
        table["targets"] = read_targets(table["targets"], base_dir)
    if "weights" in table:
        table["weights"] = _weights(table["weights"], list(table.get("targets", ())))
    if "bounds" in table:
        table["bounds"] = _bounds(table["bounds"], known)
    settings = parse_table(CalibrateSettings, table, "calibrate")
    free = _free(settings.free, known)
    for name in settings.bounds or ():
        if name not in free:
            raise InputError(f"calibrate.bounds: {shown(name)} is not free. {suggest(name, free)}")
    _check_aim(settings, len(free))
    return settings.model_copy(update={"free": free})


def _free(given: tuple[str, ...], known: Mapping[str, Parameter]) -> tuple[str, ...]:
    free = tuple(spelled(underscored(name, 0.0, known), known) for name in given[: len(known) + 1])
    for index, name in enumerate(free):
        if name not in known:
            raise InputError(
                f"calibrate.free: the model has no parameter {shown(name)}. {suggest(name, known)}"
            )
        if known[name].kind != "number":
            raise InputError(f"calibrate.free: {name} is not continuous, so it cannot be fitted.")
        if name in free[:index]:
            raise InputError(f"calibrate.free names {name} twice.")
    if not free:
        raise InputError("calibrate.free must name at least one parameter.")
    return free


def _check_aim(settings: CalibrateSettings, free: int) -> None:
    aims = [key for key in ("targets", "minimise", "maximise") if getattr(settings, key)]
    if len(aims) != 1 or settings.objective == "":
        found = f", not {' and '.join(aims)}" if len(aims) > 1 else ""
        raise InputError(f"calibrate needs one of targets, minimise and maximise{found}.")
    count = len(settings.targets)
    if settings.weights is not None and (weighed := sum(map(bool, settings.weights.values()))) < free:
        raise InputError(
            f"calibrate has {free} free, so it needs as many targets with a weight above 0, not {weighed}."
        )
    if settings.hits_targets and count != free:
        advice = ' To come as close as possible to them all, add weights = "equal".' * (count > free)
        raise InputError(
            f"calibrate needs one free parameter for each target, but has {free} free and {count} in "
            f"targets: {shown(list(settings.targets), 150)}.{advice}"
        )


def _weights(given: Any, targets: list[str]) -> dict[str, Any]:
    """A weight for every target, from a table that may leave some at 1, a list, or "equal"."""
    if isinstance(given, list) and len(given) == len(targets):
        return dict(zip(targets, given, strict=True))
    if isinstance(given, str) and folded(given) == "equal":
        given = {}
    if not isinstance(given, dict):
        raise InputError(
            f'calibrate.weights must be "equal", a table by target, or a list of {len(targets)} numbers, '
            f"not {shown(given)}."
        )
    weights = dict(_flattened(given))
    for name in weights:
        if name not in targets:
            raise InputError(f"calibrate.weights: there is no target {shown(name)}. {suggest(name, targets)}")
    return dict.fromkeys(targets, 1.0) | weights


def _bounds(given: Any, known: Mapping[str, Parameter]) -> dict[str, Any]:
    bounds = respelled(given, known, "calibrate.bounds")
    for name, ends in bounds.items():
        place = f"calibrate.bounds.{name[:60]}"
        is_pair = isinstance(ends, list) and len(ends) == 2 and {type(end) for end in ends} <= {int, float}
        if not (is_pair and ends[0] < ends[1]):
            raise InputError(f"{place} must be [low, high], the lower first, not {shown(ends)}.")
        # An end may lie on an open bound of the model, which the search then only approaches.
        if name in known and not known[name].contains(np.nextafter(ends, ends[::-1])).all():
            raise InputError(f"{place} must lie within {known[name].bounds}, not {shown(ends)}.")
    return bounds


def read_targets(given: Any, base_dir: Path) -> dict[str, Any]:
    """Values by statistic, from a table or from the file that `given` names."""
    if isinstance(given, str):
        path = base_dir / given
        place = str(path)
        pairs = list(_from_toml(path) if path.suffix.lower() == ".toml" else _from_csv(path))
    elif isinstance(given, dict):
        place, pairs = "calibrate.targets", list(_flattened(given))
    else:
        raise InputError('calibrate.targets must be a table such as { "ergodic.u.mean" = 0.06 }, or a file.')
    targets: dict[str, Any] = {}
    for name, value in pairs:
        if name in targets:
            raise InputError(f"{place} gives {shown(name)} twice.")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{place}: the target {shown(name)} must be a number, not {shown(value)}.")
        targets[name] = value
    return targets


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Without quotes, TOML reads ergodic.u.mean as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key.strip()}.")
        else:
            yield prefix + key.strip(), value


def _from_toml(path: Path) -> Iterator[tuple[str, Any]]:
    table = json_safe(read_toml(path, "targets file"), f"{path}: targets")
    for heading in ("calibrate", "targets"):
        if [folded(key) for key, value in table.items() if isinstance(value, dict)] == [heading] * len(table):
            table = next(iter(table.values()), {})
    return _flattened(table)


def _from_csv(path: Path) -> Iterator[tuple[str, Any]]:
    sheet = read_sheet(path, "targets file", ("statistic", "value", "target", "moment", "name", "data"))
    header = [folded(cell) for cell in sheet.header.cells]
    name = next((header.index(word) for word in _NAME_COLUMNS if word in header), None)
    value = next((header.index(word) for word in _VALUE_COLUMNS if word in header), None)
    if name is None or value is None or name == value or header.count(header[value]) > 1:
        raise InputError(f"{sheet.place(sheet.header)}: the header needs one 'statistic' and one 'value'.")
    for row, (number,) in zip(sheet.rows, sheet.values([value]), strict=True):
        if not isinstance(number, float) or abs(number) == float("inf"):
            raise InputError(f"{sheet.place(row, value)}: {shown(row.cells[value])} is not a finite number.")
        yield row.cells[name], number
