import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import macrosweep
from macrosweep.sweeps.load import load_spec
from tests.pipeline_tools import COMMAND, free_port

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = ("--no-prefect", "--workers", "1")


def test_the_summary_and_the_exit_codes_follow_the_statuses(probe, command):
    checks = {"capital": "steady_state.k > 0", "absurd": "steady_state.k < 0"}
    spec = probe.write(probe.spec(grid={"depreciation": [0.1, 0.2, 3]}, checks=checks))
    result = command("run", spec, "--out", probe.out, *QUICK)
    assert result.exit_code == 0
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert "ok 2 66.6%" in lines
    assert "invalid 1 33.3% e.g. at depreciation=3.0: depreciation must lie in (0, 1], not 3" in lines
    assert lines[lines.index("Check absurd: steady_state.k < 0") + 1].startswith("fails")
    session = {}
    exec(lines[-1].removeprefix("Open it: "), session)
    assert session["ds"].status.values.tolist() == [1, 1, 4]
    assert f"Store: {session['ds'].encoding['source']}" in lines

    strict = command("run", spec, "--out", probe.out, "--strict")
    assert (strict.exit_code, "1 point did not end ok" in strict.stderr) == (1, True)
    shown = command("show", probe.out).stdout
    assert "depreciation (3): 0.1, 0.2, 3" in shown
    assert "Check absurd" in shown

    hopeless = command("run", probe.write(probe.spec(grid={"depreciation": [3]})), "--out", probe.out, *QUICK)
    assert (hopeless.exit_code, "No point is ok" in hopeless.stderr) == (1, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", "0"], "workers must be"),
        (["--workers", "1", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        (["--scheduler", "nonsense"], "must be an address"),
        (["--point-timeout", "nan"], "point timeout must be"),
        (["--out", "spec.toml/below"], "is not a folder"),
        (["--out", "nosuchkind://bucket"], "not a kind of storage"),
    ],
)
def test_bad_options_are_refused_with_nothing_written(probe, command, monkeypatch, options, message):
    monkeypatch.chdir(probe.home)
    spec = probe.write(probe.spec())
    before = set(probe.home.rglob("*"))
    result = command("run", spec, *options)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert set(probe.home.rglob("*")) == before


def test_a_dry_run_estimates_and_writes_nothing(probe, command):
    result = command("run", probe.write(probe.spec(50, 40)), "--out", probe.out, "--dry-run")
    for text in ("2,000 points", "capital_share (50): 0.2, 0.204", "Estimated time", "Estimated size"):
        assert text in result.stdout
    assert len(probe.solved()) == 128
    assert not probe.out.exists()


def test_a_prefect_server_that_does_not_answer_is_named(probe, command, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://me:hunter22@127.0.0.1:{free_port()}/api")
    result = command("run", probe.write(probe.spec()), "--out", probe.out)
    assert (result.exit_code, "does not answer" in result.stderr) == (1, True)
    assert "hunter22" not in result.output


def test_a_terminal_gets_a_bar_with_the_rate_and_the_time_left(probe):
    probe.order(pause=0.2)
    reader, terminal = pty.openpty()
    arguments = ["run", probe.write(probe.spec(8, 1)), "--out", probe.out, "--block-size", "1", *QUICK]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen([*COMMAND, *arguments], stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        screen = b""
        with suppress(OSError):
            while data := os.read(reader, 4096):
                screen += data
    os.close(reader)
    assert any("━" in line and "/s" in line and "left" in line for line in screen.decode().split("\r"))


def test_the_matching_example_has_thousands_of_points():
    assert load_spec(EXAMPLES / "matching.toml").space.size >= 2000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["matching", "rbc"])
def test_the_examples_run(name, tmp_path, command):
    assert command("run", EXAMPLES / f"{name}.toml", "--out", tmp_path, "--strict").exit_code == 0
    assert '"fails"' not in macrosweep.open_sweep(tmp_path).attrs["checks"]
