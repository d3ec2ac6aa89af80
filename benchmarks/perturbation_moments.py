"""Pruned moments at orders 2 and 3, and HP-filtered ones at order 1, against Dynare's on public files."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._stoch_simul import DSGE_MOD, after_loading, public_folder
from macrosweep.api.solution import solve

LIMIT = 1e-6
FILES = (
    "Aguiar_Gopinath_2007/Aguiar_Gopinath_2007.mod",
    "Caldara_et_al_2012/Caldara_et_al_2012.mod",
    "Collard_2001/Collard_2001_example1.mod",
    "Faia_2008/Faia_2008.mod",
    "Gali_2008/Gali_2008_chapter_2.mod",
    "Jermann_1998/Jermann_1998.mod",
    "RBC_baseline/RBC_baseline.mod",
    "RBC_baseline_welfare/RBC_baseline_welfare.mod",
    "RBC_capitalstock_shock/RBC_capitalstock_shock.mod",
    "RBC_state_dependent_GIRF/RBC_state_dependent_GIRF.mod",
    "Sims_2012/Sims_2012_RBC.mod",
    "SGU_2004/SGU_2004.mod",
)
CASES = {"linear": "filtered", "second_order": "ergodic", "third_order": "ergodic"}
_COMMANDS = """
options_.pruning = 1;
for order = 1:3
  options_.order = order; options_.hp_filter = 1600 * (order == 1); options_.k_order_solver = order == 3;
  [info, oo_] = stoch_simul(M_, options_, oo_, {});
  answer.mean{order} = oo_.mean; answer.variance{order} = diag(oo_.var);
end
"""


def dynare_moments(path: Path) -> dict[str, Any]:
    return after_loading(path, _COMMANDS, order=3)


def gaps(path: Path, theirs: dict[str, Any]) -> list[float]:
    """The largest relative gap in a mean or a variance, for each of `CASES`."""
    found = []
    for order, (method, array) in enumerate(CASES.items()):
        solution = solve(str(path), method, output={"include": [array]}, simulation={"hp_lambda": 1600.0})
        ours = solution.to_dataset()[array].sel(variable=theirs["names"])
        mean, variance = (np.array(theirs[name][order], dtype=float) for name in ("mean", "variance"))
        # Dynare reports variances below 1e-12 as zero, and the mean before filtering.
        gap = np.abs(ours.sel(moment="std").values ** 2 - variance) / np.maximum(variance, 1e-12 / LIMIT)
        if array == "ergodic":
            size = np.maximum(np.abs(mean), np.sqrt(np.maximum(variance, 1e-12)))
            gap = np.maximum(gap, np.abs(ours.sel(moment="mean").values - mean) / size)
        found.append(float(np.where(np.isnan(variance) & ours.sel(moment="std").isnull(), 0, gap).max()))
    return found


def main() -> int:
    folder, worst = public_folder() / DSGE_MOD, []
    print(f"  {'Largest relative gap':<36}{'order 1, HP':>12}{'order 2':>12}{'order 3':>12}")
    for path in (folder / each for each in FILES):
        found = gaps(path, dynare_moments(path))
        print(f"  {path.name:<36}" + "".join(f"{each:12.1e}" for each in found), flush=True)
        worst += found
    return int(not np.max(worst) <= LIMIT)
