"""Every test runs with a Prefect home of its own, with telemetry off and with no cloud credentials."""

import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _private_environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
        patch.setenv("DO_NOT_TRACK", "1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield


@pytest.fixture(scope="session")
def prefect_api(_private_environment):
    """The URL of a real Prefect server, shared by the session."""
    from macrosweep.flows.orchestration.prefect_server import LocalServer

    with LocalServer(temporary=False) as server:
        yield server.url()


@pytest.fixture
def probe(tmp_path):
    from tests.pipeline_tools import Probe

    return Probe(tmp_path)


@pytest.fixture(scope="session")
def command():
    """Runs the command line in this process."""
    from typer.testing import CliRunner

    from macrosweep.cli.app import build_app

    app = build_app()
    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
