"""The runs of a results folder: their names, which is the latest, and removing old ones."""

from __future__ import annotations

import os
import re
from datetime import UTC, datetime, timedelta

from macrosweep.errors import InputError, suggest
from macrosweep.storage.folder import Folder
from macrosweep.storage.metadata import MARKER
from macrosweep.storage.store import Store

LATEST = "latest"
_RUN_NAME = re.compile(r"(\d{4,})-\d{8}T\d{6}\.zarr")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def readable_time(stamp: str) -> str:
    return f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M:%S} UTC"


def run_number(name: str) -> int:
    return int(name.partition("-")[0])


def _run_names(folder: Folder) -> list[str]:
    with folder.explaining("read"):
        return sorted(filter(_RUN_NAME.fullmatch, folder.sizes()), key=run_number)


def _is_store(folder: Folder) -> bool:
    with folder.explaining("read"):
        return bool(folder.fs.isfile((folder / MARKER).url))


def list_runs(folder: Folder) -> list[Store]:
    """Oldest first. A run that was killed before it had its labels is no run."""
    return [Store(folder / name) for name in _run_names(folder) if _is_store(folder / name)]


def _by_finish(runs: list[Store]) -> list[Store]:
    return sorted((run for run in runs if run.is_finished), key=lambda run: run.attrs["finished"])


def newest_finished(runs: list[Store]) -> Store | None:
    return next(reversed(_by_finish(runs)), None)


def next_run(folder: Folder) -> Folder:
    number = max(map(run_number, _run_names(folder)), default=0) + 1
    return folder / f"{number:04d}-{datetime.now(UTC):%Y%m%dT%H%M%S}.zarr"


def refuse_store(folder: Folder) -> None:
    if _is_store(folder):
        raise InputError(f"{folder} is one run. Give the folder that holds the runs: {folder.parent}")


def remove_debris(folder: Folder) -> None:
    """Delete what a kill left of a run that was being created. Anything with results in it stays."""
    for name in _run_names(folder):
        run = folder / name
        if not _is_store(run) and not any(file[0].isdecimal() for file in (run / "status").sizes()):
            folder.remove(name, recursive=True)


def latest_name(folder: Folder) -> str | None:
    with folder.explaining("read"):
        name = (folder.read(LATEST) or "").strip()
    return name if _RUN_NAME.fullmatch(name) else None


def mark_latest(run: Store) -> None:
    folder = run.folder.parent
    if latest_name(folder) != run.name:
        with folder.explaining("write to"):
            folder.write(LATEST, run.name + "\n")


def find_run(place: str | os.PathLike[str], run: str | int | None = None) -> Store:
    """The run that a user means by a folder, or by the path of a store.

    `run` is a run's name or number, or counts back from the newest: -1 is the newest, finished or not.
    By default it is the latest finished run or, if none has finished, the newest.
    """
    folder = Folder.at(place)
    if _is_store(folder):
        if run is not None:
            raise InputError(
                f"{folder} is one run already. To choose a run, give the folder that holds them."
            )
        return Store(folder)
    if run in (None, LATEST) and (name := latest_name(folder)) and _is_store(folder / name):
        return Store(folder / name)
    runs = require_runs(folder)
    if run in (None, LATEST):
        return newest_finished(runs) or runs[-1]
    if re.fullmatch(r"-?\d{1,9}", str(run)):
        number = int(str(run))
        if -len(runs) <= number < 0:
            return runs[number]
        matches = [each for each in runs if run_number(each.name) == number]
    else:
        matches = [each for each in runs if each.name in (run, f"{run}.zarr")]
    if not matches:
        raise InputError(
            f"{folder} has no run {run!r}. {suggest(str(run), [each.name for each in runs[-10:]])}"
        )
    return matches[0]


def last_two(place: str) -> tuple[Store, Store]:
    finished = _by_finish(require_runs(Folder.at(place)))
    if len(finished) < 2:
        raise InputError(f"{Folder.at(place)} has fewer than two finished runs. Name both runs to compare.")
    return finished[-2], finished[-1]


def require_runs(folder: Folder) -> list[Store]:
    if runs := list_runs(folder):
        return runs
    refuse_store(folder)
    problem = "holds no runs" if folder.fs.exists(folder.url) else "does not exist"
    raise InputError(f"{folder} {problem}. Give the folder that `macrosweep run` wrote.")


def prunable(folder: Folder, *, keep: int, older_than: timedelta | None, unfinished: bool) -> list[Store]:
    """The runs to remove, which never include the latest. Unfinished ones hold work that can be resumed."""
    runs = require_runs(folder)
    kept = {run.name for run in _by_finish(runs)[-max(keep, 1) :]} | {latest_name(folder)}
    return [
        run
        for run in runs
        if run.name not in kept
        and (run.is_finished or unfinished)
        and (older_than is None or _age(run) > older_than)
    ]


def _age(run: Store) -> timedelta:
    return datetime.now(UTC) - datetime.fromisoformat(run.attrs.get("finished", run.attrs["created"]))


def remove_run(run: Store) -> None:
    with run.folder.explaining("remove"):
        # First, so that a half-removed run is never read as a run with missing values.
        run.folder.remove(MARKER)
        run.folder.remove("status", recursive=True)
        run.folder.parent.remove(run.name, recursive=True)
