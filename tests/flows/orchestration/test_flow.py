import asyncio
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from prefect.client.orchestration import SyncPrefectClient
from prefect.events.worker import EventsWorker
from prefect.states import Cancelling

from macrosweep import MacrosweepError
from macrosweep.flows.orchestration.prefect_server import LocalServer
from tests.pipeline_tools import assert_same_results, free_port, wait_for, work


@contextmanager
def behind_a_proxy():
    """One that can reach nothing: its port is ours, and nothing listens on it."""
    with socket.socket() as proxy, pytest.MonkeyPatch.context() as patch:
        proxy.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{proxy.getsockname()[1]}"
        settings = {
            "http_proxy": f"http://{place}",
            "ALL_PROXY": f"socks://{place}",
            "no_proxy": "example.org",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        yield
        assert settings.items() <= os.environ.items()


def test_a_server_records_a_run_from_a_notebook_behind_a_proxy(probe, prefect_api, monkeypatch):
    spec = probe.spec(name="Recorded run", checks={"<b>big</b>": "steady_state.k > 0"})
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)

    async def cell():
        return probe.run(spec, prefect=True)

    with behind_a_proxy():
        ds = asyncio.run(cell())
    assert not EventsWorker._instances, "events must be sent before a temporary server would stop"
    assert_same_results(ds, probe.run(spec, probe.home / "without"))
    with SyncPrefectClient(prefect_api) as client:
        (run,) = (each for each in client.read_flow_runs() if each.name == "recorded-run")
        assert run.state.is_completed()

        def stages():
            tasks = [each for each in client.read_task_runs() if each.flow_run_id == run.id]
            return {each.name.partition("-")[0] for each in tasks if each.state and each.state.is_completed()}

        wait_for(lambda: stages() == {"plan", "solve", "finish", "report"})
        artifacts = {each.key: each.data for each in client.read_artifacts() if each.flow_run_id == run.id}
    assert artifacts["recorded-run-progress"] == 100
    summary = artifacts["recorded-run-summary"]
    assert "Check <b>big</b>" in summary
    assert all(line.startswith("    ") for line in summary.splitlines())


def test_cancelling_the_flow_run_stops_the_sweep_and_the_next_resumes_it(probe, prefect_api, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    monkeypatch.setattr("macrosweep.flows.orchestration.flow_reporter.UPDATE_SECONDS", 0.2)
    probe.order(pause=0.5)
    spec = probe.spec(20, 10, name="cancelled")
    with ThreadPoolExecutor() as pool, SyncPrefectClient(prefect_api) as client:
        running = pool.submit(probe.run, spec, prefect=True, block_size=10)
        wait_for(lambda: len(probe.records()) >= 3)
        (run,) = (each for each in client.read_flow_runs() if each.name == "cancelled")
        client.set_flow_run_state(run.id, Cancelling())
        with pytest.raises(MacrosweepError, match="Cancelled in Prefect"):
            running.result(120)
        assert client.read_flow_run(run.id).state.is_cancelled()
    probe.order()
    solved, _, resumed = work(probe.run(spec))
    assert solved > 0 < resumed == 200 - solved


def test_a_server_named_in_a_profile_is_found_with_telemetry_off(tmp_path):
    url = f"http://127.0.0.1:{free_port()}/api"
    (tmp_path / "profiles.toml").write_text(f'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{url}"')
    code = (
        "import json; from macrosweep.flows.orchestration.prefect_server import configured_url;"
        "url = configured_url();"
        "from prefect.settings import get_current_settings as settings; import os;"
        "print(json.dumps([url, settings().server.analytics_enabled, os.environ['DO_NOT_TRACK']]))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code], env={"PREFECT_HOME": str(tmp_path)}, cwd=tmp_path
    )
    assert json.loads(output) == [url, False, "1"]


def test_a_local_server_that_cannot_start_says_why(prefect_api):
    taken = int(prefect_api.rpartition(":")[2].removesuffix("/api"))
    with (
        LocalServer(temporary=False, port=taken) as server,
        pytest.raises(MacrosweepError, match="already in use"),
    ):
        server.url()
