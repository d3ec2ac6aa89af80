"""A 500-point sweep refitted to BRT's three targets, beside the same sweep solved once."""

import time
from typing import Any

import numpy as np

from macrosweep.schema import Status
from macrosweep.sweeps.evaluate import evaluate
from macrosweep.sweeps.load import load_spec

MOST_PLAIN_SOLVES = 25
PLAIN = {
    "model": "dmp",
    "parameters": {"cap_filling_rate": False},
    "grid": {
        "matching_elasticity": {"start": 0.3, "stop": 0.7, "num": 25},
        "ces_sigma": {"start": 0.5, "stop": 5, "num": 20, "scale": "log"},
    },
    "simulation": {"shocks": "continuous", "detrend": "mean"},
}
CALIBRATE = {
    "free": ["vacancy_cost", "benefit", "bargaining_weight"],
    "targets": {"ergodic.u.mean": 0.0589, "cycle.u.std": 0.1179, "slope.w.z": 0.47},
}


def seconds_a_point(table: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    spec = load_spec(table)
    evaluate(spec, [0])  # Loads the compiled code.
    start = time.process_time()
    results = evaluate(spec, np.arange(spec.space.size))
    seconds = time.process_time() - start
    if failed := int((results["status"] != Status.OK).sum()):
        raise SystemExit(f"{failed} points are not ok, so their time would mean nothing.")
    return seconds / spec.space.size, results


def main() -> None:
    plain, _ = seconds_a_point(PLAIN)
    refitted, results = seconds_a_point(PLAIN | {"calibrate": CALIBRATE})
    print(f"plain     {1e3 * plain:7.2f} ms a point")
    print(
        f"refitted  {1e3 * refitted:7.2f} ms a point, largest gap {np.abs(results['target_gap']).max():.1e}"
    )
    print(f"ratio     {refitted / plain:7.1f} plain solves a point (goal: at most {MOST_PLAIN_SOLVES})")
