import numpy as np
import pytest

from macrosweep.solvers.numerics.histogram import settled


@pytest.mark.parametrize(("shocks", "nodes"), [(1, 2), (2, 16), (3, 17), (7, 40)])
def test_the_mass_is_the_eigenvector_of_the_whole_chain(shocks, nodes):
    random = np.random.default_rng(nodes)
    transition = random.dirichlet(np.ones(shocks), shocks)
    cells, shares = random.integers(nodes - 1, size=(shocks, nodes)), random.random((shocks, nodes))
    moves = np.eye(nodes)[cells] * (1 - shares[..., None]) + np.eye(nodes)[cells + 1] * shares[..., None]
    chain = np.einsum("zy,znm->znym", transition, moves).reshape(shocks * nodes, -1)
    wanted = np.linalg.matrix_power(chain, 4096)[0]
    start = np.eye(1, shocks * nodes).reshape(shocks, nodes)
    assert settled(transition, cells, shares, start).ravel() == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize(
    ("shares", "wanted"),
    [((2e-4, 1 - 6e-4), [0.75, 0.25]), ((1e-9, 1.0), [np.nan] * 2), ((1.0, 0.0), [np.nan] * 2)],
    ids=["slow", "leaking", "alternating"],
)
def test_a_slow_state_settles_and_a_leak_or_a_cycle_does_not(shares, wanted):
    mass = settled(np.ones((1, 1)), np.zeros((1, 2), dtype=int), np.array([shares]), np.eye(1, 2))
    assert mass[0] == pytest.approx(wanted, abs=1e-7, nan_ok=True)
