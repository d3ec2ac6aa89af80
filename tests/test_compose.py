"""No Docker engine is needed: the file is validated, and its services' commands run as processes."""

import glob
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

import macrosweep
from tests.pipeline_tools import background, free_port, wait_for

ROOT = Path(__file__).parents[1]


def test_ports_are_on_loopback_and_every_service_has_a_health_check_and_no_root():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert all(service["healthcheck"]["test"] for service in services.values())
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert re.findall(r"(?m)^USER (\S+)", (ROOT / "Dockerfile").read_text()) == ["macrosweep"]


def test_no_two_services_build_under_one_name():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    names = [service.get("image", name) for name, service in services.items() if "build" in service]
    assert len(set(names)) == len(names) == 4


def on_loopback(services, folders):
    """The services with this machine's addresses and folders, and a free port for each of theirs."""
    text = yaml.safe_dump(services, width=1000)
    text = re.sub(rf"(?<=[/@])({'|'.join(services)})(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
    ports = {port: str(free_port()) for port in ("5432", "4200", "8786", "8787", "8788", "8080")}
    text = re.sub(rf"\b({'|'.join(ports)})\b", lambda found: ports[found[0]], text)
    text = re.sub(r"(?<=[ =])/(results|specs)(?=/)", lambda found: str(folders[found[1]]), text)
    return yaml.safe_load(text), ports["5432"]


def postgres(stack, service, port, log):
    """What the image does with its environment, from Debian's binaries."""
    binaries = Path(glob.glob("/usr/lib/postgresql/*/bin")[-1])
    home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    settings = service["environment"]
    (home / "password").write_text(settings["POSTGRES_PASSWORD"])
    shutil.chown(home, "postgres")
    user = {"user": "postgres", "cwd": home}
    initdb = [
        binaries / "initdb",
        "-U",
        settings["POSTGRES_USER"],
        "--pwfile=password",
        "--auth-host=scram-sha-256",
    ]
    subprocess.run([*initdb, "-E", "UTF8", "data"], check=True, capture_output=True, **user)
    create = f"CREATE DATABASE {settings['POSTGRES_DB']}"
    single = [binaries / "postgres", "--single", "-D", "data", "postgres"]
    subprocess.run(single, input=create.encode(), check=True, capture_output=True, **user)
    server = (binaries / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", home)
    process = stack.enter_context(background(*server, log=log, **user))
    stack.callback(lambda: (process.terminate(), process.wait(30)))
    return process


@pytest.mark.slow
def test_the_services_run_a_scheduled_sweep(tmp_path, monkeypatch):
    if os.geteuid() or not (shutil.which("docker-compose") and glob.glob("/usr/lib/postgresql/*/bin")):
        pytest.skip("needs root, and Debian's docker-compose and postgresql")
    choices = {"POSTGRES_PASSWORD": "dummy123", "SPEC": "rbc", "CRON": "* * * * *"}
    resolved = subprocess.check_output(["docker-compose", "config"], cwd=ROOT, env=os.environ | choices)
    folders = {"results": tmp_path / "results", "specs": ROOT / "examples"}
    services, database_port = on_loopback(yaml.safe_load(resolved)["services"], folders)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    order = ("postgres", "prefect", "scheduler", "worker", "schedule")
    assert set(order) == set(services)

    with ExitStack() as stack:
        for name in order:
            service, log = services[name], tmp_path / f"{name}.log"
            assert set(service.get("depends_on", ())) <= set(order[: order.index(name)])
            if name == "postgres":
                process = postgres(stack, service, database_port, log)
            else:
                environment = {key: str(value) for key, value in service.get("environment", {}).items()}
                process = stack.enter_context(background(*service["command"], log=log, env=environment))

            def is_healthy(check=service["healthcheck"]["test"][1:], process=process, log=log):
                assert process.poll() is None, log.read_text()
                return subprocess.run(list(map(str, check)), capture_output=True).returncode == 0

            wait_for(is_healthy)
        wait_for((folders["results"] / "rbc" / "latest").exists, 300)
        assert (macrosweep.open_sweep(folders["results"] / "rbc").status == 1).all()
        url = services["prefect"]["environment"]["PREFECT_SERVER_DATABASE_CONNECTION_URL"].replace(
            "+asyncpg", ""
        )
        query = ["psql", url, "-Atc", "select state_name from flow_run"]
        wait_for(lambda: b"Completed" in subprocess.check_output(query))
