"""Time sequence-jacobian's steady state of the Aiyagari economy. Runs in its own environment."""

# sequence-jacobian reads each block's inputs and outputs from its source.
# ruff: noqa: ANN001, ANN201

import json
import sys
import time
from pathlib import Path

import numpy as np
from sequence_jacobian import create_model, hetblocks, simple

question, answer = map(Path, sys.argv[1:])
task = json.loads(question.read_text())


def earnings(w, e_grid):
    y = w * e_grid
    return y


@simple
def firm(r, L, alpha, delta):
    K = L * (alpha / (r + delta)) ** (1 / (1 - alpha))
    w = (1 - alpha) * (K / L) ** alpha
    return K, w


@simple
def market(A, K):
    excess = A - K
    return excess


def grids():
    e_grid, Pi, a_grid = (np.array(task[name]) for name in ("levels", "transition", "grid"))
    return e_grid, Pi, a_grid


model = create_model([hetblocks.hh_sim.hh.add_hetinputs([earnings, grids]), firm, market])


def solve() -> tuple[float, dict]:
    start = time.perf_counter()
    steady = model.solve_steady_state(
        task["calibration"],
        {"r": tuple(task["bracket"])},
        {"excess": 0.0},
        solver="brentq",
        ttol=task["xtol"],
    )
    return time.perf_counter() - start, steady


_, steady = solve()  # compiles
seconds = [solve()[0] for _ in range(task["repeats"])]
answer.write_text(json.dumps({"seconds": seconds, "r": float(steady["r"]), "k": float(steady["K"])}))
