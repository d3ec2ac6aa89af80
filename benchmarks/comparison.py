"""What the comparisons with other solvers share: timing our side, running dolo, checking and printing."""

import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.peers import peer_python, run_peer
from macrosweep.api.solutions.base import Solution
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.shocks import Chain, markov_chain
from macrosweep.storage.folder import Folder
from macrosweep.storage.store import Store
from macrosweep.storage.tiling import Tiling
from macrosweep.sweeps.evaluate import evaluate, spec_layout
from macrosweep.sweeps.load import load_spec

REPEATS = 5
# dolo's default, for its default cubic splines.
DOLO_NODES = 20
# For each model file in peer_scripts/: its state, its first control, and its parameters.
PEER_MODELS = {
    "dmp_lee": (
        "u",
        "theta",
        "discount_factor risk_aversion separation_rate vacancy_cost matching_efficiency matching_elasticity "
        "bargaining_weight benefit",
    ),
    "rbc": ("k", "i", "discount_factor risk_aversion capital_share depreciation"),
    "irreversible": ("k", "i", "discount_factor risk_aversion capital_share depreciation"),
}


def best_time(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The fastest of some warm runs. Peers are timed the same way."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def time_block(table: dict[str, Any], *, write: bool) -> tuple[float, dict[str, Any]]:
    """Seconds a point for a spec's grid as one block, as a worker does it, and the block's arrays."""
    spec = load_spec({"name": "benchmark", **table})
    space, arrays = spec.space, {}
    with tempfile.TemporaryDirectory() as folder:
        tiling = Tiling(space.shape, space.shape)
        store = Store.create(Folder.at(folder), space.dims, space.coords, spec_layout(spec), tiling, {})

        def work() -> None:
            arrays.update(evaluate(spec, tiling.points(0)))
            if write:
                store.write_block(0, arrays)

        return best_time(work) / space.size, arrays


def chain_of(solution: Solution, **given: Any) -> Chain:
    """The chain of a solution that was solved with the parameters `given`."""
    values = {each.name: each.default for each in solution.model.parameters} | given
    return markov_chain(
        Values(**{name: np.full(1, x) if type(x) is float else x for name, x in values.items()})
    )


def time_dolo(name: str, ours: Solution, chain: Chain, **calibration: float) -> tuple[float, float]:
    """Seconds for improved_time_iteration at its defaults, and its policy's largest relative gap to ours.

    dolo gets our chain, the state bounds that we found, and the steady state to start from. `ours` must
    include "policy".
    """
    state, control, parameters = PEER_MODELS[name]
    stored = ours.to_dataset()
    states, steady = stored.policy_state.values, ours.steady_state
    calibration |= {each: ours.parameters[each] for each in parameters.split()}
    task = {
        "model": name,
        "calibration": calibration | {each: steady[each] for each in ("z", state, control)},
        "levels": chain.levels[0],
        "transition": chain.transition[0],
        "states": {state: states},
        "nodes": DOLO_NODES,
        "repeats": REPEATS,
    }
    answer = run_peer(peer_python("dolo", "dolo", "numpy<2"), "time_dolo.py", task)
    return min(answer["seconds"]), relative_gap(answer["policy"], stored.policy.sel(variable=control).values)


def relative_gap(theirs: Any, ours: Any) -> float:
    return float(np.abs(np.divide(theirs, ours) - 1).max())


def require(what: str, value: float, limit: float) -> None:
    """Times mean nothing unless the answers are right, so stop if they are not."""
    print(f"  {what}: {value:.1e} (at most {limit:g})")
    if not value <= limit:
        sys.exit("That is over the limit, so the times are not comparable.")


def report(what: str, ours: float, peer: str, theirs: float, goal: float | None = None) -> None:
    ratio = theirs / ours
    verdict = "" if goal is None else f" (goal {goal:g}: {'met' if ratio >= goal else 'MISSED'})"
    print(
        f"  {what:<30}{1e3 * ours:9.3f} ms   {peer:<20}{1e3 * theirs:9.1f} ms   ratio {ratio:6.1f}{verdict}"
    )
