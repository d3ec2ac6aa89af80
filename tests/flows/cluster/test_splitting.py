import heapq
from types import SimpleNamespace

import numpy as np
import pytest

from macrosweep.flows.cluster import splitting
from macrosweep.flows.cluster.splitting import MeasuredCost, solve_within, split_rest
from macrosweep.storage.runs import find_run

BATCH_SECONDS = 0.005


class Clock:
    """A solver whose points cost what they are told to, on a clock that only it moves."""

    def __init__(self, monkeypatch, costs, loading=0.0):
        self.costs, self.loading, self.now = costs, loading, 0.0
        monkeypatch.setattr(splitting, "time", SimpleNamespace(perf_counter=lambda: self.now))

    def solve(self, points):
        self.now += self.loading + BATCH_SECONDS + self.costs[points].sum()
        self.loading = 0.0
        return {}


def test_a_quick_block_stays_whole_though_its_solver_is_slow_to_load(monkeypatch):
    clock = Clock(monkeypatch, np.full(1000, 0.0005), loading=10)
    batches = solve_within(clock.solve, np.arange(1000), 1.0, is_warm=False)
    assert sorted(np.concatenate([each.points for each in batches])) == list(range(1000))


def test_in_a_long_run_only_slow_and_closing_blocks_pay_for_a_sample():
    assert MeasuredCost().time_limit(1000, blocks_left=500, threads=2)
    assert MeasuredCost(60, 100_000).time_limit(1000, blocks_left=500, threads=2) is None
    assert MeasuredCost(60, 100_000).time_limit(1000, blocks_left=5, threads=2)
    assert MeasuredCost(60, 100).time_limit(1000, blocks_left=500, threads=2)


@pytest.mark.parametrize("seed", range(20))
def test_two_workers_finish_together_wherever_the_slow_points_lie(monkeypatch, seed):
    chance, blocks = np.random.default_rng(seed), np.arange(4032).reshape(16, 252)
    # A minute's work in one to five blocks, in each of which three quarters of the points are slow.
    costs, slow = np.zeros(4032), chance.choice(blocks, 1 + seed % 5, replace=False).ravel()
    costs[slow] = chance.exponential(size=len(slow)) * (chance.random(len(slow)) < 0.75)
    costs = 0.0002 + costs * 60 / costs.sum()
    clock, measured = Clock(monkeypatch, costs), MeasuredCost()
    waiting = [(0.0, number, points, measured.task_seconds(2)) for number, points in enumerate(blocks)]
    free_at, busy, solved = [(0.0, 0), (0.0, 1)], [0.0, 0.0], []
    while waiting:
        clock.now, worker = heapq.heappop(free_at)
        waiting.sort(key=lambda task: (max(task[0], clock.now), task[1]))
        ready, number, points, limit = waiting.pop(0)
        clock.now = max(clock.now, ready)
        batches = solve_within(clock.solve, points, limit, is_warm=True)
        heapq.heappush(free_at, (clock.now, worker))
        busy[worker] += sum(each.seconds for each in batches)
        measured.seconds = sum(busy)
        solved += [point for each in batches for point in each.points]
        if sum(len(each.points) for each in batches) < len(points):
            pieces = split_rest(points, batches, measured.task_seconds(2), 2)
            waiting += [(clock.now, number, piece, None) for piece in pieces]
    assert sorted(solved) == list(range(4032))
    assert sum(busy) < 1.02 * costs.sum()
    assert min(busy) > 0.9 * max(free_at)[0]


def test_a_slow_block_is_shared_out_and_stored_whole_beside_reused_points(probe):
    probe.run(probe.spec(1, 2))
    probe.solved()
    probe.order(pause_each=0.15)
    ds = probe.run(probe.spec(4, 4), workers=2)
    assert len(find_run(probe.out).tiling) == 1
    records = probe.records()
    assert len({process for process, _ in records}) == 2
    assert sum(len(points) for _, points in records) == len(probe.solved()) == 14
    capital = (ds.capital_share / (1 / 0.99 - 1 + ds.depreciation)) ** (1 / (1 - ds.capital_share))
    assert ds.steady_state.sel(variable="k").values == pytest.approx(capital.values)
