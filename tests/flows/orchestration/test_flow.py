import json
import subprocess
import sys

import pytest
from prefect.client.orchestration import SyncPrefectClient

from macrosweep import MacrosweepError
from macrosweep.flows.orchestration.prefect_server import LocalServer
from tests.pipeline_tools import assert_same_results, free_port, wait_for


def test_a_configured_server_records_the_stages_and_the_artifacts(probe, prefect_api, monkeypatch):
    spec = probe.spec(name="Recorded run", checks={"<b>big</b>": "steady_state.k > 0"})
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    assert_same_results(probe.run(spec, prefect=True), probe.run(spec, probe.home / "without"))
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
