"""Long leads and lags, against the lognormal's moments."""

import numpy as np
import pytest

from macrosweep.schema import Status
from macrosweep.solvers.symbolic.expressions import Expectation, SteadyState
from tests.solvers.equations.written import Written, e, growth, rho, sweep, x, y, z

RHO, SD = 0.8, 0.1
SHOCKS = np.array([0.1, -0.2, 0.05, 0.3, 0.0, -0.1])
Z = np.convolve(SHOCKS, RHO ** np.arange(6))[:6]


def lagged(series, periods):
    return np.concatenate([np.zeros(periods), series[:-periods]])


def unforeseen(periods):
    return SD**2 * sum(RHO ** (2 * j) for j in range(periods))


@pytest.mark.parametrize(
    ("term", "mean", "variance"),
    [
        (np.exp(z(2)), RHO**2 * Z, unforeseen(2)),
        (np.exp(z(4) - z), (RHO**4 - 1) * Z, unforeseen(4)),
        (np.exp(z(-3)), lagged(Z, 3), 0),
        (np.exp(z(1)) * np.exp(z(2)), (RHO + RHO**2) * Z, SD**2 * ((1 + RHO) ** 2 + 1)),
        (1 / np.exp(z(3)) / np.exp(z(-2)), -(RHO**3) * Z - lagged(Z, 2), unforeseen(3)),
        (np.exp(e(1) + e(3) + e + e(-2)), SHOCKS + lagged(SHOCKS, 2), 2 * SD**2),
        (Expectation(-2, np.exp(z(1))), RHO**3 * lagged(Z, 2), unforeseen(3)),
        (np.exp(Expectation(0, z(1))), RHO * Z, 0),
        (Expectation(-1, np.exp(e + Expectation(-2, z))), RHO**2 * lagged(Z, 2), SD**2),
        (np.exp(z) * SteadyState(np.exp(z(1) + e)), Z, 0),
    ],
)
def test_the_third_order_is_the_expansion_of_the_lognormal_mean(term, mean, variance):
    model = Written("y z", [(y, term), (z, rho * z(-1) + e)], rho=RHO)
    path = sweep(model, "third_order")["solved"][0].simulate(SHOCKS[:, None])[0, :, 0]
    expansion = 1 + mean + mean**2 / 2 + mean**3 / 6 + variance / 2 * (1 + mean)
    # Expectations formed before the first period know of no risk.
    assert path[2:] == pytest.approx(expansion[2:], abs=1e-13)


def test_in_logs_a_steady_state_must_be_positive():
    model = growth()
    model.in_logs = True
    assert "z is not positive" in sweep(model)["reason"][0]


def test_in_logs_a_product_of_powers_is_exact():
    equations = [(y, x * y(-2) ** 0.5 * SteadyState(x) / 3), (np.log(x / 3), e)]
    model = Written("y x", equations, levels=lambda p: {"x": 2.0, "y": 7.0})
    model.in_logs = True
    found = sweep(model, "third_order")
    assert found["status"][0] == Status.OK and found["euler_error"][0] < 1e-13
    assert found["ergodic"][0, 0, :2] == pytest.approx([np.log(9), SD / np.sqrt(0.75)])
