"""A sweep of public .mod files beside Dynare's own loop over stoch_simul, with the same moments."""

import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks._stoch_simul import DSGE_MOD, MMB, after_loading, public_folder
from benchmarks.comparison import best_time, report, require, time_block

RBC = f"{DSGE_MOD}/RBC_baseline/RBC_baseline.mod"
SMETS_WOUTERS = f"{MMB}/US_SW07/US_SW07_rep/US_SW07_rep.mod"
JERMANN = f"{DSGE_MOD}/Jermann_1998/Jermann_1998.mod"
METHODS = ("linear", "second_order", "third_order")
# Dynare gets every variable's mean, variance and first autocorrelation, and is spared all else.
_LOOP = """
options_.order = {order}; options_.pruning = 1; options_.k_order_solver = {order} == 3;
options_.hp_filter = {hp_lambda}; options_.nocorr = 1;
answer.seconds = Inf;
for trial = 1:3
  tic;
  for value = linspace({low}, {high}, 4)
    set_param_value('{parameter}', value);
    [info, oo_] = stoch_simul(M_, options_, oo_, {{}});
  end
  answer.seconds = min(answer.seconds, toc / 4);
end
answer.variance = diag(oo_.var);
"""
_FIRST_POINT = """
import sys, time, macrosweep
for path in sys.argv[1:]:
    start = time.perf_counter()
    assert macrosweep.solve(path, output={"include": ["ergodic"]}).ok
print(time.perf_counter() - start)
"""


class Case(NamedTuple):
    label: str
    file: str
    order: int
    hp_lambda: int
    parameter: str
    low: float
    high: float
    points: int
    goal: float


CASES = (
    Case("RBC_baseline", RBC, 1, 0, "rhoz", 0.8, 0.98, 2000, 50),
    Case("RBC_baseline, HP filter", RBC, 1, 1600, "rhoz", 0.8, 0.98, 2000, 50),
    Case("Smets and Wouters (2007)", SMETS_WOUTERS, 1, 0, "crpi", 1.5, 2.5, 300, 8),
    Case("Jermann (1998), order 2", JERMANN, 2, 0, "rho", 0.9, 0.99, 1000, 30),
    Case("Jermann (1998), order 3", JERMANN, 3, 0, "rho", 0.9, 0.99, 300, 30),
)


def time_sweep(path: Path, case: Case) -> tuple[float, np.ndarray]:
    """Seconds a point, with the Euler error and storing the block, and the last point's variances."""
    array = "filtered" if case.hp_lambda else "ergodic"
    table = {
        "model": str(path),
        "grid": {case.parameter: np.linspace(case.low, case.high, case.points).tolist()},
        "solver": {"method": METHODS[case.order - 1]},
        "output": {"include": [array]},
    }
    seconds, arrays = time_block(table, write=True)
    return seconds, arrays[array][-1, :, 1] ** 2


def time_first_point(path: Path, other: Path) -> None:
    """Report the time from reading a file to its moments: in a new process, and after another file."""
    command = [sys.executable, "-W", "ignore", "-c", _FIRST_POINT]
    cold = best_time(lambda: subprocess.run([*command, path], check=True, capture_output=True), repeats=2)
    warm = float(subprocess.run([*command, other, path], check=True, capture_output=True).stdout)
    start = time.perf_counter()
    inside = after_loading(
        path, "[info, oo_] = stoch_simul(M_, options_, oo_, {}); answer.seconds = toc(loading_started);"
    )
    report(f"{path.stem}, new process", cold, "Dynare", time.perf_counter() - start, 1)
    report(f"{path.stem}, running", warm, "Dynare", inside["seconds"], 1)


def main() -> None:
    folder = public_folder()
    for case in CASES:
        path = folder / case.file
        theirs = after_loading(path, _LOOP.format(**case._asdict()), case.order)
        seconds, variance = time_sweep(path, case)
        reference = np.array(theirs["variance"], dtype=float)
        require(
            "gap in a variance", np.nanmax(np.abs(variance - reference) / np.maximum(reference, 1e-6)), 1e-6
        )
        report(case.label, seconds, "Dynare's loop", theirs["seconds"], case.goal)
    print("Reading a file and solving one point, with and without starting Python or Octave:")
    for path, other in ((RBC, JERMANN), (SMETS_WOUTERS, JERMANN), (JERMANN, RBC)):
        time_first_point(folder / path, folder / other)
