"""Models with constraints, each typed in another way. Each `reference` is a plain solver of its own."""

import numpy as np

from macrosweep import Model, shock_parameters
from tests.solvers.one_state.gallery import plain
from tests.solvers.one_state.gallery.smooth import named


class Storage(Model):
    """Competitive storage of a commodity. Nothing is stored at rest, which is the state's limit."""

    constraints = ("stockout",)
    parameters = shock_parameters(shock_persistence=0.3, shock_sd=0.1)
    variables = named("price", "stock")

    def steady_state(self, p):
        return {"state": 0.0, "stored": 0.0}

    def period(self, p, now):
        price = (now.z + 0.98 * now.state - now.stored) ** -3
        return {"price": price, "stock": now.state, "next_state": now.stored}

    def inside_expectations(self, p, now):
        return {"price": now.price}

    def residuals(self, p, now, expected):
        return [np.minimum(now.stored, now.price - 0.97 * 0.98 * expected.price)]

    def binding(self, p, now):
        return {"stockout": now.stored < 1e-9}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(7, 0.3, 0.1)
        grid = 2.5 * np.linspace(0, 1, 900) ** 2
        c, mass = plain.saver(grid, np.exp(x), chances, 0.98, 0.97 * 0.98, 3)
        return plain.moments(mass, price=c**-3, stock=grid)


class BufferStock(Model):
    """Precautionary saving with no borrowing. The multiplier is an unknown, and the budget a residual."""

    constraints = ("no_borrowing",)
    parameters = shock_parameters(shock_persistence=0.7, shock_sd=0.15, shock_states=5)
    variables = named("c", "assets")
    positive = ("c",)

    def steady_state(self, p):
        return {"state": 0.0, "multiplier": 1 - 0.95 * 1.02, "c": 1.0, "saving": 0.0}

    def period(self, p, now):
        return {"assets": now.state, "next_state": now.saving}

    def inside_expectations(self, p, now):
        return {"marginal_utility": now.c**-2}

    def residuals(self, p, now, expected):
        return [
            now.c + now.saving - now.z - 1.02 * now.state,
            np.minimum(now.multiplier, now.saving),
            now.c**-2 - now.multiplier - 0.95 * 1.02 * expected.marginal_utility,
        ]

    def binding(self, p, now):
        return {"no_borrowing": now.saving < now.multiplier}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(5, 0.7, 0.15)
        grid = 12 * np.linspace(0, 1, 900) ** 2
        c, mass = plain.saver(grid, np.exp(x), chances, 1.02, 0.95 * 1.02, 2)
        return plain.moments(mass, c=c, assets=grid)


class ZeroIncome(Model):
    """Income is rarely zero, so marginal utility is infinite at the steady state's own level of assets."""

    constraints = ("no_borrowing",)
    parameters = shock_parameters(shock_values=[0.0, 0.9, 1.1], shock_transition=[[0.01, 0.495, 0.495]] * 3)
    variables = named("c", "assets")
    positive = ("c",)

    def steady_state(self, p):
        return {"state": 0.0, "c": 1.0}

    def period(self, p, now):
        return {"assets": now.state, "next_state": now.z + 1.02 * now.state - now.c}

    def inside_expectations(self, p, now):
        return {"marginal_utility": now.c**-2}

    def residuals(self, p, now, expected):
        return [np.minimum(now.next_state, now.c**-2 - 0.94 * 1.02 * expected.marginal_utility)]

    def binding(self, p, now):
        return {"no_borrowing": now.next_state < 1e-12}

    @staticmethod
    def reference():
        income, chances = np.array([[0.0], [0.9], [1.1]]), np.array([[0.01, 0.495, 0.495]] * 3)
        grid = 1e-9 + 3 * np.linspace(0, 1, 1500) ** 2
        c, mass = plain.saver(grid, income, chances, 1.02, 0.94 * 1.02, 2)
        return plain.moments(mass, c=c, assets=grid)


