"""After a crash or a reboot, settle what became of a schedule's runs, and make up for them with one."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Cancelled, Crashed


def catch_up(deployment: UUID) -> bool:
    """Call this before serving. Unless the last run completed, it starts one now and returns True."""
    mark_crashed(deployment)
    with get_client(sync_client=True) as client:
        # The server plans up to a hundred runs ahead, and each would start a process of its own.
        for run in _runs(client, deployment, "SCHEDULED"):
            if run.auto_scheduled and run.expected_start_time < datetime.now(UTC):
                client.set_flow_run_state(run.id, Cancelled(message="Nothing was serving the schedule."))
        ended = _runs(client, deployment, "COMPLETED", "FAILED", "CANCELLED", "CRASHED")
        if not ended or max(ended, key=lambda run: run.state.timestamp).state.is_completed():
            return False
        client.create_flow_run_from_deployment(deployment)
        return True


def mark_crashed(deployment: UUID) -> None:
    """End the runs that the server still takes to be going."""
    with get_client(sync_client=True) as client:
        for run in _runs(client, deployment, "PENDING", "RUNNING", "CANCELLING"):
            client.set_flow_run_state(run.id, Crashed(message="Its process was stopped."), force=True)


def _runs(client: Any, deployment: UUID, *states: str) -> list[Any]:
    """The newest in these states, as many as the server gives at once."""
    chosen = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": states}}}
    )
    return list(client.read_flow_runs(flow_run_filter=chosen, sort=FlowRunSort.EXPECTED_START_TIME_DESC))
