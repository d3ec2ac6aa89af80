"""The share of dmp_capital's example grid that is ok, and a point's cost beside dolo's on dmp_lee.

BENCH_POINTS of the grid's 10,000 points (200) are drawn at random, and solved with the default statistics.
"""

import resource
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks._sweeps import setting
from benchmarks.comparison import chain_of, report, time_dolo
from macrosweep.api.solution import solve
from macrosweep.schema import Status
from macrosweep.sweeps.evaluate import evaluate
from macrosweep.sweeps.load import load_spec

GRID = Path(__file__).parents[1] / "examples" / "matching_with_capital.toml"


def main() -> None:
    spec = load_spec(GRID)
    points = np.sort(np.random.default_rng(0).permutation(spec.space.size)[: setting("BENCH_POINTS", 200)])
    evaluate(spec, points[:1])
    start = time.perf_counter()
    arrays = evaluate(spec, points)
    seconds, is_ok = (time.perf_counter() - start) / len(points), arrays["status"] == Status.OK
    print(f"{is_ok.sum():,} of {len(points):,} points are ok ({is_ok.mean():.1%}; the goal is 97%)")
    for reason, count in Counter(arrays["reason"][~is_ok]).most_common():
        print(f"  {count:5}  {reason}")
    print(f"  median of the mean Euler errors: {np.median(arrays['mean_euler_error'][is_ok]):.1e}")
    print(f"  peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    one_state = solve("dmp_lee", output={"include": ["policy"]})
    dolo, _ = time_dolo("dmp_lee", one_state, chain_of(one_state))
    report("a point, with statistics", seconds, "dolo on dmp_lee", dolo, goal=1)


if __name__ == "__main__":
    main()
