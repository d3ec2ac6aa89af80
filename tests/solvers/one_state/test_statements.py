"""Ways of stating a model that must not change its solution."""

import numpy as np
import pytest
from pytest import approx

from macrosweep import Model, Parameter, Variable, shock_parameters
from macrosweep.solvers.models.dmp import Dmp
from macrosweep.solvers.models.dmp_lee import DmpLee
from macrosweep.solvers.models.rbc import Rbc
from tests.calibrations import ergodic, solved
from tests.solvers.one_state.gallery import plain


class Saver(Model):
    """No borrowing. The limit is a hand-written min, whose sides differ in scale by `units` cubed."""

    constraints = ("no_debt",)
    parameters = (
        Parameter("units", "of goods", 1.0),
        *shock_parameters(shock_persistence=0.6, shock_sd=0.1, shock_states=3),
    )
    variables = {"assets": Variable("assets")}

    def steady_state(self, p):
        return {"state": 0, "c": p.units, "mu": (1 - 0.96 * 1.02) / p.units**2}

    def period(self, p, now):
        return {"assets": now.state / p.units, "next_state": p.units * now.z + 1.02 * now.state - now.c}

    def inside_expectations(self, p, now):
        return {"marginal_utility": now.c**-2}

    def residuals(self, p, now, expected):
        euler = now.c**-2 - 0.96 * 1.02 * expected.marginal_utility - now.mu
        return [euler, np.minimum(now.next_state, now.mu)]

    def binding(self, p, now):
        return {"no_debt": now.next_state < 1e-9 * p.units}


@pytest.mark.parametrize("units", [1e-3, 1e3, 1e9])
def test_the_sides_of_a_min_may_differ_in_scale(units):
    x, chances = plain.rouwenhorst(3, 0.6, 0.1)
    grid = 3 * np.linspace(0, 1, 900) ** 2
    _, mass = plain.saver(grid, np.exp(x), chances, 1.02, 0.96 * 1.02, 2)
    expected = plain.moments(mass, assets=grid)["assets"]
    assert ergodic(Saver, units=units).values[0, :2] == approx(expected, rel=2e-3)


def test_a_response_may_start_on_a_limit_that_the_state_reaches():
    from_limit, from_rest = (solved(Saver, "irf", output={"irf_state": each}) for each in (0.0, None))
    assert np.isfinite(from_limit.arrays["irf"]).all()
    assert from_limit.arrays["irf"] == approx(from_rest.arrays["irf"])


@pytest.mark.parametrize("base", [Dmp, DmpLee, Rbc])
@pytest.mark.parametrize("factor", [-1e9, 1e-9])
def test_a_subclass_may_negate_and_scale_its_residuals(base, factor):
    class Restated(base):
        def residuals(self, p, now, expected):
            return [factor * each for each in super().residuals(p, now, expected)]

    assert ergodic(Restated).values[:3, :2] == approx(ergodic(base).values[:3, :2], rel=1e-7)
