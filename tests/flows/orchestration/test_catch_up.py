import random
import re
import signal
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import ConcurrencyLimitConfig
from prefect.states import Completed, Pending, Running

import macrosweep
from macrosweep.flows.orchestration.catch_up import catch_up
from macrosweep.flows.orchestration.prefect_server import talking_to
from macrosweep.flows.schedules import scheduled_sweep
from tests.pipeline_tools import COMMAND, background, is_alive, wait_for

SELDOM = ("--cron", "0 6 29 2 *")


def test_only_a_run_that_did_not_complete_is_made_up_for(prefect_api):
    with talking_to(prefect_api), SyncPrefectClient(prefect_api) as client:
        deployment = client.create_deployment(client.create_flow_from_name("catching up"), "weekly")
        assert not catch_up(deployment)
        killed = client.create_flow_run_from_deployment(deployment, state=Running())
        assert catch_up(deployment)
        states = {run.id: run.state for run in client.read_flow_runs() if run.deployment_id == deployment}
        assert states.pop(killed.id).is_crashed()
        ((successor, state),) = states.items()
        assert state.is_scheduled()
        client.set_flow_run_state(successor, Completed())
        assert not catch_up(deployment)


@contextmanager
def serving(probe, *when, env=None):
    """The schedule's process, and a client of its server."""
    log = probe.home / "log"
    command = (*COMMAND, "schedule", probe.home / "spec.toml", *when, "--out", probe.out, "--workers", 1)
    settings = {"PREFECT_HOME": str(probe.home / "prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "2"}
    with background(*command, log=log, env=settings | (env or {})) as process:
        wait_for(lambda: "Serving" in log.read_text() or process.poll())
        with SyncPrefectClient(re.search(r"Prefect server: (\S+)", log.read_text())[1] + "/api") as client:
            yield psutil.Process(process.pid), client


def start_run(client):
    deployment = client.read_deployment_by_name("macrosweep-scheduled/probe")
    return client.create_flow_run_from_deployment(deployment.id).id


def completed_runs(client):
    time.sleep(0.5)
    return [run for run in client.read_flow_runs() if run.state.is_completed()]


def assert_finished(probe, points):
    ds = macrosweep.open_sweep(probe.out, -1)
    assert "finished" in ds.attrs and int((ds.status == 1).sum()) == points


@pytest.mark.slow
def test_a_schedule_killed_with_its_server_finishes_its_run_whenever_it_starts_again(probe):
    chance, spec = random.Random(0), probe.spec(16, 4)
    probe.write(spec)
    # When to strike, as the batches of the four that have begun, or None for while its process starts.
    moments = [(1, signal.SIGKILL), (None, signal.SIGKILL), (3, signal.SIGTERM), (None, signal.SIGTERM)]
    for crashes, moment in enumerate([*moments, (4, signal.SIGKILL), None]):
        with serving(probe, *SELDOM) as (process, client):
            if crashes:
                wait_for(lambda count=crashes: len(completed_runs(client)) == count)
                assert_finished(probe, 64)
                assert f"{crashes + 1}.0" in macrosweep.open_sweep(probe.out).attrs["spec"]
            if moment is None:
                assert all(run.state.is_final() for run in client.read_flow_runs() if not run.auto_scheduled)
                break
            probe.write(spec | {"parameters": {"risk_aversion": crashes + 2.0}})
            probe.order(pause=1.5)
            probe.solved()
            run, (batches, sent) = start_run(client), moment
            if batches:
                wait_for(lambda count=batches: len(probe.records()) >= count)
            else:
                wait_for(lambda run=run: not client.read_flow_run(run).state.is_scheduled())
            time.sleep(chance.uniform(0, 1))
            family = [process, *process.children(recursive=True)]
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.send_signal(sent)
            wait_for(lambda family=family: not any(map(is_alive, family)), 90)
            probe.order()


@pytest.mark.slow
def test_a_run_outlives_a_restart_of_the_server(probe):
    probe.write(probe.spec(16, 4))
    probe.order(pause=3)
    with serving(probe, *SELDOM) as (process, client):
        run = start_run(client)
        wait_for(probe.records)
        (server,) = (each for each in process.children() if "server_main" in " ".join(each.cmdline()))
        server.kill()
        wait_for(lambda: not is_alive(server))
        assert [each.id for each in wait_for(lambda: completed_runs(client))] == [run]
    assert_finished(probe, 64)
    assert len(probe.records()) == 4


@pytest.mark.slow
def test_a_deployment_whose_concurrency_slot_was_never_freed_fires_again(probe, prefect_api):
    parameters = {"spec": probe.write(probe.spec()), "out": str(probe.out)}
    # As the first release made them, and as a crash left them.
    limit = ConcurrencyLimitConfig(limit=1, collision_strategy="CANCEL_NEW")
    with talking_to(prefect_api), SyncPrefectClient(prefect_api) as client:
        deployment = scheduled_sweep.to_deployment(
            "probe", parameters=parameters, concurrency_limit=limit
        ).apply()
        assert client.set_flow_run_state(start_run(client), Pending()).state.is_pending()
        assert client.set_flow_run_state(start_run(client), Pending()).state.is_cancelled()
        with serving(probe, "--interval", "20s", env={"PREFECT_API_URL": prefect_api}):
            wait_for(lambda: any(run.auto_scheduled for run in completed_runs(client)))
        client.delete_deployment(deployment)
    assert_finished(probe, 12)
