"""Run a sweep, and open one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from macrosweep.storage.store import Store


def run(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    prefect: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    retry_failed: bool = False,
    block_size: int | None = None,
    wait: float | None = None,
    point_timeout: float = 600.0,
    quiet: bool = False,
) -> xr.Dataset:
    """Solve a model at every point of a spec, and return the stored run.

    An interrupted run is resumed, and points that an earlier run in `out` has solved are copied.

    Parameters
    ----------
    spec
        The path of a TOML file, or the same tables as a dict.
    out
        The results folder or an ``s3://`` URL; ``results/<name>`` by default.
    prefect
        False skips Prefect and its server. The dataset is the same.
    workers
        How many processes solve on this machine; one for each core by default.
    scheduler
        The address of a running Dask scheduler to use instead.
    force, retry_failed
        Solve again every point, or every point that was not ok.
    block_size
        The most points in a block, which is the unit of work and of storage.
    wait
        Seconds to go without any worker before giving up.
    point_timeout
        Seconds after which a point is marked ``crashed``.
    quiet
        Print no progress and no summary.

    Returns
    -------
    xarray.Dataset
        Read lazily. A point that failed is no error: see its ``status`` and ``reason``.
    """
    from macrosweep.api.progress import TerminalReporter
    from macrosweep.flows.launch import launch
    from macrosweep.flows.options import Options
    from macrosweep.flows.reporter import Reporter
    from macrosweep.flows.sweep import results_folder
    from macrosweep.sweeps.load import load_spec

    options = Options(workers, scheduler, force, retry_failed, block_size, wait, point_timeout)
    loaded = load_spec(spec)
    folder = results_folder(loaded, out, options)
    with TerminalReporter() as terminal:
        reporter = Reporter() if quiet else terminal
        store, summary = launch(loaded, folder, options, reporter, prefect=prefect)
    reporter.say("\n".join(summary))
    return _dataset(store)


def open_sweep(
    dir: str | os.PathLike[str], run: str | int | None = None, *, chunks: Any = None
) -> xr.Dataset:
    """Open a stored run lazily: a selection reads only the chunks that it touches.

    Parameters
    ----------
    dir
        A results folder, or one run's ``.zarr`` store.
    run
        A run's number or name, or -1 for the newest, -2 for the one before, and so on. By default the
        latest finished run or, if none has finished, the newest, whose unsolved points are ``pending``.
    chunks
        As in `xarray.open_dataset`: ``{}`` gives Dask arrays, for reductions that do not fit in memory.
    """
    from macrosweep.storage.runs import find_run

    return _dataset(find_run(dir, run), chunks)


def _dataset(store: Store, chunks: Any = None) -> xr.Dataset:
    from macrosweep.sweeps.analysis.derived import with_fitted_values

    import_module("macrosweep.accessor")
    return with_fitted_values(store.dataset(chunks))
