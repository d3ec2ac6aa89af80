import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep.solvers.shocks import rouwenhorst
from tests.calibrations import DEEP_RECESSIONS, solved


@pytest.mark.parametrize("size", [-2, 0.3, 9])
def test_productivity_decays_as_its_autoregression(size):
    irf = solved("dmp").irf(size, state=0.075, periods=12)
    assert irf.z.values == approx(size * 0.0062 * 0.8826 ** np.arange(12))


@pytest.mark.parametrize("given", [{}, DEEP_RECESSIONS])
def test_the_response_is_the_average_over_every_path_of_shocks(given):
    solution, transition = solved("dmp", **given), rouwenhorst(7, 0.8826)[1]
    two_states_down = -4 / np.sqrt(6 * (1 - 0.8826**2))

    def expected_unemployment(shock):
        chances, shocks, states, means = np.ones(1), np.array([shock]), np.array([0.12]), []
        for _ in range(4):
            states = solution.policy(states).u.values[shocks, np.arange(len(states))]
            means.append(chances @ states)
            chances = (chances[:, None] * transition[shocks]).ravel()
            shocks, states = np.tile(np.arange(7), len(states)), np.repeat(states, 7)
        return np.array(means)

    shocked, baseline = expected_unemployment(1), expected_unemployment(3)
    assert solution.irf(two_states_down, 0.12, 4).u.values == approx(shocked - baseline, rel=1e-4)
    assert solution.irf(two_states_down, 0.12, 4, relative=True).u.values == approx(
        shocked / baseline - 1, rel=1e-4
    )


def test_responses_depend_on_sign_and_state_unless_the_solution_is_linear():
    exact, linear = solved("dmp"), solved("dmp", method="linear")
    assert exact.irf(-2, 0.09).u.max() > exact.irf(-2).u.max() > -exact.irf(2).u.min() > 0
    assert linear.irf(-2, 0.09).u.values == approx(-2 * linear.irf(1, z=0.99).u.values, rel=1e-6)


def test_a_sweep_stores_the_same_response():
    solution = solved("rbc", "irf", output={"irf_size": 1.0, "irf_state": 20.0, "irf_periods": 8})
    assert solution.to_dataset().irf.sel(variable="c").values == approx(solution.irf(1, 20, 8).c.values)


def test_bad_requests_are_refused():
    for given in ({"periods": 0}, {"size": float("nan")}, {"state": 2.0}, {"z": -1}):
        with pytest.raises(macrosweep.InputError):
            solved("dmp").irf(**given)


def test_a_shock_far_beyond_the_chain_keeps_to_the_models_limits():
    ds = solved("dmp", "irf", output={"irf_size": -40.0}).to_dataset()
    path = ds.irf + ds.irf_baseline
    u, f = path.sel(variable="u").values, path.sel(variable="f").values
    assert f[:3] == approx(0, abs=1e-12)
    assert 1 - u[:3] == approx((1 - 0.0578) * (1 - 0.0326) ** np.arange(1, 4))
    assert ((u > 0) & (u < 1) & (f > -1e-12)).all()
    with pytest.raises(macrosweep.MacrosweepError, match="no solution reaches"):
        solved("dmp").irf(-400)


def test_the_sustaining_shock_holds_the_state_still():
    output = {"irf_state": 0.075, "irf_size": -2.0, "irf_periods": 6}
    ds = solved("dmp", "irf", output=output | {"irf_shock": "sustaining"}).to_dataset()
    level = 1 + (ds.irf_baseline.sel(variable="z", horizon=0).item() - 1) / 0.8826
    # This innovation brings the shock back to that level.
    again = solved(
        "dmp", "irf", output=output | {"irf_shock": level, "irf_size": (level - 1) * 0.1174 / 0.0062}
    )
    held = again.to_dataset().sel(variable="u", horizon=0)
    assert held.irf + held.irf_baseline == approx(0.075, rel=1e-6)
    assert ds.irf.sel(variable="u").values == approx(solved("dmp").irf(-2, 0.075, 6, z=level).u.values)


@pytest.mark.parametrize("shock", ["steady", 0, True, [1]])
def test_a_bad_shock_is_refused(shock):
    with pytest.raises(macrosweep.InputError, match=r'irf_shock.*"sustaining"'):
        macrosweep.solve("dmp", output={"irf_shock": shock})
