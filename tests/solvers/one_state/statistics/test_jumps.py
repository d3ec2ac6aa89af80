"""Variables with jumps and kinks, against the exact distribution of a linear state."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep import Model, Parameter, Variable, shock_parameters
from macrosweep.solvers.one_state.statistics import histograms
from macrosweep.solvers.shocks import rouwenhorst, stationary_distribution
from tests.calibrations import solved

RHO, SD = 0.7, 0.02


class Stock(Model):
    """s′ − 1 = root (s − 1) + z − 1. `edge` is in s.d. of the stock."""

    state = Variable("stock")
    state_limits = (-np.inf, np.inf)
    parameters = (
        Parameter("root", "persistence of the stock", 0.9),
        Parameter("edge", "the threshold", -1.0),
        Parameter("half_width", "of the band, in s.d.", 0.05),
        Parameter("units", "of the reported variables", 1.0),
        *shock_parameters(shock_persistence=RHO, shock_sd=SD, shock_states=5, shock_scale="level"),
    )
    variables = {name: Variable(name) for name in ("s", "low", "shortfall", "band", "slump", "nothing")}

    def steady_state(self, p):
        return {"state": 1 + 0 * p.root, "price": 1 + 0 * p.root}

    def period(self, p, now):
        return {"next_state": 1 + p.root * (now.state - 1) + now.z - 1}

    def inside_expectations(self, p, now):
        return {"price": now.price}

    def residuals(self, p, now, expected):
        return [now.price - (expected.price + now.z) / 2]

    def report(self, p, now, expected):
        gap = (now.state - 1) / stock_sd(p.root) - p.edge
        found = {
            "s": now.state - 1,
            "low": gap < 0,
            "shortfall": np.maximum(-gap, 0),
            "band": np.abs(gap) < p.half_width,
            "slump": now.z < 0.985 + 0 * gap,
            "nothing": (now.state / 3) * 3 - now.state,
        }
        return {name: p.units * values for name, values in found.items()}


def stock_sd(root):
    return SD * np.sqrt((1 + root * RHO) / ((1 - root * RHO) * (1 - root**2) * (1 - RHO**2)))


@cache
def distribution_function(root, states):
    """By inverting the characteristic function, a product of matrices. Its argument is in s.d."""
    grid, transition = rouwenhorst(states, RHO)
    shocks, step = grid * SD / np.sqrt(1 - RHO**2) / stock_sd(root), 0.3
    # Few states and a short memory make a ragged density.
    frequencies = step * (np.arange(8000 if states == 2 else 400) + 0.5)
    weights = stationary_distribution(transition)
    for lag in range(int(25 / (1 - root)), -1, -1):
        weights = weights @ transition * np.exp(1j * np.outer(frequencies, root**lag * shocks))
    transform = weights.sum(axis=1) * step / (np.pi * frequencies)
    return lambda x: 0.5 - (np.exp(-1j * np.multiply.outer(x, frequencies)) @ transform).imag


def exact_means(root, edge, states=5):
    below, points = distribution_function(root, states), np.linspace(-9, edge, 601)
    return [below(edge), np.trapezoid(below(points), points), below(edge + 0.05) - below(edge - 0.05)]


@pytest.mark.parametrize(
    ("method", "root", "edge", "states"),
    [
        *(("newton", 0.9, edge, 5) for edge in (0, -2.2, -3.4)),
        ("newton", 0.98, -2.6, 3),
        ("newton", 0.85, -1.6, 2),
        ("policy_iteration", 0.9, -2.5, 5),
    ],
)
def test_probabilities_and_shortfalls_are_right_to_a_percent(method, root, edge, states):
    solution = solved(Stock, "ergodic", method=method, root=root, edge=edge, shock_states=states)
    moments = solution.to_dataset().ergodic.sel(variable=["low", "shortfall", "band"])
    means = exact_means(root, edge, states)
    assert moments.sel(moment="mean").values == approx(means, rel=0.01)
    assert moments.sel(moment="std", variable="low") == approx(np.sqrt(means[0] * (1 - means[0])), rel=0.01)
    if method == "newton":
        assert solution.to_dataset().ergodic.sel(variable="s", moment="std") == approx(
            stock_sd(root), rel=1e-8
        )


def test_a_band_that_no_node_falls_in_is_found():
    ds = solved(Stock, "ergodic", edge=-0.37, output={"variables": ["band"]}).to_dataset()
    assert ds.ergodic.values[0, 0] == approx(exact_means(0.9, -0.37)[2], rel=0.01)


@pytest.mark.filterwarnings("ignore::macrosweep.SolutionWarning")
@pytest.mark.parametrize("method", ["newton", "policy_iteration", "linear"])
@pytest.mark.parametrize("edge", [-0.37, 0.81])
def test_a_very_narrow_band_is_right_or_withheld_and_spoils_no_other_variable(method, edge):
    ds = solved(Stock, "ergodic", method=method, edge=edge, half_width=0.002).to_dataset()
    band, low = ds.ergodic.sel(moment="mean", variable=["band", "low"]).values
    below = distribution_function(0.9, 5)
    assert np.isnan(band) or band == approx(below(edge + 0.002) - below(edge - 0.002), rel=0.01)
    assert method == "linear" or low == approx(below(edge), rel=0.01)


def test_what_is_not_resolved_is_withheld_with_a_warning(monkeypatch):
    monkeypatch.setattr(histograms, "REFINEMENTS", 0)
    with pytest.warns(macrosweep.SolutionWarning, match="moments of low, shortfall, band are NaN"):
        moments = solved(Stock, "ergodic").to_dataset().ergodic
    assert moments.sel(variable="low").isnull().all() and moments.sel(variable="s").notnull().all()


def test_a_first_order_solution_says_nothing_of_an_indicator():
    with pytest.warns(macrosweep.SolutionWarning, match="statistics of low, shortfall, band, slump are NaN"):
        ds = solved(
            Stock, "ergodic", "cycle", "irf", method="linear", simulation={"detrend": "none"}
        ).to_dataset()
    for name in ("ergodic", "cycle", "irf"):
        assert ds[name].sel(variable="low").isnull().all() and ds[name].sel(variable="s").notnull().all()


def test_simulated_indicators_are_those_of_the_simulated_state():
    settings = {"samples": 1, "periods": 40_000, "burn_in": 0, "detrend": "none"}
    normals = np.random.default_rng(0).standard_normal(40_000)
    grid, transition = rouwenhorst(5, RHO)
    chances, on_chain, continuous = stationary_distribution(transition), [], [normals[0]]
    for draw, normal in zip(np.random.default_rng(0).random(40_000), normals[1:], strict=False):
        shock = (draw >= chances.cumsum()).sum()
        chances = transition[shock]
        on_chain.append(grid[shock])
        continuous.append(RHO * continuous[-1] + np.sqrt(1 - RHO**2) * normal)
    for shocks, path in (("chain", on_chain), ("continuous", continuous)):
        deviations, stock = np.array(path) * SD / np.sqrt(1 - RHO**2), [0.0]
        for deviation in deviations:
            stock.append(0.9 * stock[-1] + deviation)
        low, slump = np.array(stock) < -1.5 * stock_sd(0.9), deviations < -0.015
        ds = solved(Stock, "cycle", edge=-1.5, simulation=settings | {"shocks": shocks}).to_dataset()
        assert ds.cycle.sel(variable=["low", "slump"], moment=["mean", "std"]).values == approx(
            np.array([[each.mean(), each.std()] for each in (low, slump)]), rel=0.01
        )


def test_the_response_of_an_indicator_is_a_probability():
    grid, transition = rouwenhorst(5, RHO)
    deviations = grid * SD / np.sqrt(1 - RHO**2)
    chances, shocks, stocks, expected = np.ones(1), np.array([1]), np.zeros(1), []
    for _ in range(8):
        expected.append(chances @ (stocks < -stock_sd(0.9)))
        stocks = np.repeat(0.9 * stocks + deviations[shocks], 5)
        chances, shocks = (chances[:, None] * transition[shocks]).ravel(), np.tile(np.arange(5), len(shocks))
    ds = solved(Stock, "irf", output={"irf_size": deviations[1] / SD, "irf_periods": 8}).to_dataset()
    assert (ds.irf + ds.irf_baseline).sel(variable="low").values == approx(expected, rel=0.01, abs=1e-12)


@pytest.mark.parametrize("units", [1e-14, 1e12])
def test_no_scale_is_assumed_and_rounding_is_no_variation(units):
    def statistics(units):
        ds = solved(Stock, "ergodic", "cycle", units=units, simulation={"detrend": "hp_plain"}).to_dataset()
        return np.array([ds.ergodic.values, ds.cycle.values]) / [units, units, 1, 1, 1]

    scaled = statistics(units)
    assert scaled == approx(statistics(1.0), rel=1e-6, abs=1e-9, nan_ok=True)
    assert (scaled[:, :-1, 1] > 0).all()
    assert scaled[:, -1, 1:] == approx(np.tile([0, np.nan, np.nan, np.nan], (2, 1)), nan_ok=True)


def test_a_random_walk_has_no_ergodic_moments():
    solution = macrosweep.solve(
        Stock, "linear", root=1.0, output={"include": ["ergodic"], "variables": ["s"]}
    )
    assert solution.to_dataset().ergodic.isnull().all()
    assert solution.reason or solution.warnings
