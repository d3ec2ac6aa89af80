"""How long each of two workers idles in examples/deep_recessions.toml, whose points differ widely in cost."""

import tempfile
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import macrosweep
from benchmarks._sweeps import WORKERS
from macrosweep.flows.cluster import worker
from macrosweep.flows.cluster.splitting import solve_within

EXAMPLE = Path(__file__).parents[1] / "examples" / "deep_recessions.toml"


def report_idling(spec: Any, **options: Any) -> None:
    """A worker idles whenever it is not solving, from the start of the first task to the end of the last."""
    tasks = []

    def timed(*arguments: Any, **named: Any) -> Any:
        began = time.perf_counter()
        batches = solve_within(*arguments, **named)
        tasks.append((threading.get_ident(), began, time.perf_counter()))
        return batches

    with tempfile.TemporaryDirectory() as out, patch.object(worker, "solve_within", timed):
        macrosweep.run(spec, out, workers=WORKERS, prefect=False, quiet=True, **options)
    busy: Counter[int] = Counter()
    for thread, began, ended in tasks:
        busy[thread] += ended - began
    seconds = max(ended for _, _, ended in tasks) - min(began for _, began, _ in tasks)
    idle = " and ".join(f"{1 - each / seconds:.1%}" for each in busy.values())
    print(f"{len(tasks)} tasks in {seconds:.1f} s, of which the workers idled for {idle}")


def main() -> None:
    report_idling(EXAMPLE)
