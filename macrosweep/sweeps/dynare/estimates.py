"""The values that a file written for estimation offers: its starting values, or a stored mode."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from macrosweep.sweeps.dynare.matlab import data
from macrosweep.sweeps.dynare.matlab.folders import Folders
from macrosweep.sweeps.dynare.matlab.values import Unknown
from macrosweep.sweeps.dynare.scanner import Command, ModFile

_MODE_FILE = re.compile(r"""\bmode_file\s*=\s*['"]?([^,)'"]+)""")
# The order of Dynare's vector of estimates. A "variable" stands for its measurement error.
_ORDER = [
    *((kind, of) for kind in ("stderr", "correlation") for of in ("shock", "variable")),
    ("parameter", "parameter"),
]


class Estimate(NamedTuple):
    """`kind` and `of` are one of `_ORDER`. `start` is the tree of the starting value, if there is one."""

    kind: str
    of: str
    names: tuple[str, ...]
    start: Any


def estimates(file: ModFile) -> list[Estimate]:
    """Return what `estimated_params` lists, in Dynare's order."""
    found: dict[tuple[str, ...], Estimate] = {}
    for block in file.commands("estimated_params") + file.commands("estimated_params_init"):
        for entry in block.parsed("estimates").children[1:]:
            *tokens, cells = entry.children
            if tokens == ["dsge_prior_weight"]:
                continue  # It belongs to the estimation, and needs no declaration.
            kinds = ("parameter",) if entry.data == "parameter" else ("shock", "variable")
            of, *_ = [file.require(token, block, *kinds) for token in tokens]
            names = tuple(map(str, tokens))
            found[names] = Estimate(str(entry.data), of, names, _start(cells.children))
    return sorted(found.values(), key=lambda each: _ORDER.index((each.kind, each.of)))


def _start(cells: list[Any]) -> Any:
    """The first cell; or, if it is empty or the prior's shape, the prior's mean, which follows the shape."""
    values = [cell.children[0] for cell in cells]
    is_shape = [bool(each) and str(each.children[0]).lower().endswith("_pdf") for each in values]
    if values and values[0] and not is_shape[0]:
        return values[0]
    return next((mean for shape, mean in zip(is_shape, values[1:], strict=False) if shape), None)


def stored_mode(file: ModFile, estimation: Command, folders: Folders) -> list[tuple[Estimate, float]]:
    """Return the values of an `estimation` that only loads its `mode_file`, and otherwise nothing."""
    text, named = estimation.text, _MODE_FILE.search(estimation.text)
    is_idle = all(re.search(rf"\b{option}\s*=\s*0\b", text) for option in ("mode_compute", "mh_replic"))
    if not (named and is_idle) or re.search(r"\b(load_mh_file|mh_recover|loglinear|dsge_var)\b", text):
        return []
    try:
        stored = data.load(folders, named[1].strip(), estimation.place)
        values = stored["xparam1"].ravel().tolist()
    except (Unknown, LookupError, AttributeError):
        return []
    listed = estimates(file)
    parameters = tuple(each.names[0] for each in listed if each.kind == "parameter")
    names = tuple(stored.get("parameter_names", parameters))
    if len(values) != len(listed) or names[len(names) - len(parameters) :] != parameters:
        raise estimation.place.error(
            f"{named[1][:200]} is the mode of other parameters than `estimated_params` lists. Assign the "
            "values that you want, and remove this command."
        )
    return list(zip(listed, values, strict=True))
