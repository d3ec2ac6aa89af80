"""`macrosweep run`."""

from typing import Annotated

import typer

from macrosweep.cli.commands._pipeline import Out, Scheduler, SpecPath, Workers, sigterm_as_interrupt


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    spec: SpecPath,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_prefect: Annotated[
        bool, typer.Option("--no-prefect", help="Skip Prefect; the results are the same.")
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Print the points and the estimated time and size; write nothing."),
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 unless every point is ok.")] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Solve again the points that were not ok.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Solve every point again.")] = False,
    block_size: Annotated[int | None, typer.Option(metavar="N", help="The most points in a block.")] = None,
    wait: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Give up after this long with no worker.  [default: 600; a day with [cluster]]",
        ),
    ] = None,
    point_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Mark a point crashed after this long.")
    ] = 600,
) -> None:
    """Solve a model at every point of a spec, into a zarr store.

    The same command resumes an interrupted run, and solves only what earlier runs in DIR have not.
    It exits 0 if every point has a final status and at least one is ok, 2 for bad input, and 1 otherwise.
    """
    from macrosweep.api.console import say
    from macrosweep.api.progress import TerminalReporter
    from macrosweep.errors import MacrosweepError
    from macrosweep.flows.launch import launch
    from macrosweep.flows.options import Options
    from macrosweep.flows.summary import shortfall
    from macrosweep.flows.sweep import results_folder
    from macrosweep.sweeps.load import load_spec

    options = Options(workers, scheduler, force, retry_failed, block_size, wait, point_timeout)
    loaded = load_spec(spec)
    folder = results_folder(loaded, out, options, dry_run=dry_run)
    if dry_run:
        from macrosweep.flows.estimate import describe_sweep

        for line in describe_sweep(loaded, folder, options):
            say(line)
        return
    try:
        with sigterm_as_interrupt(), TerminalReporter() as reporter:
            store, summary = launch(loaded, folder, options, reporter, prefect=not no_prefect)
    except KeyboardInterrupt:
        raise MacrosweepError(
            "Interrupted. The finished blocks are stored: run the same command to carry on."
        ) from None
    say("\n".join(summary))
    if problem := shortfall(store, strict=strict):
        raise MacrosweepError(problem)
