"""Steady states, variances and responses of public Dynare files, against Dynare's own answers.

    python -m benchmarks.conformance FOLDER ANSWERS [WORD ...]

FOLDER holds the repositories as OWNER/NAME, and ANSWERS is a JSON file, gzipped or not. Without arguments
they are $PUBLIC_MODELS and $DYNARE_ANSWERS. WORDs keep only the files that have one in their path.

The answers are by path: `steady_state` and `variance` by variable, and `irf` by shock and variable, all at
first order, in levels and unfiltered. A variance is null where a unit root leaves none.
"""

import copy
import gzip
import json
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from macrosweep.api.solution import solve
from macrosweep.errors import InputError
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.parameters import Values
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.solvers.symbolic.expressions import Expectation, SteadyState, substitute
from macrosweep.sweeps.model_files.loading import load_model

RELATIVE = 1e-4
# What Dynare's numbers cannot resolve: its search for a steady state, the variances that it sets to zero,
# and rounding beside the largest response to a shock.
LEVEL_FLOOR, VARIANCE_FLOOR, RESPONSE_FLOOR = 1e-5, 1e-12, 1e-8
PERIODS, LONG_RUN = 4, 1000


class Gap(NamedTuple):
    """`size` is in units of what is allowed."""

    size: float
    kind: str
    name: str
    ours: float
    theirs: float

    def __str__(self) -> str:
        return f"the {self.kind} of {self.name} is {self.ours:.6g}, Dynare's {self.theirs:.6g}"


def read_answers(file: str) -> dict[str, Any]:
    with (gzip.open if file.endswith(".gz") else open)(file, "rt") as content:
        return json.load(content)


def solved(model: EquationModel, periods: int = PERIODS) -> Any:
    return solve(model, "linear", output={"include": ["ergodic", "irf"], "irf_periods": periods})


def gaps(solution: Any, answer: dict[str, Any]) -> Iterator[Gap]:
    def gap(kind: str, name: str, ours: float, theirs: float | None, allowed: float) -> Gap:
        theirs = np.nan if theirs is None else theirs
        size = 0.0 if np.isnan(ours) and np.isnan(theirs) else abs(ours - theirs) / allowed
        return Gap(np.nan_to_num(size, nan=np.inf), kind, name, ours, theirs)

    ds = solution.to_dataset()
    row = {name: index for index, name in enumerate(ds["variable"].values.tolist())}
    levels, variances = ds["steady_state"].values, ds["ergodic"].sel(moment="std").values ** 2
    for name, value in answer["steady_state"].items():
        yield gap("steady state", name, levels[row[name]], value, RELATIVE * abs(value) + LEVEL_FLOOR)
    for name, value in answer["variance"].items():
        allowed = RELATIVE * abs(value or 0) + VARIANCE_FLOOR
        yield gap("variance", name, variances[row[name]], value, allowed)
    for shock, paths in answer["irf"].items():
        responses = ds["irf"].sel(innovation=shock).values
        floor = RESPONSE_FLOOR * max(np.abs(list(paths.values())).max(initial=0), 1e-4)
        for name, path in paths.items():
            allowed = RELATIVE * np.abs(path).max() + floor
            for period, value in enumerate(path):
                yield gap(
                    f"response to {shock} at {period}", name, responses[period, row[name]], value, allowed
                )


def residuals(model: EquationModel, levels: Mapping[str, float]) -> list[float]:
    """Of the file's equations on a constant path, computed without the solver."""
    own = model.calibrate(Values(), 1)
    known = {**own.parameters, **own.levels, **{name: np.array([x]) for name, x in levels.items()}}
    static = substitute(
        [each.residual for each in model.equations(Values())],
        lambda node: node.argument if isinstance(node, SteadyState | Expectation) else node,
    )
    with np.errstate(all="ignore"):
        return [each.item() for each in Evaluator(static)(lambda name, lead: known[name])]


def at_their_steady_state(model: EquationModel, levels: Mapping[str, float]) -> EquationModel:
    """The model less its residuals where Dynare's search stopped, so that it is linearised just there."""
    pairs = zip(model.equations(Values()), residuals(model, levels), strict=True)
    equations = [replace(each, right=each.right + residual) for each, residual in pairs]
    own = model.calibrate(Values(), 1)
    stated = {**own.levels, **{name: np.array([x]) for name, x in levels.items()}}
    moved = copy.copy(model)
    moved.equations = lambda options: equations
    moved.calibrate = lambda p, count: replace(own, levels=stated, is_steady_state=True)
    return moved


def are_sums_of_squared_responses(model: EquationModel, variances: Sequence[Gap]) -> bool:
    """A second way to a variance, with no Lyapunov equation and no test for unit roots."""
    responses = solved(model, LONG_RUN).to_dataset()["irf"]
    squares = (responses.sel(variable=[each.name for each in variances]) ** 2).sum("innovation").values
    # By then the slowest root alone is left, so the rest is a geometric series.
    rate = np.divide(squares[-1], squares[-2], out=np.zeros(len(variances)), where=squares[-2] > 1e-24)
    sums = squares.sum(axis=0) + np.where(rate < 1, squares[-1] * rate / (1 - rate), np.inf)
    return np.allclose([each.ours for each in variances], sums, rtol=RELATIVE, atol=VARIANCE_FLOOR)


def verdict(path: Path, answer: dict[str, Any]) -> tuple[str, str]:
    try:
        model = copy.copy(load_model(path))
        model.in_logs = False
        solution = solved(model)
    except InputError as error:
        return "refused", str(error)
    if solution.status != "ok":
        return "refused", f"{solution.status}: {solution.reason}"
    failed = sorted((each for each in gaps(solution, answer) if each.size > 1), reverse=True)
    if not failed:
        return "match", ""
    found = f"Of {len(failed)} that differ, {failed[0]}."
    moved = solved(at_their_steady_state(model, answer["steady_state"]))
    if moved.status == "ok" and max(gaps(moved, answer)).size <= 1:
        theirs, ours = (
            np.abs(residuals(model, each)).max() for each in (answer["steady_state"], solution.steady_state)
        )
        if ours < theirs / 1000:
            return "Dynare's steady state is inexact", (
                f"{found} All agree at its steady state, whose residual is {theirs:.0e}; ours is {ours:.0e}."
            )
    if all(each.kind == "variance" for each in failed) and are_sums_of_squared_responses(model, failed):
        return "Dynare's variance is wrong", f"{found} The responses agree, and their squares sum to ours."
    return "DIFFERS", found


def main(arguments: Sequence[str] = ()) -> int:
    folder, file, *words = arguments or [os.environ.get(key) for key in ("PUBLIC_MODELS", "DYNARE_ANSWERS")]
    if not (folder and file):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    for key, answer in read_answers(file).items():
        if not words or any(word in key for word in words):
            outcome, detail = verdict(Path(folder, key), answer)
            counts[outcome] += 1
            if detail:
                print(f"{outcome}: {key}\n    {detail}", flush=True)
    print(
        f"Of {counts.total()} files, " + "; ".join(f"{name}: {count}" for name, count in counts.most_common())
    )
    return int(counts["DIFFERS"] > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
