"""A sweep of a Dynare file, against editing the file and running Dynare afresh at each point.

BENCH_POINTS sets the random points for each file (20).
"""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks._stoch_simul import DSGE_MOD, MMB, after_loading, public_folder
from benchmarks._sweeps import setting
from macrosweep.sweeps.evaluate import Evaluator
from macrosweep.sweeps.load import load_spec

LIMIT = 1e-6
# Other parameters derive from these: by assignments, in `steady_state_model`, or in a `_steadystate.m`.
RANGES = {
    f"{MMB}/US_SW07/US_SW07_rep/US_SW07_rep.mod": {
        "calfa": [0.15, 0.3],
        "csigma": [1.1, 2],
        "ctou": [0.02, 0.03],
    },
    f"{DSGE_MOD}/RBC_baseline/RBC_baseline.mod": {"alpha": [0.3, 0.4], "k_y": [9, 12], "sigma": [0.5, 3]},
    f"{DSGE_MOD}/Chari_et_al_2007/Chari_et_al_2007.mod": {"theta": [0.3, 0.4], "rho_zz": [0.978, 0.98]},
}
_COMMANDS = """
options_.order = 1;
[info, oo_] = stoch_simul(M_, options_, oo_, {});
answer.numbers = [oo_.dr.ys(1:M_.orig_endo_nbr); diag(oo_.var); M_.params];
"""


def afresh(path: Path, values: dict[str, float]) -> np.ndarray:
    """Dynare's steady state, variances and parameters, with the assignments rewritten."""
    text = path.read_text(encoding="latin-1")
    for name, value in values.items():
        text, count = re.subn(rf"(?m)^\s*{name}\s*=[^;]*;", f"{name} = {value!r};", text)
        assert count == 1, f"{name} has {count} assignments"
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(path.parent, Path(folder, "edited")), path.name)
        copy.write_text(text, encoding="latin-1")
        return np.array(after_loading(copy, _COMMANDS)["numbers"], dtype=float)


def largest_gap(path: Path, ranges: dict[str, list[float]], points: int) -> tuple[float, int]:
    """Returns the largest relative gap, and how many other parameters moved."""
    design = {"kind": "latin_hypercube", "samples": points, "ranges": ranges}
    tables = {"solver": {"method": "linear"}, "output": {"include": ["ergodic"]}}
    spec = load_spec({"model": str(path), "design": design, **tables})
    evaluator = Evaluator(spec)
    arrays = evaluator.evaluate(range(points))
    deviations = arrays["ergodic"][..., evaluator.layout.coords["moment"].values.index("std")]
    ours = np.hstack([arrays["steady_state"], deviations**2, arrays["parameters"]])
    columns = spec.space.varying
    theirs = np.array([afresh(path, {name: columns[name][row] for name in ranges}) for row in range(points)])
    # Ours go on to stderr_* and corr_*.
    ours = ours[:, : theirs.shape[1]]
    gaps = np.where(
        np.isnan(ours) & np.isnan(theirs), 0, np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1e-6)
    )
    return float(gaps.max()), int((np.ptp(arrays["parameters"], axis=0) > 0).sum()) - len(ranges)


def main() -> int:
    folder, points, worst = public_folder(), setting("BENCH_POINTS", 20), []
    for name, ranges in RANGES.items():
        gap, moved = largest_gap(folder / name, ranges, points)
        print(
            f"{Path(name).name}: {points} points move {moved} derived parameters; largest gap {gap:.1e}",
            flush=True,
        )
        worst.append(gap)
    return int(not np.max(worst) <= LIMIT)
