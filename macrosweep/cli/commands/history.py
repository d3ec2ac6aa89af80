"""`macrosweep runs`, `diff` and `prune`."""

from typing import Annotated

import typer

ResultsFolder = Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")]


def register(app: typer.Typer) -> None:
    app.command("runs")(list_runs)
    app.command()(diff)
    app.command()(prune)


def list_runs(folder: ResultsFolder) -> None:
    """List the runs in a results folder, oldest first."""
    from macrosweep.api.console import print_table
    from macrosweep.storage import runs
    from macrosweep.storage.folder import Folder
    from macrosweep.storage.tally import summarise

    place = Folder.at(folder)
    latest, rows = runs.latest_name(place), []
    for run in runs.require_runs(place):
        counts, work = summarise(run)["counts"], run.record("work") or {}
        total, ok, pending = sum(counts.values()), counts.get("ok", 0), counts.get("pending", 0)
        state = "latest" if run.name == latest else "finished" if run.is_finished else "unfinished"
        tallies = (total, ok, total - ok - pending, pending, work.get("reused"))
        rows.append((run.name, state, run.attrs["model"], *tallies, run.attrs["fingerprint"][:8]))
    print_table(("run", "state", "model", "points", "ok", "failed", "pending", "reused", "code"), rows)


def diff(
    old: Annotated[
        str, typer.Argument(metavar="A", help="A run's store, or a results folder for its latest run.")
    ],
    new: Annotated[str | None, typer.Argument(metavar="[B]", help="The same, for the other run.")] = None,
    tolerance: Annotated[float, typer.Option("--tolerance", "--rtol", help="Relative tolerance.")] = 1e-6,
    atol: Annotated[float, typer.Option(help="Absolute tolerance, added to the relative one.")] = 1e-9,
) -> None:
    """Show what changed between two runs, in spec, code and results.

    With one folder, compare its latest run with the one before. Points are matched by their coordinates.
    It exits 1 if a shared point's status or results differ past the tolerance, or if no point is shared.
    """
    from macrosweep.api.console import say
    from macrosweep.storage import runs
    from macrosweep.sweeps.history.diff import compare_runs

    pair = runs.last_two(old) if new is None else (runs.find_run(old), runs.find_run(new))
    comparison = compare_runs(*pair, rtol=tolerance, atol=atol)
    say("\n".join(comparison.lines()))
    if not comparison.agrees:
        raise typer.Exit(1)


def prune(
    folder: ResultsFolder,
    keep: Annotated[
        int, typer.Option(min=1, metavar="N", help="Keep this many of the newest finished runs.")
    ] = 1,
    older_than: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Remove only runs older than this.")
    ] = None,
    unfinished: Annotated[
        bool, typer.Option("--unfinished", help="Remove unfinished runs too, which could be resumed.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be removed.")] = False,
) -> None:
    """Remove old runs from a results folder. The latest always stays."""
    from contextlib import nullcontext
    from datetime import timedelta

    from macrosweep.api.console import say
    from macrosweep.errors import InputError
    from macrosweep.storage import runs
    from macrosweep.storage.folder import Folder
    from macrosweep.storage.lock import WriterLock

    if older_than is not None and not 0 <= older_than <= timedelta.max.days:
        raise InputError(f"--older-than must be a number of days, not {older_than}.")
    place = Folder.at(folder)
    runs.require_runs(place)
    age = None if older_than is None else timedelta(days=older_than)
    with nullcontext() if dry_run else WriterLock(place):
        doomed = runs.prunable(place, keep=keep, older_than=age, unfinished=unfinished)
        for run in doomed:
            if not dry_run:
                runs.remove_run(run)
            say(f"{'Would remove' if dry_run else 'Removed'} {run.name}")
    if not doomed:
        say("Nothing to remove.")
