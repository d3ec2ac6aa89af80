"""The standard errors of simulated moments, against their actual spread over seeds."""

import numpy as np
import pytest
from pytest import approx

from macrosweep.solvers.statistics import cycle
from tests.calibrations import solved


@pytest.mark.parametrize(("model", "variables"), [("dmp_lee", ["u", "v", "c"]), ("rbc", ["k", "c", "y"])])
def test_standard_errors_are_the_spread_over_seeds(model, variables):
    solution = solved(model, output={"variables": variables})
    with np.errstate(all="ignore"):
        runs = [
            cycle.compute(solution._solved, solution.settings.changed("simulation", seed=seed))
            for seed in range(100)
        ]
    # The mean of an HP cycle is zero, and a variable's correlation with itself is one.
    for name, where in (("cycle", np.s_[:, 0, :, 1:]), ("correlation", np.s_[:, 0, [0, 0, 1], [1, 2, 2]])):
        values, errors = (np.array([run[key] for run in runs])[where] for key in (name, f"{name}_error"))
        assert errors.mean(axis=0) == approx(values.std(axis=0, ddof=1), rel=0.2)


def test_the_error_of_two_samples_is_half_their_gap_and_one_sample_has_none():
    one, two = (solved("rbc", "cycle", simulation={"samples": count}).to_dataset() for count in (1, 2))
    assert one.cycle_error.isnull().all() and one.correlation_error.isnull().all()
    for name in ("cycle", "correlation"):
        expected = abs(two[name] - one[name]).values
        assert two[f"{name}_error"].values == approx(expected, abs=1e-12, nan_ok=True)
