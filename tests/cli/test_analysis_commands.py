import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from macrosweep.cli.app import build_app
from tests.solved_sweeps import ODD_NAMES, sweep_folder

VOTERS = """
policy = "benefit"
[groups.workers]
utility = "ergodic.w.mean"
[groups."[bold]owners"]
utility = "-benefit"
size = 0.01
"""


@pytest.fixture
def command(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "voters.toml").write_text(VOTERS)

    def invoke(name, kind, *arguments):
        folder = str(sweep_folder(kind, tmp_path_factory))
        return CliRunner().invoke(build_app(), [name, folder, *arguments], catch_exceptions=False)

    return invoke


@pytest.mark.parametrize(
    ("arguments", "code", "phrase"),
    [
        (
            ["ergodic.u.mean > 0"],
            0,
            "holds: true at 20 of 20 solved points (100%); 5 unsolved and not tested",
        ),
        (["ergodic.u.mean > 0", "--strict"], 1, "undecided"),
        (["ergodic.u.mean > 0", "--strict", "--at", "benefit=0.8", "--at", "benefit=0.9"], 0, "10 of 10"),
        (
            ["benefit > 0.87", "--baseline", "ces_sigma=4"],
            1,
            "nearest failure: benefit = 0.85, ces_sigma = 4",
        ),
        ([], 1, "calm: cycle.u.std < 0.05"),
    ],
)
def test_check_exits_by_the_verdict(command, arguments, code, phrase):
    result = command("check", "grid", *arguments)
    assert result.exit_code == code and phrase in result.stdout


def test_check_prints_names_as_text_and_json(command):
    assert f"case = {ODD_NAMES[1]}" in command("check", "cases_by_words", "capital_share < 0.33").stdout
    found = json.loads(command("check", "grid", "--json").stdout)
    assert [each["verdict"] for each in found.values()] == ["holds", "fails"]


@pytest.mark.parametrize(
    ("kind", "phrase"),
    [
        ("grid", "central difference"),
        ("sobol", "95% interval"),
        ("cases_by_words", "exact"),
        ("one_point", "one point"),
    ],
)
def test_sensitivity(command, kind, phrase):
    result = command("sensitivity", kind, "steady_state.c")
    assert result.exit_code == 0 and phrase in result.stdout


def test_vote(command):
    one = command("vote", "grid", "voters.toml", "--at", "ces_sigma=1", "--rival", "0.8").stdout
    assert "Equilibrium platform: benefit = 0.92" in one and "Candidate b offers 0.8" in one
    assert "[bold]owners" in one and "not on offer" in one and "a better one may lie beyond" in one
    many = command("vote", "grid", "voters.toml", "--density", "[bold]owners=500").stdout
    assert [line.split()[1] for line in many.splitlines()[3:8]] == ["0.8"] * 5


def test_export_and_report(command, tmp_path):
    result = command("export", "grid", "out/a.csv", "cycle.u.std", "--solved", "--at", "ces_sigma=1")
    assert "4 ok; 1 unsolved left out" in result.stdout
    assert pd.read_csv(tmp_path / "out/a.csv").benefit.tolist() == [0.8, 0.85, 0.9, 0.92]
    command(
        "report",
        "one_point",
        "-o",
        "a.html",
        "--claim",
        "steady_state.k > 0",
        "--statistic",
        "steady_state.y",
    )
    assert "holds: true at 1 of 1" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "one_point"], "no [checks]"),
        (["check", "grid", "cycle.u.skew > 0"], "Did you mean 'skewness'"),
        (["check", "grid", "--at", "benefit"], "takes NAME=VALUE"),
        (["check", "grid", "--baseline", "benefit=high"], "takes a number"),
        (["check", "grid", "--run", "7"], "no run"),
        (["sensitivity", "grid", "benefit > 1"], "expected a number"),
        (["vote", "grid", "missing.toml"], "missing.toml"),
        (["vote", "grid", "voters.toml", "--density", "worker=2"], "Did you mean 'workers'"),
        (["vote", "grid", "voters.toml", "--density", "workers=nan"], "groups.workers.density"),
        (["vote", "one_point", "voters.toml"], "no axis 'benefit'"),
        (["report", "grid", "-o", "."], "is a folder"),
    ],
)
def test_bad_input_exits_2(command, arguments, message):
    result = command(*arguments)
    assert result.exit_code == 2 and message in result.stderr
