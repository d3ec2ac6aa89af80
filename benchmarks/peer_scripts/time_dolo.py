"""Time dolo on one of the models in this folder. Runs in dolo's environment."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from dolo import improved_time_iteration, yaml_import

question, answer = map(Path, sys.argv[1:])
task = json.loads(question.read_text())

# dolo takes the numbers in the model file, so append ours to the equations.
calibration = "".join(f"  {name}: {value!r}\n" for name, value in task["calibration"].items())
domain = "".join(f"  {name}: [{min(values)}, {max(values)}]\n" for name, values in task["states"].items())
source = question.with_name("model.yaml")
source.write_text(
    Path(__file__).with_name(f"{task['model']}.yaml").read_text(encoding="utf-8")
    + f"""
calibration:
{calibration}
exogenous: !MarkovChain
  values: {[[level] for level in task["levels"]]}
  transitions: {task["transition"]}
domain:
{domain}options:
  grid: !Cartesian
    orders: {[task["nodes"]] * len(task["states"])}
""",
    encoding="utf-8",
)
model = yaml_import(str(source))


def solve() -> tuple[float, object]:
    start = time.perf_counter()
    result = improved_time_iteration(model, verbose=False)
    seconds = time.perf_counter() - start
    if not result.x_converged:
        sys.exit("improved_time_iteration did not converge")
    return seconds, result.dr


_, rule = solve()  # compiles
states = np.column_stack(list(task["states"].values()))
policy = [rule.eval_is(shock, states)[:, 0].tolist() for shock in range(len(task["levels"]))]
answer.write_text(json.dumps({"seconds": [solve()[0] for _ in range(task["repeats"])], "policy": policy}))
