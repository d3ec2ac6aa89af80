from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad

from macrosweep.solvers.equations.perturbation.simulation import long_simulation
from tests.solvers.equations.written import Written, a, b, e, growth, p, q, rho, sweep, theta, u, x, y, z

ORDERS = ["linear", "second_order", "third_order"]


def log_capital_autocovariance(lag):
    response = 0.1 * np.convolve(0.9 ** np.arange(900), 0.36 ** np.arange(900))[:900]
    return response[lag:] @ response[: 900 - lag]


def capital_autocovariance(order, lag):
    """Of 1 + g + g²/2 + g³/6, cut at that order, for the normal g = log k − log k̄."""
    joint, variance = log_capital_autocovariance(lag), log_capital_autocovariance(0)
    return (
        (1 + (order > 2) * variance / 2) ** 2 * joint
        + (order > 1) * joint**2 / 2
        + (order > 2) * joint**3 / 6
    )


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("unit", [1e-14, 1, 1e14])
def test_the_growth_models_moments_are_exact(order, unit):
    found = sweep(growth(), ORDERS[order - 1], unit=unit)
    (mean, std, _, _, autocorrelation), steady = found["ergodic"][0, 0], found["steady_state"][0, 0]
    variance = capital_autocovariance(order, 0)
    assert mean / steady == pytest.approx(1 + (order > 1) * log_capital_autocovariance(0) / 2, rel=1e-11)
    assert (std / steady) ** 2 == pytest.approx(variance, rel=1e-11)
    assert autocorrelation == pytest.approx(capital_autocovariance(order, 1) / variance, rel=1e-11)


def short_memory():
    """Every kind of term, in a model that forgets shocks after three periods."""
    equations = [
        (x, np.exp(e + u * e) - 1 + u),
        (z, np.exp(x(-1) * (1 + u) + e) - 1 + x * x),
        (y, np.exp(z(-1) + x(-1) * e + u) + z(-1) * x + np.exp(z(1))),
    ]
    return Written("x z y", equations, {"e": 0.3, "u": 0.2}, corr=0.4)


