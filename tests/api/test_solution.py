import pickle
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import macrosweep
from tests.calibrations import solved


def test_policy_is_labelled():
    policy = macrosweep.solve("dmp", method="newton", ces_sigma=0.5).policy([0.05, 0.06])
    assert dict(policy.sizes) == {"shock": 7, "state": 2}
    assert {"u", "n", "v", "theta", "f", "q", "w", "c", "y", "z", "elasticity"} <= set(policy.data_vars)
    assert policy.u.attrs["long_name"] == "unemployment rate"


def test_states_far_from_the_ergodic_set_are_solved_for_not_extrapolated_to():
    policy = solved("rbc", depreciation=1).policy([0.002, 5.0])
    assert policy.k_next.values == approx(
        (0.33 * 0.99 * policy.shock_level * policy.state**0.33).values, rel=1e-7
    )
    far = solved("rbc").policy(5.0).c.values
    assert far == approx(solved("rbc", method="value_iteration").policy(5.0).c.values, rel=1e-5)


@pytest.mark.parametrize("states", [[], [float("nan")], "low", [[0.05]], [0.0], [1.5]])
def test_bad_states_are_refused(states):
    with pytest.raises(macrosweep.InputError, match="state"):
        solved("dmp").policy(states)


def test_a_failed_solution_says_why_it_has_no_policy():
    solution = macrosweep.solve("dmp", benefit=1.1)
    assert "no_steady_state" in repr(solution)
    with pytest.raises(macrosweep.MacrosweepError, match="no job is worth filling"):
        solution.policy(0.05)


def test_a_solution_can_be_pickled():
    solution = solved("dmp")
    assert pickle.loads(pickle.dumps(solution)).policy(0.05).equals(solution.policy(0.05))


def test_households_consume_the_aggregate():
    solution, shocks = solved("rbc", risk_aversion=2, cies_shift=0.5), [0, 0, 1, 1, 1]
    paths = solution.household_consumption([1, 2, 7], shocks, state=25)
    assert paths.consumption.sum(axis=1) == approx(solution.simulate(shocks, 25).c.values, rel=1e-6)


def test_aiyagari_has_a_distribution_and_no_impulse_responses():
    solution = solved("aiyagari")
    mass = solution.distribution()
    assert [mass.sum(), (mass * mass.state).sum()] == approx([1, solution.steady_state["k"]], rel=1e-5)
    assert np.isfinite(solution.arrays["nodes"])
    with pytest.raises(macrosweep.InputError, match="no aggregate shocks"):
        solution.irf()


def test_solving_loads_no_pipeline():
    script = "import sys, macrosweep; assert macrosweep.solve('rbc').ok; "
    script += "print(*{'prefect', 'distributed', 'xarray'} & sys.modules.keys())"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
