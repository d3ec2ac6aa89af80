"""Open economies and growth, each in several statements that once fared differently."""

import numpy as np

from macrosweep import Complementarity, Model, Parameter, shock_parameters
from tests.solvers.one_state.gallery import plain
from tests.solvers.one_state.gallery.smooth import named

UNITS = Parameter("units", "in which goods are counted", 1.0, "(0, inf)")


class DebtLimit(Model):
    """An impatient economy rests on its debt limit. Desired consumption is cut back to what it allows."""

    state_limits = (-np.inf, np.inf)
    constraints = ("limit",)
    parameters = (UNITS, *shock_parameters(shock_persistence=0.6, shock_sd=0.026, shock_states=5))
    variables = named("bonds")
    positive = ("desired",)
    patience = 0.94 * 1.059

    def steady_state(self, p):
        return {"state": -0.5 * p.units, "desired": p.units * (1 - 0.059 * 0.5) / self.patience**0.5}

    def period(self, p, now):
        cash = p.units * now.z + 1.059 * now.state
        c = np.minimum(now.desired, cash + 0.5 * p.units)
        return {"c": c, "bonds": now.state / p.units, "next_state": cash - c}

    def inside_expectations(self, p, now):
        return {"marginal_utility": now.c**-2}

    def residuals(self, p, now, expected):
        return [(self.patience * expected.marginal_utility) ** -0.5 / now.desired - 1]

    def binding(self, p, now):
        return {"limit": now.c < now.desired}

    @classmethod
    def reference(cls):
        x, chances = plain.rouwenhorst(5, 0.6, 0.026)
        grid = -0.5 + 1.5 * np.linspace(0, 1, 1500) ** 2
        return plain.moments(plain.saver(grid, np.exp(x), chances, 1.059, cls.patience, 2)[1], bonds=grid)


class DebtLimitAsMinimum(DebtLimit):
    """One side of the minimum is in goods, and the other has no units."""

    positive = ()

    def steady_state(self, p):
        return {"state": -0.5 * p.units, "saving": -0.5 * p.units}

    def period(self, p, now):
        c = p.units * now.z + 1.059 * now.state - now.saving
        slack = now.saving + 0.5 * p.units
        return {"c": c, "bonds": now.state / p.units, "slack": slack, "next_state": now.saving}

    def residuals(self, p, now, expected):
        return [np.minimum(now.slack, 1 - self.patience * expected.marginal_utility * now.c**2)]

    def binding(self, p, now):
        return {"limit": now.slack < 1e-9 * p.units}


class DeclaredDebtLimit(DebtLimitAsMinimum):
    def residuals(self, p, now, expected):
        multiplier = now.c**-2 - self.patience * expected.marginal_utility
        return [Complementarity("limit", now.slack, multiplier)]

    binding = Model.binding


def price(c):
    return 0.69 / 0.31 * c ** (1 / 0.83)


def marginal_utility(c):
    curvature = 1 / 0.83 - 1
    index = (0.31 * c**-curvature + 0.69) ** (-1 / curvature)
    return 0.31 * index ** (curvature - 1) * c ** (-1 - curvature)


class Collateral(Model):
    """Bianchi's (2011) economy. While the constraint binds, as at rest, the state's root is below −1."""

    state_limits = (-np.inf, np.inf)
    constraints = ("collateral",)
    parameters = shock_parameters(shock_persistence=0.53, shock_sd=0.049, shock_states=5)
    variables = named("bonds", "c")
    positive = ("c",)

    def steady_state(self, p):
        c = plain.fixed_point(lambda c: 1 - 0.04 * 0.32 * (1 + price(c)), np.ones(1)).item()
        return {"state": -0.32 * (1 + price(c)), "c": c}

    def period(self, p, now):
        saving = now.z + 1.04 * now.state - now.c
        return {"bonds": now.state, "slack": saving + 0.32 * (now.z + price(now.c)), "next_state": saving}

    def inside_expectations(self, p, now):
        return {"marginal_utility": marginal_utility(now.c)}

    def residuals(self, p, now, expected):
        return [np.minimum(now.slack, 1 - 0.91 * 1.04 * expected.marginal_utility / marginal_utility(now.c))]

    def binding(self, p, now):
        return {"collateral": now.slack < 1e-9}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(5, 0.53, 0.049)
        z, bonds, levels = np.exp(x), np.linspace(-1.05, -0.6, 1000), np.linspace(2, 0.01, 20_000)
        cash, table = z + 1.04 * bonds, marginal_utility(levels)
        most = plain.bisect(lambda c: c - cash - 0.32 * (z + price(c)), 1e-3, 2.0)

        def update(c):
            wanted = np.interp(0.91 * 1.04 * chances @ marginal_utility(c), table, levels)
            return np.minimum(plain.interpolate(cash, bonds + wanted, wanted), most)

        c = plain.fixed_point(update, z + 0.04 * bonds)
        return plain.moments(plain.histogram(bonds, cash - c, chances), bonds=bonds, c=c)


class BrockMirman(Model):
    """Shocks so large that the linear solution has negative consumption."""

    parameters = (
        Parameter("discount_factor", "β", 0.96, "(0, 1)"),
        UNITS,
        *shock_parameters(shock_persistence=0.9, shock_sd=0.3),
    )
    variables = named("log_k", "c")
    positive = ("c",)

    def steady_state(self, p):
        k = p.units * (0.36 * p.discount_factor) ** (1 / 0.64)
        return {"state": k, "c": k / (0.36 * p.discount_factor) - k}

    def period(self, p, now):
        y = now.z * p.units * (now.state / p.units) ** 0.36
        return {"log_k": np.log(now.state / p.units), "y": y, "next_state": y - now.c}

    def inside_expectations(self, p, now):
        return {"payoff": 0.36 * now.y / now.state / now.c}

    def residuals(self, p, now, expected):
        return [p.discount_factor * now.c * expected.payoff - 1]

    def utility(self, p, now):
        return np.log(now.c)

    @staticmethod
    def reference(sd=0.3):
        return {"log_k": (np.log(0.36 * 0.96) / 0.64, plain.filtered_sd(0.36, 0.9, sd))}


class Lender(Model):
    """An endowment economy whose assets are zero at rest, and a random walk if there is no premium."""

    state_limits = (-np.inf, np.inf)
    parameters = (
        Parameter("premium", "fall in the return as assets rise", 0.01, "[0, inf)"),
        UNITS,
        *shock_parameters(shock_persistence=0.8, shock_sd=0.01, shock_states=5),
    )
    variables = named("assets")

    def steady_state(self, p):
        return {"state": 0 * p.units, "c": p.units}

    def period(self, p, now):
        return {"assets": now.state / p.units, "next_state": now.state / 0.96 + now.z * p.units - now.c}

    def inside_expectations(self, p, now):
        return {"marginal_utility": 1 / now.c}

    def residuals(self, p, now, expected):
        return [np.exp(-p.premium * now.next_state / p.units) * expected.marginal_utility * now.c - 1]

    @staticmethod
    def reference():
        """To first order."""
        root = np.roots([1, -(1.01 + 1 / 0.96), 1 / 0.96]).min()
        return {"assets": (0.0, 0.2 / (1 / 0.96 / root - 0.8) * plain.filtered_sd(root, 0.8, 0.01))}
