"""Models with binding constraints, on one core, beside dolo."""

from functools import partial

import numpy as np

from benchmarks.comparison import best_time, chain_of, report, require, time_dolo
from benchmarks.hard_grid import SPEC
from macrosweep.api.solution import solve
from macrosweep.schema import Status
from macrosweep.sweeps.evaluate import evaluate, spec_layout
from macrosweep.sweeps.load import load_spec

# About a third of them escalate.
SAMPLE, BLOCK = 300, 30
# From Lee (2025), Global Nonlinear Solutions in Sequence Space.
IRREVERSIBLE = {
    "investment_floor": 0.975,
    "discount_factor": 0.96,
    "depreciation": 0.1,
    "risk_aversion": 2.0,
    "shock_states": 7,
    "shock_method": "tauchen",
    "shock_scale": "log",
    "shock_persistence": 0.9,
    "shock_sd": 0.013,
}


def hard_grid() -> None:
    """Failures and statistics are included. dolo solves a smooth model, so it is a yardstick, not a peer."""
    spec = load_spec(SPEC)
    print(f"dmp, {SAMPLE} random points of the {spec.space.size:,} in {SPEC.name}")
    smooth = solve("dmp_lee", output={"include": ["policy"]})
    dolo, gap = time_dolo("dmp_lee", smooth, chain_of(smooth))
    require("largest relative gap to dolo's policy for dmp_lee", gap, 1e-5)

    points = np.random.default_rng(0).choice(spec.space.size, SAMPLE, replace=False)
    # A machine's speed drifts within seconds, so each block, about as long as dolo's solve, is timed apart.
    blocks = np.array_split(points, SAMPLE // BLOCK)
    seconds = sum(best_time(partial(evaluate, spec, block)) for block in blocks)
    arrays = evaluate(spec, points)

    solvable = np.sum(arrays["status"] != Status.NO_STEADY_STATE)
    ways = spec_layout(spec).arrays["solved_by"].flags
    hard = solvable - np.sum(arrays["solved_by"] == ways.index("chebyshev"))
    print(
        f"  {solvable} have a steady state, {np.sum(arrays['status'] == Status.OK)} are ok, {hard} escalated"
    )
    report("average point", seconds / solvable, "dolo, smooth", dolo, goal=1)
    report("all time, by escalated point", seconds / max(hard, 1), "dolo, smooth", dolo, goal=8)


def irreversible_investment() -> None:
    print("rbc with irreversible investment, which dolo gets as a complementarity")
    ours = solve("rbc", output={"include": ["policy"], "policy_points": 201}, **IRREVERSIBLE)
    require("our largest Euler error", ours.euler_error, 1.4e-4)
    floor = IRREVERSIBLE["investment_floor"] * ours.steady_state["i"]
    chain = chain_of(ours, **IRREVERSIBLE)
    dolo, gap = time_dolo("irreversible", ours, chain, floor=floor, mu=0.0)
    require("largest relative gap to dolo's investment", gap, 1e-4)
    seconds = best_time(lambda: solve("rbc", output={"include": []}, **IRREVERSIBLE))
    report("solve", seconds, "dolo", dolo, goal=1)


def main() -> None:
    irreversible_investment()
    hard_grid()


if __name__ == "__main__":
    main()
