"""The dataset of a boundary: the crossings and the gaps on each line."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.boundaries.bracketing import FALSE, TRUE
from macrosweep.sweeps.boundaries.lines import Lines
from macrosweep.sweeps.boundaries.search import FOUND

CROSSING, GAP = "crossing", "gap_number"

_CHANGE = np.dtype(
    [("bracket", int), ("at", float), ("below", int), ("above", int), ("solves", float), ("slope", float)]
)
_MEANINGS = {
    "holds_above": "1 if the claim is true just above the crossing, and 0 if just below",
    "sampling_error": "standard error of the crossing, from the simulation",
    "solves": "solves that the crossing took",
    "gap_from": "start of a stretch in which the claim cannot be tested",
    "gap_to": "end of that stretch",
    "gap_status": "how its first point ended",
    "gap_turns": "1 if the claim is true on one side of it and false on the other",
    "verdict": "whether the claim holds, fails or turns on the line",
}


def frontier(lines: Lines, searched: xr.Dataset | None) -> xr.Dataset:
    """`searched` is the run of `lines.search_spec()`, or None if there are no brackets."""
    changes = np.zeros(0, _CHANGE) if searched is None else _changes(lines, searched)
    line, x, state = _states_in_order(lines, changes)
    ds, along = lines.results.ds, lines.axis.name
    others = ds["status"].isel({along: 0}, drop=True)

    def variable(name: str, values: Array, *inner: str) -> xr.Variable:
        attrs = {"long_name": _MEANINGS[name]} if name in _MEANINGS else ds[name].attrs
        return xr.Variable((*others.dims, *inner), values.reshape(others.shape + values.shape[1:]), attrs)

    arrays = {name: variable(name, each, CROSSING) for name, each in _crossings(lines, changes).items()}
    arrays |= {
        name: variable(name, each, GAP) for name, each in _gaps(len(lines.states), line, x, state).items()
    }
    true, false = (np.isin(np.arange(len(lines.states)), line[state == each]) for each in (TRUE, FALSE))
    verdict = np.select([true & false, true, false], ["turns", "holds", "fails"], "untested")
    attrs = {"claim": lines.text, "along": along, "tolerance": lines.tolerance}
    found = xr.Dataset(arrays | {"verdict": variable("verdict", verdict)}, others.coords, attrs)
    return found.assign_coords({dim: np.arange(found.sizes[dim]) for dim in (CROSSING, GAP)}).drop_encoding()


def _changes(lines: Lines, searched: xr.Dataset) -> Array:
    """Each change of state, in order. A bracket whose search failed is a gap from end to end."""
    table = np.stack([searched[name].values for name in FOUND])
    status = searched["status"].values.astype(int)
    for bracket in np.flatnonzero(status != Status.OK):
        ends = slice(lines.place[bracket], lines.place[bracket] + 2)
        (below, above), failed = lines.states[lines.line[bracket], ends], -status[bracket]
        inside = np.nextafter(lines.x[ends], lines.x[ends][::-1])
        table[:3, bracket, :2] = inside, (below, failed), (failed, above)
    found = ~np.isnan(table[0])
    changes = np.zeros(found.sum(), _CHANGE)
    changes["bracket"] = np.nonzero(found)[0]
    for name, values in zip(("at", "below", "above", "solves", "slope"), table[:, found], strict=True):
        changes[name] = values
    return changes


def _crossings(lines: Lines, changes: Array) -> dict[str, Array]:
    crossings = changes[(changes["below"] >= 0) & (changes["above"] >= 0)]
    line, place = lines.line[crossings["bracket"]], lines.place[crossings["bracket"]]
    ends = line[:, None], place[:, None] + [0, 1]
    width = np.diff(lines.x[ends[1]])[:, 0]
    share = (crossings["at"] - lines.x[place]) / width
    with np.errstate(all="ignore"):
        noise = (lines.errors[ends] * np.column_stack([1 - share, share])).sum(axis=1)
        error = np.where(noise == 0, 0, noise / np.abs(crossings["slope"]))
    values = {"holds_above": crossings["above"], "sampling_error": error, "solves": crossings["solves"]}
    return _by_line(len(lines.states), line, {lines.axis.name: crossings["at"], **values})


def _states_in_order(lines: Lines, changes: Array) -> tuple[Array, Array, Array]:
    """The line, value and state of every grid point and of both sides of every change, in order."""
    grid_line, grid_place = np.indices(lines.states.shape).reshape(2, -1)
    brackets = np.repeat(changes["bracket"], 2)
    sides = np.column_stack([changes["below"], changes["above"]]).ravel()
    line, place = np.append(grid_line, lines.line[brackets]), np.append(grid_place, lines.place[brackets])
    x, state = np.append(lines.x[grid_place], np.repeat(changes["at"], 2)), np.append(lines.states, sides)
    # The sort is stable, so a bracket's changes follow its lower end even if one lies exactly on it.
    order = np.lexsort([place, line])
    return line[order], x[order], state[order]


def _gaps(count: int, line: Array, x: Array, state: Array) -> dict[str, Array]:
    same_line, in_gap = line[1:] == line[:-1], state < 0
    # Beyond the end of a line there is no state.
    before = np.append(np.nan, np.where(same_line, state[:-1], np.nan))
    after = np.append(np.where(same_line, state[1:], np.nan), np.nan)
    first, last = in_gap & ~(before < 0), in_gap & ~(after < 0)
    labels = np.array(["undefined" if each == Status.OK else each.label for each in Status])
    values = {
        "gap_from": x[first],
        "gap_to": x[last],
        "gap_status": labels[-state[first]],
        "gap_turns": before[first] + after[last] == TRUE + FALSE,
    }
    return _by_line(count, line[first], values)


def _by_line(count: int, line: Array, values: dict[str, Array]) -> dict[str, Array]:
    """Lay sorted entries out as (line, entry), with room for at least one. Blanks are NaN or ""."""
    place = np.arange(len(line)) - np.searchsorted(line, line)
    tables = {}
    for name, entries in values.items():
        blank: Any = np.array("", entries.dtype) if entries.dtype.kind == "U" else np.nan
        tables[name] = np.full((count, place.max(initial=0) + 1), blank)
        tables[name][line, place] = entries
    return tables
