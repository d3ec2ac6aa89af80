"""Models with closed forms. Each `reference` gives the true mean and s.d. of some variables."""

import numpy as np

from macrosweep import Model, Variable, shock_parameters
from tests.solvers.one_state.gallery import plain


def named(*names):
    return {name: Variable(name) for name in names}


class LucasTree(Model):
    """No endogenous state."""

    parameters = shock_parameters(shock_persistence=0.9, shock_sd=0.1)
    variables = named("price", "rate")
    positive = ("price",)

    def steady_state(self, p):
        return {"price": 24.0}

    def period(self, p, now):
        return {"marginal_utility": now.z**-2}

    def inside_expectations(self, p, now):
        return {"payoff": now.marginal_utility * (now.price + now.z), "bond": now.marginal_utility}

    def residuals(self, p, now, expected):
        return [now.price - 0.96 * expected.payoff / now.marginal_utility]

    def report(self, p, now, expected):
        return {"rate": now.marginal_utility / (0.96 * expected.bond) - 1}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(7, 0.9, 0.1)
        z = np.exp(x)
        price = z**2 * np.linalg.solve(np.eye(7) - 0.96 * chances, 0.96 * chances @ z**-1)
        return plain.moments(
            plain.stationary(chances), price=price, rate=z**-2 / (0.96 * chances @ z**-2) - 1
        )


class Habit(Model):
    """Asset prices when utility is log(c − 0.6 × last period's aggregate consumption)."""

    parameters = shock_parameters(shock_persistence=0.7, shock_sd=0.03, shock_states=5)
    variables = named("price")
    positive = ("price",)

    def steady_state(self, p):
        return {"state": 1, "price": 19}

    def period(self, p, now):
        return {"surplus": now.z - 0.6 * now.state, "next_state": now.z}

    def inside_expectations(self, p, now):
        return {"payoff": (now.price + now.z) / now.surplus}

    def residuals(self, p, now, expected):
        return [0.95 * expected.payoff * now.surplus / now.price - 1]

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(5, 0.7, 0.03)
        z = np.exp(x)
        surplus = z.T - 0.6 * z
        flow = (chances * z.T / surplus).sum(axis=1)
        price = surplus * np.linalg.solve(np.eye(5) - 0.95 * chances, 0.95 * flow)
        return plain.moments(plain.stationary(chances) * chances, price=price)


class Inventories(Model):
    """Production smoothing with quadratic costs, in deviations: everything is zero at rest."""

    state_limits = (-np.inf, np.inf)
    parameters = shock_parameters(shock_persistence=0.5, shock_sd=0.05, shock_states=5, shock_scale="level")
    variables = named("stock")

    def steady_state(self, p):
        return {"state": 0.0, "output": 0.0}

    def period(self, p, now):
        return {"stock": now.state, "next_state": now.state + now.output - (now.z - 1)}

    def inside_expectations(self, p, now):
        return {"output": now.output}

    def residuals(self, p, now, expected):
        return [now.output + 0.1 * now.next_state - 0.98 * expected.output]

    @staticmethod
    def reference():
        root = np.roots([0.98, -2.08, 1]).min()
        impact = (1 - 0.98 * 0.5) / (2.08 - 0.98 * (root + 0.5))
        return {"stock": (0.0, impact * plain.filtered_sd(root, 0.5, 0.05))}


class Fishery(Model):
    """Levhari and Mirman's fishery. Rare disasters take the stock to millionths of its usual size."""

    parameters = shock_parameters(shock_values=[0.02, 1.0], shock_transition=[[0.3, 0.7], [0.02, 0.98]])
    variables = named("log_stock")
    positive = ("escapement",)

    def steady_state(self, p):
        stock = (0.7 * 0.95) ** (0.7 / 0.3)
        return {"state": stock, "escapement": 0.7 * 0.95 * stock}

    def period(self, p, now):
        return {
            "catch": now.state - now.escapement,
            "log_stock": np.log(now.state),
            "next_state": now.z * now.escapement**0.7,
        }

    def inside_expectations(self, p, now):
        return {"marginal_utility": 1 / now.catch}

    def residuals(self, p, now, expected):
        return [0.95 * expected.marginal_utility * 0.7 * now.next_state / now.escapement * now.catch - 1]

    @staticmethod
    def reference():
        disaster, persistence = 0.02 / 0.72, 0.28
        innovation = -np.log(0.02) * np.sqrt(disaster * (1 - disaster) * (1 - persistence**2))
        mean = (disaster * np.log(0.02) + 0.7 * np.log(0.7 * 0.95)) / 0.3
        return {"log_stock": (mean, plain.filtered_sd(0.7, persistence, innovation))}
