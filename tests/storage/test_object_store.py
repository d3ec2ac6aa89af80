import re
import signal

import pytest
from prefect.client.orchestration import SyncPrefectClient

import macrosweep
from macrosweep.errors import MacrosweepError
from macrosweep.storage.folder import Folder
from tests.pipeline_tools import (
    COMMAND,
    assert_same_results,
    background,
    points_where,
    s3_server,
    wait_for,
    work,
)

OUT = "s3://sweeps/project/probe"


def test_a_sweep_to_s3_resumes_keeps_history_and_leaks_no_credentials(
    probe, monkeypatch, command, prefect_api
):
    spec = probe.spec(4, 2)
    with s3_server(probe.home, monkeypatch) as credentials:
        probe.order(pause=0.5)
        arguments = (
            "run",
            probe.write(spec),
            "--out",
            OUT,
            "--no-prefect",
            "--workers",
            1,
            "--block-size",
            2,
        )
        with background(*COMMAND, *arguments, log=probe.home / "log") as driver:
            wait_for(lambda: len(probe.records()) >= 2)
            with pytest.raises(MacrosweepError, match="Another macrosweep"):
                probe.run(spec, OUT)
            driver.send_signal(signal.SIGKILL)
        pending = points_where(macrosweep.open_sweep(OUT).status == 0)
        assert 0 < len(pending) < 8

        probe.order()
        probe.solved()
        resumed = probe.run(spec, OUT).load()
        assert probe.solved() == pending

        monkeypatch.setenv("PREFECT_API_URL", prefect_api)
        grown = probe.run(probe.spec(5, 2), OUT, prefect=True).load()
        assert work(grown) == (2, 8, 0)
        assert_same_results(grown.isel(capital_share=slice(4)), resumed)
        assert len(re.findall(r"\.zarr", command("runs", OUT).stdout)) == 2
        assert command("diff", OUT).exit_code == 0
        assert "Removed 0001" in command("prune", OUT).stdout
        assert (macrosweep.open_sweep(OUT).status == 1).all()

        files = Folder.at(OUT).fs.cat(Folder.at(OUT).fs.find(OUT))
        assert not any("/0001-" in name for name in files)
        with SyncPrefectClient(prefect_api) as client:
            told = repr([client.read_artifacts(), client.read_logs(), client.read_flow_runs()])
        assert OUT in told
        everything = b"".join(files.values()) + told.encode() + (probe.home / "log").read_bytes()
        assert not any(secret.encode() in everything for secret in credentials)

        with pytest.raises(MacrosweepError, match=r"Cannot write to s3://absent/x: .*bucket"):
            probe.run(spec, "s3://absent/x")
