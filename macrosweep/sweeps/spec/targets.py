"""The [calibrate] table: which parameters are free, and which statistics they must hit."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.parameters import Parameter
from macrosweep.sweeps.spec.tables import CalibrateSettings, parse_table
from macrosweep.sweeps.spec.values import json_safe, respelled
from macrosweep.sweeps.text.documents import folded, spelled
from macrosweep.sweeps.text.spreadsheets import read_sheet
from macrosweep.sweeps.text.toml import read_toml

_NAME_COLUMNS = ("statistic", "target", "moment", "name")
_VALUE_COLUMNS = ("value", "data", "target")


def parse_calibrate(given: Any, base_dir: Path, known: Mapping[str, Parameter]) -> CalibrateSettings:
    table = respelled(given, CalibrateSettings.model_fields, "calibrate")
    if "targets" in table:
        table["targets"] = _targets(table["targets"], base_dir)
    settings = parse_table(CalibrateSettings, table, "calibrate")
    free = tuple(spelled(name, known) for name in settings.free[: len(known) + 1])
    for index, name in enumerate(free):
        if name not in known:
            raise InputError(
                f"calibrate.free: the model has no parameter {shown(name)}. {suggest(name, known)}"
            )
        if known[name].kind != "number":
            raise InputError(f"calibrate.free: {name} is not continuous, so it cannot be fitted.")
        if name in free[:index]:
            raise InputError(f"calibrate.free names {name} twice.")
    if not free or len(free) != len(settings.targets):
        raise InputError(
            "calibrate needs one free parameter for each target, and at least one, "
            f"but has {len(free)} free and {len(settings.targets)} in targets: "
            f"{shown(list(settings.targets), 150)}."
        )
    return settings.model_copy(update={"free": free})


def _targets(given: Any, base_dir: Path) -> dict[str, Any]:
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
