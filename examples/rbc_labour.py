"""A model of one's own: real business cycles with a choice of hours, and utility log c + ψ log(1 − h).

c + k′ = z k^α h^(1−α) + (1 − δ) k        ψ c/(1 − h) = w        1/c = β E[(1 + r′)/c′]
"""

import numpy as np

from macrosweep import Model, Parameter, Variable, shock_parameters


class RbcLabour(Model):
    """Real business cycles with labour supply."""

    periods_per_year = 4
    state = Variable("capital", "goods")
    parameters = (
        Parameter("discount_factor", "β", 0.99, "(0, 1)"),
        Parameter("capital_share", "α", 0.33, "(0, 1)"),
        Parameter("depreciation", "δ", 0.025, "(0, 1]"),
        Parameter("leisure_weight", "ψ", 1.75, "(0, inf)"),
        *shock_parameters(shock_persistence=0.95, shock_sd=0.007, shock_states=5),
    )
    variables = {
        "y": Variable("output", "goods"),
        "c": Variable("consumption", "goods"),
        "h": Variable("hours", "share of time"),
        "k": Variable("capital", "goods"),
        "k_next": Variable("capital carried forward", "goods"),
        "z": Variable("productivity"),
    }

    def steady_state(self, p):
        """The state and the one unknown, hours, at z = 1."""
        alpha = p.capital_share
        capital_to_output = alpha / (1 / p.discount_factor - 1 + p.depreciation)
        consumption_share = 1 - p.depreciation * capital_to_output
        h = (1 - alpha) / (1 - alpha + p.leisure_weight * consumption_share)
        return {"state": h * capital_to_output ** (1 / (1 - alpha)), "h": h}

    def period(self, p, now):
        k, h = now.state, now.h
        y = now.z * k**p.capital_share * h ** (1 - p.capital_share)
        wage = (1 - p.capital_share) * y / h
        c = wage * (1 - h) / p.leisure_weight
        k_next = y - c + (1 - p.depreciation) * k
        return {"y": y, "c": c, "k": k, "k_next": k_next, "next_state": k_next}

    def inside_expectations(self, p, now):
        gross_return = p.capital_share * now.y / now.k + 1 - p.depreciation
        return {"payoff": gross_return / now.c}

    def residuals(self, p, now, expected):
        return [p.discount_factor * now.c * expected.payoff - 1]

    def utility(self, p, now):
        """Optional: welfare and value iteration use it."""
        return np.log(now.c) + p.leisure_weight * np.log(1 - now.h)
