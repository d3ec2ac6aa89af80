"""Share a slow block among workers, by its measured cost, so that none is left to finish a run alone.

A block is a unit of storage and is fixed when the run is made, but what its points cost shows only as they
are solved: where a constraint binds, a point can take a hundred times as long as its neighbour.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from macrosweep.storage.dataset import Arrays
from macrosweep.storage.tiling import Indices

# A worker idles for one task at most, so a task may take this share of the time that the run has taken.
_SHARE_OF_RUN = 1 / 20
_SHORTEST_TASK_SECONDS = 1.0
_LONGEST_TASK_SECONDS = 30.0
_SAMPLE_SHARE = 1 / 32
# Before the last so many blocks for each thread, a slow block leaves the others enough to do.
_CLOSING_BLOCKS = 16


class Batch(NamedTuple):
    """Points that were solved together, their results, and how long that took."""

    points: Indices
    arrays: Arrays
    seconds: float


def solve_within(
    solve: Callable[[Indices], Arrays], points: Indices, seconds: float | None, *, is_warm: bool
) -> list[Batch]:
    """Solve all the points, or only a sample if it shows that the rest would take over `seconds`."""

    def timed(chosen: Indices) -> Batch:
        chosen, began = np.sort(chosen), time.perf_counter()
        return Batch(chosen, solve(chosen), time.perf_counter() - began)

    if seconds is None:
        return [timed(points)]
    rest, size, batches = _shuffled(points), math.ceil(_SAMPLE_SHARE * len(points)), []
    # A solver's first batch may be slow only because it loads code.
    for _ in range(1 if is_warm else 2):
        batches.append(timed(rest[:size]))
        rest = rest[size:]
        if len(rest) * _seconds_per_point(batches[-1]) <= seconds:
            return [*batches, timed(rest)] if len(rest) else batches
    return batches


def split_rest(points: Indices, samples: list[Batch], seconds: float, threads: int) -> list[Indices]:
    """The points outside the samples, in pieces that shrink to about `seconds` each.

    Large pieces go first, because they solve more efficiently, and small ones even out the end.
    """
    rest = _shuffled(np.setdiff1d(points, np.concatenate([each.points for each in samples])))
    cost, pieces = _seconds_per_point(samples[-1]), []
    while len(rest):
        share = min(max(len(rest) * cost / (threads + 1), seconds), _LONGEST_TASK_SECONDS)
        size = math.ceil(share / cost)
        pieces.append(rest[:size])
        rest = rest[size:]
    return pieces


def _seconds_per_point(batch: Batch) -> float:
    return batch.seconds / len(batch.points)


def _shuffled(points: Indices) -> Indices:
    """Slow points lie together on the grid, and a stride could fall in step with an axis."""
    return np.random.default_rng(0).permutation(points)


@dataclass
class MeasuredCost:
    """The time that a run's solvers have taken so far, and for how many points."""

    seconds: float = 0.0
    points: int = 0

    def task_seconds(self, threads: int) -> float:
        """How long a task may take if it is among the run's last."""
        share = _SHARE_OF_RUN * self.seconds / threads
        return min(max(share, _SHORTEST_TASK_SECONDS), _LONGEST_TASK_SECONDS)

    def time_limit(self, points: int, blocks_left: int, threads: int) -> float | None:
        """The time in which a block must be solved or else be split. None spares it the sample."""
        if blocks_left <= _CLOSING_BLOCKS * threads:
            return self.task_seconds(threads)
        is_quick = self.seconds * points < _LONGEST_TASK_SECONDS * self.points
        return None if is_quick else _LONGEST_TASK_SECONDS
