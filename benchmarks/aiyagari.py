"""The Aiyagari economy's stationary equilibrium, on one core, beside sequence-jacobian.

The peer gets our chain and our final asset grid, its standard household block at its default tolerances,
and Brent's method on r between 3% and just under 1/β − 1. Our time includes finding that grid, and
refining the policy's own nodes to the tolerance.
"""

from benchmarks.comparison import REPEATS, best_time, report, require
from benchmarks.peers import peer_python, run_peer
from macrosweep.api.solution import solve


def main() -> None:
    ours = solve("aiyagari")
    equilibrium, p = ours._solved.equilibrium, ours.parameters
    economy, grid = equilibrium.economy, equilibrium.distribution.grid
    print(f"aiyagari, {len(economy.levels)} income states x {len(grid)} asset levels")
    task = {
        "calibration": {
            "beta": p["discount_factor"],
            "eis": 1 / p["risk_aversion"],
            "alpha": p["capital_share"],
            "delta": p["depreciation"],
            "L": economy.p.labor,
        },
        "levels": economy.levels,
        "transition": economy.transition,
        "grid": grid,
        "bracket": [0.03, 1 / p["discount_factor"] - 1 - 1e-3],
        # About what our own market tolerance leaves in r.
        "xtol": 1e-8,
        "repeats": REPEATS,
    }
    peer = peer_python("sequence-jacobian", "sequence-jacobian", "numpy", "scipy", "numba")
    theirs = run_peer(peer, "time_sequence_jacobian.py", task)
    require("gap in r", abs(theirs["r"] - ours.steady_state["r"]), 1e-6)
    require("relative gap in K", abs(theirs["k"] / ours.steady_state["k"] - 1), 1e-5)
    seconds = best_time(lambda: solve("aiyagari"))
    report("solve", seconds, "sequence-jacobian", min(theirs["seconds"]), goal=1)


if __name__ == "__main__":
    main()
