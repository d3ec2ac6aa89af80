"""Run a sweep from start to end, with or without Prefect."""

from __future__ import annotations

import threading
from contextlib import ExitStack
from importlib import import_module

from macrosweep.flows.options import Options
from macrosweep.flows.orchestration.prefect_server import LocalServer, configured_url
from macrosweep.flows.reporter import Reporter
from macrosweep.flows.summary import closing_lines
from macrosweep.flows.sweep import Sweep
from macrosweep.storage.folder import Folder
from macrosweep.storage.store import Store
from macrosweep.sweeps.spec.spec import Spec

_FLOW_MODULE = "macrosweep.flows.orchestration.flow"


def launch(
    spec: Spec, folder: Folder, options: Options, reporter: Reporter, *, prefect: bool
) -> tuple[Store, list[str]]:
    """The finished run, and its closing summary."""
    for note in spec.notes:
        reporter.say(f"Note: {note}")
    url = configured_url() if prefect else None
    is_own_server = url is None
    with ExitStack() as stack:
        sweep = stack.enter_context(Sweep(spec, folder, options, reporter))
        # A server of our own is not worth starting only to record that there was nothing to do.
        if prefect and url is None and not sweep.plan.is_done:
            url = _work_until_up(sweep, stack.enter_context(LocalServer(temporary=True)))
        if url is None:
            sweep.solve()
            sweep.finish()
        else:
            import_module(_FLOW_MODULE).run_flow(sweep, url, server_ends_next=is_own_server)
    return sweep.store, closing_lines(sweep.store, is_new=not sweep.plan.is_done)


def _load_ahead(spec: Spec) -> None:
    """What would otherwise be imported on demand once the server is up, with nothing to overlap it."""
    for name in (_FLOW_MODULE, "prefect.main", "prefect.flow_engine", "prefect.task_engine"):
        import_module(name)
    if spec.checks:
        import_module("xarray")
        import_module("dask.array")


def _work_until_up(sweep: Sweep, server: LocalServer) -> str:
    """A server takes seconds to start, so solving begins now and the flow takes over what is in flight."""
    sweep.solve(until=lambda: sweep.is_under_way or server.settled.is_set())
    # Only now, so that this import does not hold up the workers' start.
    loading = threading.Thread(target=_load_ahead, args=(sweep.spec,), daemon=True)
    loading.start()
    sweep.solve(until=lambda: server.settled.is_set() and not loading.is_alive())
    loading.join()
    if not server.settled.is_set():
        sweep.reporter.say("Waiting for the temporary Prefect server (--no-prefect needs none).")
    return server.url()
