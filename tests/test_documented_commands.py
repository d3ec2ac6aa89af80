"""The pages that show a session are run as a reader would run them, and must print what they show."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib as mpl
import pytest
from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def assert_shows(actual, shown):
    """Each line shown is printed, in order. Numbers may differ in their last digits between machines."""
    printed = iter(actual.splitlines())
    for line in (line for line in shown.splitlines() if line != "..."):
        words, numbers = NUMBER.sub("#", line).split(), [float(each) for each in NUMBER.findall(line)]
        assert any(
            NUMBER.sub("#", other).split() == words
            and [float(each) for each in NUMBER.findall(other)] == pytest.approx(numbers, rel=1e-4)
            for other in printed
        ), f"{line!r} is not in:\n{actual}"


def follow(page, command):
    """Returns the number of commands that were run."""
    count = 0
    for lead_in, language, body in BLOCK.findall((ROOT / "docs" / page).read_text("utf-8")):
        file = re.findall(r"`(\w+\.\w+)`", lead_in)
        if language == "toml" and file:
            Path(file[-1]).write_text(body, "utf-8")
        elif language == "latex":
            assert_shows(Path(file[-1]).read_text("utf-8"), body)
        elif language == "python":
            Path("snippet.py").write_text(body, "utf-8")
            runpy.run_path("snippet.py")
        elif language == "console":
            for typed, shown in re.findall(r"^\$ macrosweep (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                result = command(*shlex.split(typed))
                assert result.exit_code == int("fails:" in shown), result.output
                assert_shows(result.stdout, shown)
                count += 1
    return count


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    yield
    plt.close("all")


def test_the_tutorial(command):
    assert follow("tutorial.md", command) == 9
    assert Path("skewness.pdf").read_bytes().startswith(b"%PDF")
    assert "true at 59 of 75" in Path("results/skewness/report.html").read_text("utf-8")


def test_the_voting_example(command):
    shutil.copytree(ROOT / "examples", "examples")
    assert follow("voting.md", command) == 3