class LowerBound(Model):
    """The three-equation New Keynesian model with a zero lower bound, and no endogenous state."""

    constraints = ("lower_bound",)
    parameters = shock_parameters(shock_persistence=0.6, shock_sd=0.008, shock_states=5, shock_scale="level")
    variables = named("gap", "rate")

    def steady_state(self, p):
        return {"gap": 0.0, "inflation": 0.0}

    def period(self, p, now):
        return {"rate": np.maximum(0.01 + 1.5 * now.inflation, 0)}

    def inside_expectations(self, p, now):
        return {"gap": now.gap, "inflation": now.inflation}

    def residuals(self, p, now, expected):
        return [
            now.inflation - 0.99 * expected.inflation - 0.1 * now.gap,
            now.gap - expected.gap + now.rate - expected.inflation - (0.01 + now.z - 1),
        ]

    def binding(self, p, now):
        return {"lower_bound": now.rate == 0}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(5, 0.6, 0.008)

        def update(values):
            gap, inflation, _ = chances @ values
            demand = gap + inflation + 0.01 + x
            rate = np.maximum((0.01 + 1.5 * (0.99 * inflation + 0.1 * demand)) / 1.15, 0)
            return np.array([demand - rate, 0.99 * inflation + 0.1 * (demand - rate), rate])

        gap, _, rate = plain.fixed_point(update, np.zeros((3, 5, 1)))
        return plain.moments(plain.stationary(chances), gap=gap, rate=rate)


class SmoothedLowerBound(LowerBound):
    """The same economy, whose state is the rate that the central bank would have liked to set."""

    state_limits = (-np.inf, np.inf)
    parameters = shock_parameters(shock_persistence=0.6, shock_sd=0.012, shock_states=5, shock_scale="level")

    def steady_state(self, p):
        return {"state": 0.01, "gap": 0.0, "inflation": 0.0}

    def period(self, p, now):
        notional = 0.6 * now.state + 0.4 * (0.01 + 1.5 * now.inflation)
        return {"rate": np.maximum(notional, 0), "next_state": notional}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(5, 0.6, 0.012)
        grid = np.linspace(-0.04, 0.05, 1201)

        def update(values):
            gap, inflation, _ = chances @ values
            gap = gap + inflation + 0.01 + x - np.maximum(grid, 0)
            inflation = 0.99 * inflation + 0.1 * gap
            before = (grid - 0.4 * (0.01 + 1.5 * inflation)) / 0.6
            return np.array([plain.interpolate(grid, before, each) for each in (gap, inflation, grid)])

        gap, _, notional = plain.fixed_point(update, np.zeros((3, 5, len(grid))))
        return plain.moments(plain.histogram(grid, notional, chances), gap=gap, rate=np.maximum(notional, 0))


class Search(Model):
    """Search with risk aversion. The equations are undefined just beyond the corner where nobody hires."""

    state_limits = (0.0, 1.0)
    constraints = ("no_vacancies",)
    parameters = shock_parameters(shock_persistence=0.9, shock_sd=0.03, shock_states=5)
    variables = named("n", "tightness")
    cost = 0.99 * 0.9 * 0.1 / (2**0.8 * (1 - 0.99 * 0.9) + 0.99 * 0.1)

    def steady_state(self, p):
        return {"state": 2**-0.8 / (0.1 + 2**-0.8), "tightness": 1.0}

    def period(self, p, now):
        n, vacancies = now.state, now.tightness * (1 - now.state)
        q = (1 + now.tightness**1.25) ** -0.8
        c = now.z * n + 0.9 * (1 - n) - self.cost * vacancies
        return {"n": n, "q": q, "c": c, "next_state": 0.9 * n + q * vacancies}

    def inside_expectations(self, p, now):
        profit = 0.9 * (now.z - 0.9) - 0.1 * self.cost * now.tightness
        return {"job": (profit + 0.9 * self.cost / now.q) / now.c**2}

    def residuals(self, p, now, expected):
        return [np.minimum(now.tightness, self.cost / now.q - 0.99 * expected.job * now.c**2)]

    def binding(self, p, now):
        return {"no_vacancies": now.tightness < 1e-9}

    @classmethod
    def reference(cls):
        x, chances = plain.rouwenhorst(5, 0.9, 0.03)
        z, n, cost = np.exp(x), np.linspace(0.001**0.5, 0.96**0.5, 400) ** 2, cls.cost

        def outcomes(tightness):
            q, vacancies = (1 + tightness**1.25) ** -0.8, tightness * (1 - n)
            return q, z * n + 0.9 * (1 - n) - cost * vacancies, 0.9 * n + q * vacancies

        def update(tightness):
            q, c, following = outcomes(tightness)
            job = chances @ ((0.9 * (z - 0.9) - 0.1 * cost * tightness + 0.9 * cost / q) / c**2)
            excess = 0.99 * plain.interpolate(following, n, job) * c**2 - cost / q
            return np.maximum(tightness + 0.7 * excess, 0)

        tightness = plain.fixed_point(update, np.ones((5, len(n))))
        return plain.moments(plain.histogram(n, outcomes(tightness)[2], chances), n=n, tightness=tightness)


