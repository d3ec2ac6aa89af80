"""The global method beside dolo on a model with capital and employment, and up to 20 states."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.comparison import relative_gap, report, require, time_block
from benchmarks.peers import SCRIPTS, peer_python, run_peer
from macrosweep.api.solution import solve
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.shocks import markov_chain, shock_parameters

COUNTRIES = str(Path(__file__).parents[1] / "examples" / "countries.mod")
SEARCH = str(SCRIPTS / "search_capital.mod")
# dolo's default number of nodes for each state, and a usual chain.
NODES, SHOCK_STATES = 20, 7
CALIBRATIONS = {
    "quarterly": {"rho": 0.95, "stderr_e": 0.007},
    "monthly": {
        "rho": 0.983,
        "stderr_e": 0.004,
        "beta": 0.9967,
        "delta": 0.0083,
        "s": 0.033,
        "phi": 0.4,
        "kappa": 5.0,
    },
}
NO_STATISTICS = {"include": []}


def beside_dolo(given: dict[str, float]) -> None:
    """Both policies are compared with a much tighter solve of ours, which dolo's own gap then confirms."""
    ours, tight = (
        solve(SEARCH, "newton", solver={"tolerance": each}, output=NO_STATISTICS, **given)
        for each in (None, 1e-6)
    )
    declared = shock_parameters(
        shock_persistence=given["rho"],
        shock_sd=given["stderr_e"],
        shock_states=SHOCK_STATES,
        shock_scale="log",
    )
    chain = markov_chain(
        Values(**{p.name: np.full(1, p.default) if type(p.default) is float else p.default for p in declared})
    )
    path = tight.simulate({"e": given["stderr_e"] * np.random.default_rng(0).standard_normal(10_000)})
    states, shocks = {name: path[name].values for name in ("k", "n")}, np.log(chain.levels[0])
    numbers = {name: value for name, value in ours.parameters.items() if name not in ("rho", "stderr_e")}
    task = {
        "model": "search_capital",
        "calibration": numbers | {name: ours.steady_state[name] for name in ("z", "k", "n", "theta", "i")},
        "levels": shocks,
        "transition": chain.transition[0],
        "states": states,
        "nodes": NODES,
        "repeats": 1,
    }
    answer = run_peer(peer_python("dolo", "dolo", "numpy<2"), "time_dolo.py", task)
    # Each simulated state meets the chain's level that is nearest to the next period's z.
    periods = np.arange(0, len(path.z) - 1, 20)
    nearest = np.abs(path.z.values[periods + 1, None] - shocks).argmin(axis=1)
    at = {name: values[periods] for name, values in states.items()} | {"z": shocks[nearest] / given["rho"]}
    best = tight.policy(at).theta.values
    theirs = relative_gap(np.array(answer["policy"])[nearest, periods], best)
    require("dolo's largest gap in tightness", theirs, 1e-2)
    require("ours", relative_gap(ours.policy(at).theta.values, best), theirs)
    spec = {
        "model": SEARCH,
        "solver": {"method": "newton"},
        "parameters": given,
        "grid": {"xi": {"start": 0.48, "stop": 0.52, "num": 8}},
    }
    seconds, arrays = time_block(spec | {"output": NO_STATISTICS}, write=False)
    require("our largest mean Euler error", arrays["mean_euler_error"].max(), 1e-5)
    report("solve and check", seconds, "dolo", min(answer["seconds"]), goal=100)


def countries(count: int) -> str:
    solve(COUNTRIES, "newton", macros={"countries": 1})
    start = time.process_time()
    solution = solve(COUNTRIES, "newton", macros={"countries": count})
    seconds, arrays = time.process_time() - start, solution.arrays
    return (
        f"  {count:2} countries: {solution.status} at degree {arrays['degree'][0]:.0f}, mean error "
        f"{arrays['mean_euler_error'][0]:.1e}, largest {solution.euler_error:.1e}, {seconds:.2f} s, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )


def main() -> None:
    print("Reading, solving and the default statistics, with the whole process's peak memory")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print(*pool.map(countries, (2, 4, 6, 10)), sep="\n")
    for name, given in CALIBRATIONS.items():
        print(f"Capital and employment, {name}")
        beside_dolo(given)


if __name__ == "__main__":
    main()
