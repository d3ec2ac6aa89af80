import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from macrosweep.solvers.shocks import rouwenhorst, stationary_distribution, tauchen
from tests.calibrations import ergodic


@pytest.mark.parametrize(("states", "rho"), [(2, 0.8), (7, 0.8826), (25, 0.999), (5, -0.6)])
def test_rouwenhorst_has_the_moments_of_the_autoregression(states, rho):
    grid, transition = rouwenhorst(states, rho)
    assert transition.sum(axis=1) == approx(1)
    assert transition @ grid == approx(rho * grid, abs=1e-12)
    assert transition @ grid**2 - (rho * grid) ** 2 == approx(np.full(states, 1 - rho**2), abs=1e-12)
    assert stationary_distribution(transition) @ grid**2 == approx(1)


def test_tauchen_against_the_normal_distribution():
    grid, transition = tauchen(5, 0.6)
    edges = [-np.inf, -2.25, -0.75, 0.75, 2.25, np.inf]
    assert transition == approx(np.diff(norm.cdf(edges, loc=0.6 * grid[:, None], scale=0.8)), abs=1e-15)


def test_a_nearly_absorbing_chain_keeps_its_stationary_distribution():
    assert stationary_distribution(np.array([[1, 1e-30], [3e-30, 1]])) == approx([0.75, 0.25])


def test_an_explicit_chain_is_the_same_as_its_autoregression():
    explicit = ergodic("rbc", shock_values=[0.99, 1.01], shock_transition=[[0.9, 0.1], [0.1, 0.9]])
    assert explicit.values == approx(ergodic("rbc").values, rel=1e-7, abs=1e-9, nan_ok=True)


def test_an_asymmetric_chain_away_from_one():
    z = ergodic("rbc", shock_values=[1.2, 1.5], shock_transition=[[0.7, 0.3], [0.1, 0.9]]).sel(variable="z")
    assert z.sel(moment=["mean", "std", "autocorrelation"]).values == approx(
        [1.425, 0.3 * np.sqrt(3 / 16), 0.6]
    )
