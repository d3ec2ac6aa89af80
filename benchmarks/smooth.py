"""Smooth models, per calibration on one core, beside dolo and Dynare.

Our side is a block of 1,024 calibrations around the defaults, each solved from scratch to an Euler error of
at most 1e-8; the accuracy check is always in our time. The peers solve the default calibration, and
so does our lone solve.
"""

from benchmarks import dynare
from benchmarks.comparison import best_time, chain_of, report, require, time_block, time_dolo
from macrosweep.api.solution import solve

TOLERANCE = 1e-8
# A shared machine has slow spells that outlast one side's repeats, so the sides take turns.
ROUNDS = 4
AXES = {
    "dmp_lee": {"bargaining_weight": (0.5, 0.75), "benefit": (0.6, 0.75)},
    "rbc": {"capital_share": (0.28, 0.38), "depreciation": (0.02, 0.03)},
}
# How many times faster than dolo's solve a whole point should be: by default, and with three variables.
GOALS = {"dmp_lee": (300, 600), "rbc": (100, None)}
THREE_VARIABLES = {"dmp_lee": ["u", "v", "theta"], "rbc": ["k", "c", "y"]}


def time_round(name: str, with_dynare: bool) -> dict[str, float]:
    """Seconds for each side's solves."""
    ours = solve(name, solver={"tolerance": TOLERANCE}, output={"include": ["policy"]})
    seconds = {}
    seconds["dolo"], gap = time_dolo(name, ours, chain_of(ours))
    require("largest relative gap to dolo's policy", gap, 1e-5)
    if with_dynare:
        seconds["stoch_simul"], seconds["resol"], gap = dynare.time_dynare(name)
        require("relative gap to Dynare's steady state and slope", gap, 1e-5)
    seconds["lone"] = best_time(lambda: solve(name, output={"include": []}), repeats=100)

    grid = {axis: {"start": low, "stop": high, "num": 32} for axis, (low, high) in AXES[name].items()}
    spec = {"model": name, "grid": grid, "solver": {"tolerance": TOLERANCE}}
    seconds["solve"], arrays = time_block(spec | {"output": {"include": []}}, write=False)
    require("our largest Euler error", arrays["euler_error"].max(), TOLERANCE)
    seconds["ergodic"], _ = time_block(spec | {"output": {"include": ["ergodic"]}}, write=True)
    seconds["whole"], _ = time_block(spec, write=True)
    seconds["three"], _ = time_block(spec | {"output": {"variables": THREE_VARIABLES[name]}}, write=True)
    return seconds


def compare(name: str, with_dynare: bool) -> None:
    print(name)
    rounds = [time_round(name, with_dynare) for _ in range(ROUNDS)]
    best = {what: min(seconds[what] for seconds in rounds) for what in rounds[0]}

    report("solve", best["solve"], "dolo", best["dolo"], goal=700)
    if with_dynare:
        report("solve", best["solve"], "Dynare stoch_simul", best["stoch_simul"], goal=20)
        report("solve", best["solve"], "Dynare resol alone", best["resol"])
        report("a lone solve", best["lone"], "Dynare stoch_simul", best["stoch_simul"], goal=1)
    report("with ergodic and the write", best["ergodic"], "dolo", best["dolo"], goal=150)
    report("with defaults and the write", best["whole"], "dolo", best["dolo"], goal=GOALS[name][0])
    report("the same, for three variables", best["three"], "dolo", best["dolo"], goal=GOALS[name][1])


def main() -> None:
    with_dynare = dynare.ensure_installed()
    for name in AXES:
        compare(name, with_dynare)


if __name__ == "__main__":
    main()
