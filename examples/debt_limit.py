"""An impatient economy with a limit on its debt, which binds at the steady state.

c + b′ = z + R b        u′(c) = β R E[u′(c′)] + μ        b′ ≥ −limit, μ ≥ 0, μ (b′ + limit) = 0
"""

import numpy as np

from macrosweep import Complementarity, Model, Parameter, Variable, shock_parameters


class DebtLimit(Model):
    """A small open endowment economy."""

    periods_per_year = 1
    state = Variable("net foreign assets", "goods")
    state_limits = (-np.inf, np.inf)
    constraints = ("debt_limit",)
    parameters = (
        Parameter("discount_factor", "β", 0.94, "(0, 1)"),
        Parameter("gross_rate", "R", 1.059, "(0, inf)"),
        Parameter("limit", "most debt", 0.5, "[0, inf)"),
        *shock_parameters(shock_persistence=0.6, shock_sd=0.026, shock_states=5),
    )
    variables = {"b": Variable("net foreign assets", "goods"), "c": Variable("consumption", "goods")}

    def steady_state(self, p):
        return {"state": -p.limit, "c": 1 - (p.gross_rate - 1) * p.limit}

    def period(self, p, now):
        return {"b": now.state, "next_state": now.z + p.gross_rate * now.state - now.c}

    def inside_expectations(self, p, now):
        return {"marginal_utility": now.c**-2}

    def residuals(self, p, now, expected):
        mu = now.c**-2 - p.discount_factor * p.gross_rate * expected.marginal_utility
        return [Complementarity("debt_limit", slack=now.next_state + p.limit, multiplier=mu)]
