import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from macrosweep.storage.tiling import Tiling


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(1, 7), max_size=4), st.integers(1, 200))
def test_blocks_cover_the_grid_once_and_keep_to_their_size(shape, most):
    tiling = Tiling.near_cubes(tuple(shape), most)
    grid = np.arange(math.prod(shape)).reshape(shape)
    seen = []
    for block in range(len(tiling)):
        points = tiling.points(block)
        assert points.tolist() == np.ravel(grid[tiling.region(block)]).tolist()
        assert 0 < len(points) <= most
        assert (tiling.blocks_of(points) == block).all()
        seen += points.tolist()
    assert sorted(seen) == list(range(grid.size))


def test_a_line_along_any_axis_of_a_million_points_crosses_ten_blocks():
    assert Tiling.near_cubes((100, 100, 100), 1024).counts == (10, 10, 10)


def test_the_largest_grid_is_cut_without_listing_it():
    tiling = Tiling.near_cubes((10_000, 10_000), 10_000)
    assert len(tiling) == 10_000
    assert tiling.points(9_999)[-1] == 10**8 - 1
