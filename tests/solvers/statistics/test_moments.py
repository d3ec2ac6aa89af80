"""Ergodic and simulated moments, against closed forms and a plain NumPy simulation."""

import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from macrosweep.solvers.shocks import rouwenhorst, stationary_distribution
from tests.calibrations import DEEP_RECESSIONS, ergodic, solved

ALPHA, BETA = 0.33, 0.99
EXACT = {
    "depreciation": 1,
    "shock_scale": "log",
    "shock_states": 5,
    "shock_persistence": 0.7,
    "shock_sd": 0.05,
}


def test_ergodic_moments_under_full_depreciation():
    """log k is a sum of past shocks, so each raw moment is a product of matrices."""
    grid, transition = rouwenhorst(5, 0.7)
    x, chances = grid * 0.05 / np.sqrt(1 - 0.7**2), stationary_distribution(transition)

    def raw(power):
        weights = chances
        for lag in range(40, -1, -1):
            weights = weights @ transition * np.exp(power * ALPHA**lag * x)
        return weights.sum() * (ALPHA * BETA) ** (power / (1 - ALPHA))

    m1, m2, m3, m4 = (raw(power) for power in range(1, 5))
    variance = m2 - m1**2
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3
    assert ergodic("rbc", **EXACT).sel(variable="k").values[:4] == approx(
        [m1, variance**0.5, skewness, kurtosis], rel=1e-5
    )


def test_kurtosis_is_resolved_when_the_bounds_are_many_standard_deviations_wide():
    given = {"shock_persistence": 0, "shock_sd": 0.02, "shock_states": 7, "discount_factor": 0.92}
    histogram = ergodic("rbc", method="value_iteration", **given).sel(variable="k").values
    assert ergodic("rbc", **given).sel(variable="k").values == approx(histogram, abs=2e-4)


def test_ergodic_moments_at_a_kink_against_a_long_simulation():
    simulation = {"samples": 4, "periods": 500_000, "aggregate": 1, "detrend": "none"}
    ds = solved("dmp", "ergodic", "cycle", simulation=simulation, **DEEP_RECESSIONS).to_dataset()
    chosen = {"variable": ["u", "f"], "moment": ["mean", "std", "autocorrelation"]}
    assert ds.cycle.sel(chosen).values == approx(ds.ergodic.sel(chosen).values, rel=0.02)


def simulate_by_hand(settings):
    """Capital and output (variable, sample, period) from the closed form, with the documented draws."""
    generator, shape = (
        np.random.default_rng(settings["seed"]),
        (settings["samples"], settings["burn_in"] + settings["periods"]),
    )
    sd, x = 0.05 / np.sqrt(1 - 0.7**2), np.empty(shape)
    if settings["shocks"] == "continuous":
        normals = generator.standard_normal(shape)
        for t in range(shape[1]):
            x[:, t] = 0.7 * x[:, t - 1] + 0.05 * normals[:, t] if t else sd * normals[:, 0]
    else:
        (grid, transition), uniforms = rouwenhorst(5, 0.7), generator.random(shape)
        chances = np.tile(stationary_distribution(transition), (shape[0], 1))
        for t in range(shape[1]):
            index = (uniforms[:, t, None] >= chances.cumsum(axis=1)).sum(axis=1)
            x[:, t], chances = sd * grid[index], transition[index]
    k = np.full(shape, (ALPHA * BETA) ** (1 / (1 - ALPHA)))
    for t in range(1, shape[1]):
        k[:, t] = ALPHA * BETA * np.exp(x[:, t - 1]) * k[:, t - 1] ** ALPHA
    return np.array([k, np.exp(x) * k**ALPHA])[..., settings["burn_in"] :]


@pytest.mark.parametrize("detrend", ["hp", "hp_level", "hp_plain", "log", "mean", "none"])
@pytest.mark.parametrize(
    ("shocks", "aggregate", "aggregation"),
    [("chain", 1, "mean"), ("chain", 4, "last"), ("continuous", 3, "mean")],
)
def test_cycle_moments_under_every_option(detrend, shocks, aggregate, aggregation):
    settings = {"samples": 6, "periods": 122, "burn_in": 11, "seed": 4, "hp_lambda": 100.0, "shocks": shocks}
    settings |= {"detrend": detrend, "aggregate": aggregate, "aggregation": aggregation}
    count = 122 // aggregate
    blocks = simulate_by_hand(settings)[..., : count * aggregate].reshape(2, 6, count, aggregate)
    series = blocks.mean(axis=-1) if aggregation == "mean" else blocks[..., -1]
    if detrend not in ("none", "hp_plain"):
        series = np.log(series) if detrend in ("hp", "log") else series / series.mean(-1, keepdims=True) - 1
    if detrend.startswith("hp"):
        second = np.diff(np.eye(count), 2, axis=0)
        series = series - series @ np.linalg.inv(np.eye(count) + 100 * second.T @ second)
    centred = series - series.mean(axis=-1, keepdims=True)
    lagged = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1) / (centred**2).sum(axis=-1)
    by_sample = [series.mean(-1), series.std(-1), stats.skew(series, -1), stats.kurtosis(series, -1), lagged]

    ds = solved("rbc", "cycle", simulation=settings, **EXACT).to_dataset()
    assert ds.cycle.sel(variable=["k", "y"]).values == approx(
        np.mean(by_sample, axis=-1).T, rel=2e-3, abs=2e-4
    )
    correlation = np.mean([np.corrcoef(series[:, sample])[0, 1] for sample in range(6)])
    assert ds.correlation.sel(variable="k", other="y").item() == approx(correlation, abs=1e-4)


def test_undefined_statistics_are_nan_without_warnings():
    with warnings.catch_warnings(action="error"):
        ds = solved(
            "dmp", "ergodic", "cycle", **DEEP_RECESSIONS | {"ces_sigma": 1, "bargaining_weight": 0.1}
        ).to_dataset()
        still = solved("dmp_lee", "ergodic", "cycle", shock_sd=0).to_dataset()
    assert ds.cycle.sel(variable="v").isnull().all()
    assert ds.cycle.sel(variable="u").notnull().all()
    for constant in (ds.sel(variable="elasticity"), still.sel(variable="u")):
        for moments in (constant.ergodic, constant.cycle):
            assert moments.values[1:] == approx([0, np.nan, np.nan, np.nan], nan_ok=True)
        assert constant.correlation.isnull().all()


def test_the_stored_policy_is_the_policy():
    solution = solved("dmp", "policy", output={"policy_points": 5})
    ds = solution.to_dataset()
    assert ds.policy.sel(variable="v").values == approx(solution.policy(ds.policy_state.values).v.values)
