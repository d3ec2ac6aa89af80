"""A grid cut into blocks. A block is one chunk of every array, so no two writers share a file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]
    edges: tuple[int, ...]

    @classmethod
    def near_cubes(cls, shape: tuple[int, ...], most_points: int) -> Tiling:
        """Even blocks, as near to cubes as can be: a line along any axis then crosses few of them."""
        edges = [_even_edge(length, min(length, most_points)) for length in shape]
        while math.prod(edges) > most_points:
            longest = edges.index(max(edges))
            edges[longest] = _even_edge(shape[longest], edges[longest] - 1)
        # The last cut may have left room for another edge to grow back.
        for axis in reversed(range(len(shape))):
            room = most_points * edges[axis] // math.prod(edges)
            edges[axis] = _even_edge(shape[axis], min(shape[axis], room))
        return cls(tuple(shape), tuple(edges))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """How many blocks lie along each axis."""
        return tuple(-(-length // edge) for length, edge in zip(self.shape, self.edges, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, block: int) -> tuple[int, ...]:
        return tuple(int(index) for index in np.unravel_index(block, self.counts))

    def region(self, block: int) -> tuple[slice, ...]:
        return tuple(
            slice(index * edge, min((index + 1) * edge, length))
            for index, edge, length in zip(self.position(block), self.edges, self.shape, strict=True)
        )

    def block_shape(self, block: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(block))

    def points(self, block: int) -> Indices:
        """The block's points as flat indices of the grid, in rising order."""
        flat = np.zeros(1, dtype=np.int64)
        for part, length in zip(self.region(block), self.shape, strict=True):
            flat = (flat[:, None] * length + np.arange(part.start, part.stop)).ravel()
        return flat

    def blocks_of(self, points: Indices) -> Indices:
        blocks = np.zeros_like(points)
        stride = math.prod(self.shape)
        for length, edge, count in zip(self.shape, self.edges, self.counts, strict=True):
            stride //= length
            blocks = blocks * count + points // stride % length // edge
        return blocks


def _even_edge(length: int, longest: int) -> int:
    """The edge, at most `longest`, that cuts `length` into the fewest and most equal pieces."""
    pieces = -(-length // longest)
    return -(-length // pieces)
