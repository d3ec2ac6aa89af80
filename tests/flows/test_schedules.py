import re
import signal

import pytest
from prefect.client.orchestration import SyncPrefectClient

import macrosweep
from macrosweep.flows.orchestration.prefect_server import talking_to
from macrosweep.flows.schedules import scheduled_sweep
from macrosweep.storage.folder import Folder
from macrosweep.storage.lock import WriterLock
from tests.pipeline_tools import COMMAND, background, wait_for, work


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give one of --cron"),
        (["--cron", "* * * * *", "--interval", "1h"], "Give one of --cron"),
        (["--cron", "every monday"], "five fields"),
        (["--cron", "0 0 6 * * MON"], "five fields"),
        (["--cron", "* * * * * *"], "five fields"),
        (["--cron", "0 6 30 2 *"], "never comes"),
        (["--cron", "0 6 31 apr,jun *"], "never comes"),
        (["--interval", "0s"], "--interval must be"),
        (["--interval", "1h", "--timezone", "Europe/Londn"], "Europe/London"),
        (["--interval", "1h", "--name", "a/b"], "cannot be named"),
    ],
)
def test_a_bad_schedule_is_refused(probe, command, options, message):
    result = command("schedule", probe.write(probe.spec()), *options)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_a_schedule_is_served_listed_paused_and_removed(probe, command, prefect_api, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    when = ("--cron", "0 6 29 2 *", "--timezone", "Europe/London")
    spec, log = probe.write(probe.spec()), probe.home / "log"
    with background(*COMMAND, "schedule", spec, *when, "--out", probe.out, log=log) as runner:
        wait_for(lambda: "Serving" in log.read_text() or runner.poll())
        assert re.search(r"probe +cron 0 6 29 2 \*, Europe/London +active", command("schedules").stdout)
        other = probe.home / "other.toml"
        other.write_text('name = "probe"\nmodel = "rbc"')
        assert "already runs" in command("schedule", other, *when).stderr
        runner.send_signal(signal.SIGTERM)
        assert runner.wait(60) == 0, log.read_text()
    assert "paused" in command("schedules").stdout
    with background(*COMMAND, "schedule", spec, "--interval", "52w", "--out", probe.out, log=log) as runner:
        wait_for(lambda: "Serving" in log.read_text() or runner.poll())
        assert re.search(r"probe +every 364 days, 0:00:00, UTC +active", command("schedules").stdout)
    assert "Did you mean 'probe'" in command("unschedule", "prob").stderr
    assert command("unschedule", "probe").exit_code == 0
    assert "no schedules" in command("schedules").stdout


def test_each_scheduled_run_reads_the_spec_afresh_and_publishes_the_diff(probe, prefect_api):
    with talking_to(prefect_api):
        for rates in (2, 3):
            scheduled_sweep(probe.write(probe.spec(1, rates, name="afresh")), str(probe.out), workers=1)
    with SyncPrefectClient(prefect_api) as client:
        diffs = [each.data for each in client.read_artifacts() if each.key == "afresh-diff"]
    assert sorted("2 in both, 0 removed, 1 added" in each for each in diffs) == [False, True]


def test_a_run_that_finds_the_folder_busy_is_cancelled(probe, prefect_api):
    with talking_to(prefect_api), WriterLock(Folder.at(probe.out)):
        state = scheduled_sweep(probe.write(probe.spec()), str(probe.out), return_state=True)
    assert state.is_cancelled() and "Another macrosweep is writing" in state.message


@pytest.mark.slow
def test_a_schedule_fires_twice_by_itself_and_never_overlaps(probe):
    # The first run outlasts several intervals.
    probe.order(pause=25)
    spec, log = probe.write(probe.spec(2, 2)), probe.home / "log"
    arguments = ("schedule", spec, "--interval", "10s", "--out", probe.out, "--workers", 1)
    with background(
        *COMMAND, *arguments, log=log, env={"PREFECT_HOME": str(probe.home / "prefect")}
    ) as runner:
        url = wait_for(lambda: re.search(r"Prefect server: (\S+)", log.read_text()))[1] + "/api"
        wait_for(probe.records)
        probe.order()
        probe.write(probe.spec(2, 3))
        with SyncPrefectClient(url) as client:

            def completed():
                runs = [run for run in client.read_flow_runs() if run.state.is_completed()]
                return len(runs) >= 2 and sorted(runs, key=lambda run: run.start_time)

            first, second = wait_for(completed, 400)[:2]
            artifacts = {
                each.key: each.data for each in client.read_artifacts() if each.flow_run_id == second.id
            }
            states = {run.state_name for run in client.read_flow_runs()}
        runner.terminate()
        assert runner.wait(90) == 0
    assert first.auto_scheduled and second.auto_scheduled
    one, two = (macrosweep.open_sweep(probe.out, number).attrs for number in (1, 2))
    assert one["finished"] <= two["created"]
    assert "Cancelled" in states and "Failed" not in states
    assert work(macrosweep.open_sweep(probe.out)) == (2, 4, 0)
    assert "grid.depreciation went from [0.01, 0.012] to [0.01, 0.012, 0.014]" in artifacts["probe-diff"]
    assert "Solved 2 points, reused 4" in artifacts["probe-summary"]
    assert artifacts["probe-progress"] == 100