def every_history(solved, periods, first=()):
    """Paths (history, period, variable) and weights on a Gauss-Hermite grid, exact for their products."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    choices = np.array(list(product(range(4), repeat=2 * periods)))
    shocks = solved.first.points.factor[0] @ nodes[choices].reshape(-1, periods, 2).mT
    if len(first):
        shocks = np.concatenate([np.broadcast_to(first[:, None], (len(shocks), 2, 1)), shocks], axis=2)
    paths = long_simulation(solved.states, solved.observed, shocks.transpose(1, 2, 0)[None])[0].T
    return paths + solved.steady_state()[0], (weights / weights.sum())[choices].prod(axis=1)


@pytest.mark.parametrize("method", ORDERS)
def test_moments_equal_an_exact_integration_over_all_histories(method):
    found = sweep(short_memory(), method)
    solved = found["solved"][0]
    paths, weights = every_history(solved, 4)
    mean = weights @ paths[:, -1]
    today, yesterday = paths[:, -1] - mean, paths[:, -2] - mean
    variance = weights @ today**2
    expected = np.stack([mean, np.sqrt(variance), weights @ (today * yesterday) / variance], axis=1)
    assert found["ergodic"][0][:, [0, 1, 4]] == pytest.approx(expected, abs=1e-11)
    assert solved.ergodic.covariance(solved.observed)[0] == pytest.approx(
        today.T * weights @ today, abs=1e-11
    )


@pytest.mark.parametrize("method", ORDERS)
def test_responses_average_over_later_shocks(method):
    found = sweep(short_memory(), method, ("irf",), {"irf_periods": 4, "irf_size": -2.0})
    solved = found["solved"][0]
    baseline, weights = every_history(solved, 3, np.zeros(2))
    for column, impulse in enumerate(np.array([[0.3, 0.08], [0, 0.2 * np.sqrt(0.84)]])):
        shocked = every_history(solved, 3, -2 * impulse)[0]
        assert found["irf"][0, column] == pytest.approx(
            np.tensordot(weights, shocked - baseline, 1), abs=1e-12
        )
        assert found["irf_baseline"][0, column] == pytest.approx(np.tensordot(weights, baseline, 1))


def test_a_long_simulation_has_the_exact_moments():
    simulation = {"samples": 20, "periods": 20_000, "detrend": "none"}
    found = sweep(growth(), "third_order", ("ergodic", "cycle"), simulation=simulation)
    assert found["cycle"][0, :2][:, [0, 1, 4]] == pytest.approx(
        found["ergodic"][0, :2][:, [0, 1, 4]], rel=0.015
    )


@pytest.mark.parametrize("method", ORDERS)
def test_only_what_follows_a_unit_root_lacks_moments(method):
    equations = [
        (p, p(-1) + z),
        (z, rho * z(-1) + e),
        (q, 0.5 * q(-1) + 0.5e6 * p),
        (x, q / 1e6 - p),
        (y, z + p * z),
    ]
    found = sweep(Written("p z q x y", equations, rho=0.0), method, ("ergodic", "variance_share", "filtered"))
    lacking = [True, False, True, False, method != "linear"]
    assert np.isnan(found["ergodic"][0, :, :2]).all(axis=1).tolist() == lacking
    assert np.isnan(found["filtered"][0, :, 1]).tolist() == ([False] * 5 if method == "linear" else lacking)
    assert found["ergodic"][0, 3, 1] == pytest.approx(0.05 / np.sqrt(0.75))
    assert np.isnan(found["variance_share"][0, :4, 0]).tolist() == lacking[:4]


def test_a_trend_that_reaches_a_state_at_second_order_takes_its_moments():
    model = Written("p x y", [(p, p(-1) + e), (x, 0.5 * x(-1) + p * p), (y, x(-1) + e)])
    assert np.isnan(sweep(model, "second_order")["ergodic"]).all()


def test_a_variable_whose_terms_cancel_is_constant():
    equations = [(x, 0.9 * x(-1) + e / 3), (z, 0.9 * z(-1) + e / 7), (y, 3 * x - 7 * z)]
    found = sweep(Written("x z y", equations), include=("ergodic", "filtered", "variance_share"))
    for name in ("ergodic", "filtered"):
        assert found[name][0, 2, 1] == 0 and np.isnan(found[name][0, 2, 4])
    assert np.isnan(found["variance_share"][0, 2, 0])


def test_variance_shares_follow_the_cholesky_order():
    model = Written("x y", [(x, 0.6 * x(-1) + e), (y, u)], {"e": 0.1, "u": 0.3}, corr=0.5)
    shares = sweep(model, include=("variance_share",))["variance_share"][0]
    assert shares == pytest.approx(np.array([[1, 0], [0.25, 0.75]]))


def hp_gain(weight):
    return lambda w: 1 - 1 / (1 + 4 * weight * (1 - np.cos(w)) ** 2)


@pytest.mark.parametrize(
    ("first", "second"), [(0.0, 0.0), (0.9999, 0.0), (1.0, 0.0), (1.9, -0.9), (-0.9, 0.0), (1.95, -0.99)]
)
@pytest.mark.parametrize(
    ("options", "gain", "ends"),
    [
        ({}, hp_gain(1600), (0, np.pi)),
        ({"simulation": {"hp_lambda": 6.25}}, hp_gain(6.25), (0, np.pi)),
        ({"simulation": {"hp_lambda": 1600.0, "aggregate": 3}}, hp_gain(129_600), (0, np.pi)),
        ({"output": {"band": (6.0, 32.0)}}, lambda w: 1, (np.pi / 16, np.pi / 3)),
    ],
)
def test_filtered_moments_are_integrals_of_the_spectrum(first, second, options, gain, ends):
    def autocovariance(lag):
        def density(w):
            return (
                np.cos(lag * w) * (0.1 * gain(w) / abs(np.polyval([-second, -first, 1], np.exp(1j * w)))) ** 2
            )

        return quad(density, *ends, epsabs=1e-14, epsrel=1e-11, limit=500)[0] / np.pi

    model = Written("x", [(x, a * x(-1) + b * x(-2) + e)], a=first, b=second)
    found = sweep(model, include=("filtered",), **options)["filtered"][0, 0]
    assert found[1] ** 2 == pytest.approx(autocovariance(0), rel=1e-7)
    assert found[4] == pytest.approx(autocovariance(1) / autocovariance(0), rel=1e-7)


@pytest.mark.parametrize(("first", "second"), [(-1.0, 0.0), (2.0, -1.0)])
def test_a_seasonal_or_double_unit_root_has_no_filtered_moments(first, second):
    model = Written("x", [(x, a * x(-1) + b * x(-2) + e)], a=first, b=second)
    assert np.isnan(sweep(model, include=("filtered",))["filtered"]).all()


def test_filtered_moments_at_second_order_see_the_square():
    # The square of an AR(1) has the autocorrelations of one with the persistence squared.
    equations = [(x, rho * x(-1) + e), (y, x * x), (z, rho**2 * z(-1) + theta * e)]
    scale = np.sqrt(2 * 0.01 * (1 - 0.9**4)) / (1 - 0.81)
    found = sweep(Written("x y z", equations, rho=0.9, theta=scale), "second_order", ("filtered",))[
        "filtered"
    ][0]
    assert found[1, [1, 4]] == pytest.approx(found[2, [1, 4]], rel=1e-9)


def test_a_tiny_variable_is_not_mistaken_for_rounding_error():
    model = Written("x y z q", [(x, e), (y, 1e-30 * e), (z, 1e-30 * x * x), (q, x * x)])
    std = sweep(model, "second_order")["ergodic"][0, :, 1]
    assert std[1:3] * 1e30 == pytest.approx(std[[0, 3]])


@pytest.mark.parametrize("method", ORDERS)
def test_a_process_without_shocks_is_exactly_constant(method):
    model = growth()
    model.variables |= dict.fromkeys("xy", model.variables["z"])
    left, right = model.written[1]
    model.written[1:2] = [(left, right * np.exp(x + y)), (x, 0.7 * x(-1)), (y, 0.3 * y(1) + x * z)]
    assert sweep(model, method)["ergodic"][0, 3:, :2].tolist() == [[0, 0], [0, 0]]
