"""The cost of cycles, however `utility` comes by its bundle and whatever the units."""

import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep import Model, Parameter, Variable, shock_parameters
from tests.calibrations import solved


class Ghh(Model):
    """Growth with hours that depend on the wage alone."""

    state = Variable("capital")
    parameters = (
        Parameter("discount_factor", "β", 0.96),
        Parameter("utils", "scale of utility", 1.0),
        *shock_parameters(shock_sd=0.02, shock_states=3),
    )
    variables = {name: Variable(name) for name in ("c", "h", "i", "net")}

    def steady_state(self, p):
        ratio = (0.3 / (1 / p.discount_factor - 0.9)) ** (1 / 0.7)
        h = 0.7 * ratio**0.3
        return {"state": ratio * h, "c": h * (ratio**0.3 - 0.1 * ratio)}

    def period(self, p, now):
        h = (0.7 * now.z * now.state**0.3) ** (1 / 1.3)
        return self.produced(now, now.c, h) | {"net": now.c - h**2 / 2}

    def produced(self, now, c, h):
        y = now.z * now.state**0.3 * h**0.7
        return {"c": c, "h": h, "y": y, "i": y - c, "next_state": y - c + 0.9 * now.state}

    def inside_expectations(self, p, now):
        return {"payoff": (0.3 * now.y / now.state + 0.9) / now.net}

    def residuals(self, p, now, expected):
        return [p.discount_factor * now.net * expected.payoff - 1]

    def utility(self, p, now):
        return p.utils * np.log(now.c - now.h**2 / 2)


class Bundled(Ghh):
    def utility(self, p, now):
        return np.log(now.net)


class BundledInLogs(Bundled):
    def steady_state(self, p):
        steady = super().steady_state(p)
        return {"state": steady["state"], "log_c": np.log(steady["c"])}

    def period(self, p, now):
        return super().period(p, now.replace(c=np.exp(now.log_c)))


class HoursFollowConsumption(Bundled):
    """Running `period` again with more consumption would also cut hours."""

    def period(self, p, now):
        c = self.steady_state(p)["c"]
        h = (0.7 * now.z * now.state**0.3 * c / now.c) ** (1 / 1.3)
        return self.produced(now, now.c, h) | {"net": now.c * np.exp(-(h**2) / (2 * c))}


def cost(model, **given):
    return solved(model, "welfare", **given).to_dataset().welfare.sel(measure="cost_of_cycles").item()


@pytest.mark.parametrize(("model", "utils"), [(Bundled, 1), (BundledInLogs, 1), (Ghh, 1e-20), (Ghh, 1e15)])
def test_the_cost_of_cycles_does_not_depend_on_how_utility_is_written(model, utils):
    assert cost(model, utils=utils) == approx(cost(Ghh), rel=1e-5)
    assert abs(cost(Ghh)) > 1e-5


def test_a_bundle_that_cannot_be_scaled_alone_gets_nan_and_a_reason():
    with pytest.warns(macrosweep.SolutionWarning, match="from now.c"):
        assert np.isnan(cost(HoursFollowConsumption))