class Irreversible(Model):
    """A floor on investment, stated with Fischer and Burmeister's function and not declared."""

    parameters = shock_parameters(shock_persistence=0.8, shock_sd=0.03, shock_states=5)
    variables = named("k", "investment")
    positive = ("investment",)
    capital = (0.33 / (1 / 0.96 - 0.9)) ** (1 / 0.67)
    floor = 0.09 * capital

    def steady_state(self, p):
        return {"state": self.capital, "investment": 0.1 * self.capital, "multiplier": 0.0}

    def period(self, p, now):
        y = now.z * now.state**0.33
        return {
            "k": now.state,
            "y": y,
            "c": y - now.investment,
            "next_state": 0.9 * now.state + now.investment,
        }

    def inside_expectations(self, p, now):
        return {"payoff": now.c**-2 * (0.33 * now.y / now.k + 0.9) - 0.9 * now.multiplier}

    def residuals(self, p, now, expected):
        slack = now.investment - self.floor
        return [
            now.c**-2 - now.multiplier - 0.96 * expected.payoff,
            slack + now.multiplier - np.hypot(slack, now.multiplier),
        ]

    @classmethod
    def reference(cls):
        x, chances = plain.rouwenhorst(5, 0.8, 0.03)
        k = cls.capital * np.linspace(0.88, 1.5, 1000)
        y = np.exp(x) * k**0.33

        def choice(value):
            free = plain.interpolate(y + 0.9 * k, k + value**-0.5, k)
            return np.maximum(free, 0.9 * k + cls.floor)

        def update(value):
            following = choice(value)
            c = y + 0.9 * k - following
            return 0.96 * chances @ (c**-2 * 0.33 * y / k + 0.9 * plain.interpolate(following, k, value))

        following = choice(plain.fixed_point(update, (y - 0.1 * k) ** -2))
        return plain.moments(plain.histogram(k, following, chances), k=k, investment=following - 0.9 * k)


class TaxSmoothing(Model):
    """Barro's taxes are a random walk, but for the limits on debt. The unknown is cut back to them."""

    state_limits = (0.0, 0.5)
    constraints = ("debt_limits",)
    parameters = shock_parameters(shock_persistence=0.5, shock_sd=0.15, shock_states=5, shock_scale="level")
    variables = named("tax", "debt")
    positive = ("wanted",)

    def steady_state(self, p):
        return {"state": 0.25, "wanted": 0.2 + 0.05 * 0.25}

    def period(self, p, now):
        owed = 1.05 * now.state + 0.2 * now.z
        borrowed = np.clip(owed - now.wanted, 0, 0.5)
        return {"debt": now.state, "tax": owed - borrowed, "next_state": borrowed}

    def inside_expectations(self, p, now):
        return {"tax": now.tax}

    def residuals(self, p, now, expected):
        return [expected.tax - now.wanted]

    def binding(self, p, now):
        return {"debt_limits": np.abs(now.tax - now.wanted) > 1e-12}

    @staticmethod
    def reference():
        x, chances = plain.rouwenhorst(5, 0.5, 0.15)
        debt = np.linspace(0, 0.5, 1000)
        owed = 1.05 * debt + 0.2 * (1 + x)
        tax = plain.fixed_point(lambda tax: owed - plain.interpolate(owed, debt + chances @ tax, debt), owed)
        return plain.moments(plain.histogram(debt, owed - tax, chances), tax=tax, debt=debt)
