import numpy as np
import pytest

from macrosweep.schema import Standard, Status
from tests.solvers.equations.written import Written, beta, e, growth, rho, sweep, theta, x, y

ORDERS = ["linear", "second_order", "third_order"]
EVERYTHING = ("ergodic", "cycle", "irf", "filtered", "variance_share")


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_the_pruned_growth_model_is_the_expansion_of_its_closed_form(order, unit):
    shocks = np.random.default_rng(0).normal(0, 0.1, 50)
    log_gap = np.convolve(np.convolve(shocks, 0.9 ** np.arange(50)), 0.36 ** np.arange(50))[:50]
    found = sweep(growth(), ORDERS[order - 1], unit=unit)
    path = found["solved"][0].simulate(shocks[:, None])[0, :, 0] / found["steady_state"][0, 0]
    assert path == pytest.approx(np.polyval([1 / 6, 1 / 2, 1, 1][3 - order :], log_gap), abs=1e-12)


def test_the_risk_terms_are_those_of_burnsides_price_dividend_ratio():
    equations = [(y, beta * np.exp(theta * x(1)) * (1 + y(1))), (x, rho * x(-1) + e)]
    model = Written("y x", equations, {"e": 0.02}, beta=0.9, theta=-1.5, rho=0.6)
    # y = Σ βⁱ exp(slopeᵢ x + varianceᵢ / 2), where the sum of the next i growth rates is normal.
    i = np.arange(1, 2000)
    slope = -1.5 * 0.6 * (1 - 0.6**i) / 0.4
    variance = np.cumsum((1.5 * 0.02 * (1 - 0.6**i) / 0.4) ** 2)
    gap = slope * 0.05
    exact = 0.9**i @ (1 + gap + gap**2 / 2 + gap**3 / 6 + variance / 2 * (1 + gap))
    found = sweep(model, "third_order")["solved"][0].simulate(np.array([[0.05]]))
    assert found[0, 0, 0] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_euler_error_shrinks_with_the_next_power_of_the_shock_in_any_units(order):
    found = sweep(growth(), ORDERS[order - 1], sd_e=[0.002, 0.001, 0.001], unit=[1, 1, 1e9])
    large, small, rescaled = found["euler_error"]
    assert large / small == pytest.approx(2 ** (order + 1), rel=0.05)
    assert rescaled == pytest.approx(small, rel=1e-3)


def test_the_euler_error_is_judged_only_against_a_given_tolerance():
    free = sweep(growth(), sd_e=[0.001, 0.05, 3])
    assert (free["status"] == Status.OK).all() and (free["judged_by"] == Standard.NONE).all()
    assert free["euler_error"][2] == np.inf
    judged = sweep(growth(), tolerance=1e-3, sd_e=[0.001, 0.05, 3])
    assert judged["status"].tolist() == [Status.OK, Status.INACCURATE, Status.INACCURATE]
    assert "above the tolerance" in judged["reason"][1] and "domain" in judged["reason"][2]


@pytest.mark.parametrize("method", ORDERS)
def test_no_point_depends_on_its_batch(method):
    columns = {"alpha": [0.3, 0.95, 0.5, 0.4], "rho": [0.1, 0.999, 1.5, 1.0]}
    options = {"include": EVERYTHING, "simulation": {"samples": 2}}
    together = sweep(growth(), method, **options, **columns)
    for row in range(4):
        alone = sweep(growth(), method, **options, **{name: each[row] for name, each in columns.items()})
        for name in alone.keys() - {"solved"}:
            np.testing.assert_array_equal(alone[name][0], together[name][row], err_msg=name)
