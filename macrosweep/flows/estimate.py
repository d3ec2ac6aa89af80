"""What a sweep would take, from solving a small sample of its points. Nothing is written."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from macrosweep.flows.cluster.solver_pool import SolverInputs, SolverPool
from macrosweep.flows.options import Options
from macrosweep.flows.plan import Plan, batch_queue_of, expected_workers, make_plan
from macrosweep.flows.reporter import counted, duration
from macrosweep.flows.summary import listed, size_text
from macrosweep.storage.damage import usable_blocks
from macrosweep.storage.folder import Folder, redact
from macrosweep.sweeps.blocks import point_bytes, relative_cost
from macrosweep.sweeps.spec.spec import Spec

_SAMPLED_POINTS = 128
_SAMPLED_BLOCKS = 200


def describe_sweep(spec: Spec, folder: Folder, options: Options) -> Iterator[str]:
    plan, space = make_plan(spec, folder, options), spec.space
    yield f"{spec.name}: {counted(space.size, 'point')} of {spec.model_name}, into {folder}"
    for name, coordinate in space.coords.items():
        yield f"  {name} ({len(coordinate.values):,}): {listed(coordinate.values)}"
    yield from (f"Note: {note}" for note in spec.notes)
    if plan.note:
        yield plan.note
    if plan.is_done:
        return
    unsolved = _unsolved(plan)
    about = "about " if len(plan.tiling) > _SAMPLED_BLOCKS and unsolved < space.size else ""
    shape = " x ".join(map(str, plan.tiling.edges)) or "1"
    yield f"To solve: {about}{counted(unsolved, 'point')}, in {counted(len(plan.tiling), 'block')} of {shape}"
    if unsolved:
        each = _seconds_per_point(plan, options)
        workers = 1 if options.scheduler else min(expected_workers(spec, options), len(plan.tiling))
        yield (
            f"Estimated time: {duration(each * unsolved / workers)} on {counted(workers, 'core')}, "
            f"after start-up ({1000 * each:,.1f} ms a point in a sample solved here)"
        )
    yield f"Estimated size: {size_text(point_bytes(plan.layout) * space.size)} before compression"
    if queue := batch_queue_of(spec, options):
        from macrosweep.flows.cluster.batch_queue import job_script

        yield f"Each {queue.kind} job runs:\n{redact(job_script(queue))}"


def _unsolved(plan: Plan) -> int:
    written = usable_blocks(plan.existing) if plan.existing else set()
    blocks = np.random.default_rng(0).permutation(len(plan.tiling))[:_SAMPLED_BLOCKS].tolist()
    points = {block: plan.tiling.points(block) for block in blocks}
    unsolved = sum(len(plan.reuse.divide(each)[0]) for block, each in points.items() if block not in written)
    return round(plan.spec.space.size * unsolved / sum(map(len, points.values())))


def _seconds_per_point(plan: Plan, options: Options) -> float:
    size = plan.spec.space.size
    count = min(size, math.ceil(_SAMPLED_POINTS / relative_cost(plan.spec)))
    sample = np.sort(np.random.default_rng(0).choice(size, count, replace=False))
    solvers = SolverPool(SolverInputs.of(plan.spec, plan.layout, plan.code, options.point_timeout))
    try:
        # The first call loads or compiles code.
        solvers.solve(sample[:: max(1, count // 4)])
        began = time.perf_counter()
        solvers.solve(sample)
        return (time.perf_counter() - began) / count
    finally:
        solvers.close()
