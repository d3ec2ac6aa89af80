"""How many points make a block: enough to hide the cost of a task, few enough to share out evenly."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from macrosweep.schema import Layout
from macrosweep.solvers.registry import family_of
from macrosweep.storage.tiling import Tiling

if TYPE_CHECKING:
    from macrosweep.sweeps.spec.spec import Spec

# In smooth points solved by `newton`, which take about a millisecond each.
SMALLEST_BLOCK = 16
LARGEST_BLOCK = 4096
BLOCKS_PER_WORKER = 8
# Past this many, blocks grow rather than multiply, which keeps the number of files in hand.
MANY_BLOCKS = 10_000
MOST_BLOCK_BYTES = 32 * 2**20
_DEFAULT_SIMULATED_PERIODS = 50_000
# Storing a point costs something, however quick it is to solve.
_LEAST_COST = 0.25


def point_bytes(layout: Layout) -> int:
    return sum(
        math.prod(layout.shape(name)) * (8 if spec.dtype == "float64" else 1)
        for name, spec in layout.arrays.items()
    )


def solves_per_point(spec: Spec) -> int:
    """Roughly: fitting parameters and searching for a boundary both solve over and over."""
    return (16 if spec.calibrate else 1) * (10 if spec.search else 1)


def relative_cost(spec: Spec) -> float:
    """A guess at a point's cost in smooth points. It only sizes blocks, so the magnitude is enough."""
    varying = spec.space.varying
    methods = set(varying.get("method", [spec.settings.solver.method]))
    cost = max(family_of(spec.model).relative_cost(spec.model, method) for method in methods)
    if "cycle" in spec.settings.output.include:
        samples, periods = (
            max(varying.get(name, [getattr(spec.settings.simulation, name) or 0]))
            for name in ("samples", "periods")
        )
        cost = max(cost, samples * periods / _DEFAULT_SIMULATED_PERIODS)
    return cost * solves_per_point(spec)


def choose_tiling(spec: Spec, layout: Layout, workers: int, block_size: int | None = None) -> Tiling:
    points = spec.space.size
    if block_size is None:
        cost = max(relative_cost(spec), _LEAST_COST)
        fair_share = math.ceil(points / (BLOCKS_PER_WORKER * workers))
        block_size = int(
            max(min(fair_share, LARGEST_BLOCK / cost), SMALLEST_BLOCK / cost, points / MANY_BLOCKS)
        )
    return Tiling.near_cubes(
        spec.space.shape, max(1, min(block_size, MOST_BLOCK_BYTES // point_bytes(layout)))
    )
