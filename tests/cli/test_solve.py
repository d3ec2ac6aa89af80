import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from macrosweep.cli.app import build_app
from macrosweep.solvers.registry import builtin_model

EXAMPLE = Path(__file__).parents[2] / "examples" / "rbc_labour.py"


def macrosweep(*arguments):
    return CliRunner().invoke(build_app(), arguments, catch_exceptions=False)


def modules_loaded_by(*arguments):
    program = "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
    program += "import macrosweep.cli as c; c.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_solve_prints_the_reference_values():
    result = macrosweep("solve", "rbc")
    assert result.exit_code == 0
    ergodic = result.stdout.partition("ergodic")[2]
    row = next(line.split() for line in ergodic.splitlines() if line.startswith("k "))
    assert [float(cell) for cell in row[1:3]] == pytest.approx([28.349878, 0.2712], rel=1e-3)


def test_solve_takes_numbers_words_switches_lists_and_settings():
    chain = ["shock_values=[0.99, 1.01]", "shock_transition=[[0.9,0.1],[0.1,0.9]]"]
    values = ["bargaining_weight=hosios", "cap_filling_rate=False", "benefit=.9", "include=ergodic", *chain]
    point = json.loads(
        macrosweep("solve", "dmp", *values, "solver.nodes=9", "method=newton", "--json").stdout
    )
    assert point["status"] == "ok" and "cycle" not in point and point["nodes"] >= 9
    assert [point["parameters"][name] for name in ("bargaining_weight", "cap_filling_rate", "benefit")] == [
        0.3,
        0,
        0.9,
    ]
    assert point["ergodic"]["z"]["autocorrelation"] == pytest.approx(0.8)


def test_a_point_without_a_solution_exits_1_and_prints_no_numbers():
    result = macrosweep("solve", "dmp", "benefit=1.5")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "no_steady_state" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dnp"], "Did you mean 'dmp'"),
        (["dmp", "sigma=1"], "ces_sigma"),
        (["dmp", "benefit"], "is not NAME=VALUE"),
        (["dmp", "benefit=nan"], "NaN"),
        (["dmp", "benefit=0,9"], "must be a finite number"),
        (["dmp", "benefit=0.9", "benefit=0.8"], "twice"),
        (["dmp", "simulaton.seed=1"], "Did you mean 'simulation'"),
    ],
)
def test_bad_input_exits_2_with_one_message(arguments, message):
    result = macrosweep("solve", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1


def test_models_lists_each_parameter_with_its_default_and_bounds():
    printed = macrosweep("models", "dmp").stdout
    rows = {line.split()[0]: line for line in reversed(printed.splitlines()) if line.strip()}
    for parameter in builtin_model("dmp").parameters:
        assert parameter.meaning in rows[parameter.name]
    assert rows["separation_rate"].split()[1:4] == ["0.0326", "(0,", "1)"]
    assert "vacancy_cost / steady_unemployment" in printed
    assert all(f"{name} (" in macrosweep("models").stdout for name in ("dmp", "dmp_lee", "rbc", "aiyagari"))


def test_users_text_stays_text(tmp_path):
    source = EXAMPLE.read_text(encoding="utf-8").replace('"ψ"', r'"[/red] \x1b]0;title\x07 :smile:"')
    (tmp_path / "m.py").write_text(source, encoding="utf-8")
    assert r"[/red] \x1b]0;title\x07 :smile:" in macrosweep("models", f"{tmp_path}/m.py:RbcLabour").stdout
    assert r"[bold]\x1b[2J" in macrosweep("solve", "[bold]\x1b[2J.py:M").stderr


def test_help_and_solve_load_only_what_they_need():
    pipeline = {"xarray", "pandas", "zarr", "prefect", "distributed", "matplotlib"}
    assert not modules_loaded_by("--help") & (pipeline | {"numpy", "pydantic", "rich"})
    assert not modules_loaded_by("solve", "dmp") & (pipeline | {"scipy.stats", "scipy.optimize"})
