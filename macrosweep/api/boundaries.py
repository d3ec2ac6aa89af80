"""Find where a claim turns."""

from __future__ import annotations

import os
import re
import warnings

import xarray as xr

from macrosweep.api.progress import TerminalReporter
from macrosweep.api.running import open_sweep
from macrosweep.api.stored import stored_spec
from macrosweep.errors import InputError, shown
from macrosweep.flows.launch import launch
from macrosweep.flows.options import Options
from macrosweep.flows.reporter import Reporter, counted
from macrosweep.flows.sweep import results_folder
from macrosweep.storage.folder import Folder
from macrosweep.storage.runs import find_run
from macrosweep.sweeps.boundaries.frontier import frontier
from macrosweep.sweeps.boundaries.lines import Lines
from macrosweep.sweeps.history.fingerprint import digest


def boundary(
    dir: str | os.PathLike[str],
    claim: str,
    along: str,
    tolerance: float = 1e-4,
    *,
    run: str | int | None = None,
    out: str | os.PathLike[str] | None = None,
    prefect: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    trust_model: bool = False,
    quiet: bool = False,
) -> xr.Dataset:
    """Find where a claim turns on every line of a stored grid, and store that frontier.

    The search is a sweep of its own, so an interrupted one is resumed and a finished one is not repeated.

    Parameters
    ----------
    dir, run
        A finished run, as for `open_sweep`.
    claim
        Such as "cycle.u.skewness > 0" or 'status == "ok"', or the name of one in the spec's checks.
    along
        A continuous axis of the grid.
    tolerance
        The most by which a crossing may be off, in the units of that axis.
    out
        Where to keep the search and `frontier.zarr`. By default, a folder of their own in `dir/boundaries`.
    prefect, workers, scheduler, quiet
        As for `run`.
    trust_model
        Run the copy of a user's model file that the sweep stores, even if no such file is here.

    Returns
    -------
    xarray.Dataset
        Over the other axes. The variable named as `along` holds where the claim turns, in rising order
        along `crossing`, and NaN past a line's last crossing. `holds_above` says which way it turns.
        `gap_from` and `gap_to` give the stretches in which nothing solves, and `attrs["folder"]` is `out`.
    """
    if not isinstance(dir, str | os.PathLike) or not isinstance(claim, str) or not isinstance(along, str):
        raise InputError(
            f"boundary takes a results folder, a claim and the name of an axis, not {shown(dir)}."
        )
    options, store = Options(workers, scheduler), find_run(dir, run)
    ds = open_sweep(store.folder.url)
    lines = Lines(stored_spec(ds, trust_model), ds, claim, along, tolerance)
    name = re.sub(r"\W", "_", along) + "-" + digest([store.name, lines.text, along, lines.tolerance])[:8]
    place = (store.folder.parent / "boundaries" / name).url if out is None else out
    folder = results_folder(lines.spec, place, options)
    searched = None
    if len(lines.line):
        if lines.is_stale:
            warnings.warn(
                f"Other code solved {store.name}, so each bracket's ends are solved again. Run the sweep "
                "again to be sure of crossings that have since moved past a grid point.",
                stacklevel=2,
            )
        with TerminalReporter() as terminal:
            reporter = Reporter() if quiet else terminal
            reporter.say(
                f"The claim changes in {counted(len(lines.line), 'bracket')}. Each is one point below."
            )
            searched = launch(lines.search_spec(), folder, options, reporter, prefect=prefect)[0].dataset()
    found = frontier(lines, searched).assign_attrs(run=store.name, folder=folder.url)
    _save(found, folder / "frontier.zarr")
    return found


def _save(found: xr.Dataset, folder: Folder) -> None:
    with folder.explaining("write to"), warnings.catch_warnings():
        # Zarr warns that fixed-width labels and consolidated metadata are its own extensions of its format.
        warnings.filterwarnings("ignore", "The data type|Consolidated metadata")
        found.to_zarr(folder.zarr_store(read_only=False), mode="w", zarr_format=3, consolidated=True)
