"""Which public Dynare files the global method solves: nonlinear, with up to eight states and no unit root.

It reads $PUBLIC_MODELS and $DYNARE_ANSWERS, as `conformance` does. A file that fails with shocks that its
reason calls large is tried again with those at 0.01.
"""

import os
import re
import sys
import warnings
from collections import Counter
from pathlib import Path

from benchmarks.conformance import read_answers
from macrosweep.api.solution import solve
from macrosweep.errors import InputError
from macrosweep.sweeps.model_files.loading import load_model

NO_STATISTICS = {"include": []}


def verdict(path: Path) -> tuple[str, str] | None:
    try:
        model = load_model(str(path))
    except InputError:
        return None
    if getattr(model, "is_linear", False):
        return None
    solution, outcome = solve(model, "newton", output=NO_STATISTICS), "ok"
    if large := re.findall(r"(\w+) \(", solution.reason.partition("The s.d. of")[2]):
        smaller = {f"stderr_{name}": 0.01 for name in large}
        solution, outcome = solve(model, "newton", output=NO_STATISTICS, **smaller), "ok at 0.01"
    return outcome if solution.ok else "not ok", solution.reason


def main() -> None:
    folder, file = (os.environ.get(key) for key in ("PUBLIC_MODELS", "DYNARE_ANSWERS"))
    if not (folder and file):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    for key, answer in read_answers(file).items():
        if (
            answer["states"] <= 8
            and None not in answer["variance"].values()
            and (found := verdict(Path(folder, key)))
        ):
            counts[found[0]] += 1
            print(f"{found[0]:<11}{Path(key).stem}  {found[1]}", flush=True)
    print(f"Of {counts.total()} files, " + "; ".join(f"{name}: {count}" for name, count in counts.items()))


if __name__ == "__main__":
    main()
