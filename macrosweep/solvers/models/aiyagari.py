"""Aiyagari's (1994) economy, as in Lee's appendix B: uninsured income risk and no aggregate risk. Annual.

    c + a′ = (1 + r) a + w z        a′ ≥ −borrowing_limit        c^−γ ≥ β (1 + r) E[c′^−γ]
    r = α (K/L)^(α−1) − δ           w = (1 − α) (K/L)^α          K = E[a],  L = E[z]

The shock z is one household's efficiency of labour. `solvers.households` solves the model.
"""

from collections.abc import Mapping
from typing import Any

from macrosweep.solvers.base_model import Variable
from macrosweep.solvers.markov.model import MarkovModel
from macrosweep.solvers.parameters import Array, Parameter, Values
from macrosweep.solvers.shocks import shock_parameters


class Aiyagari(MarkovModel):
    """Households with uninsured income risk and a borrowing limit, in a stationary equilibrium."""

    family = "households"
    periods_per_year = 1
    state = Variable("a household's assets", "goods")
    parameters = (
        Parameter("discount_factor", "β, the weight on next period", 0.96, "(0, 1)"),
        Parameter("risk_aversion", "γ, relative risk aversion", 1.0, "(0, inf)"),
        Parameter("capital_share", "α, capital's share of output", 0.36, "(0, 1)"),
        Parameter("depreciation", "δ, share of capital lost each period", 0.08, "[0, 1]"),
        Parameter("borrowing_limit", "the most that a household may owe, in goods", 0.0, "[0, inf)"),
        *shock_parameters(shock_persistence=0.9, shock_sd=0.0872, shock_states=7, shock_method="tauchen"),
    )
    variables: Mapping[str, Variable] = {
        "k": Variable("capital at the start of the period", "goods"),
        "c": Variable("consumption", "goods"),
        "y": Variable("output, or gross income", "goods"),
        "r": Variable("return on capital, net of depreciation", "per year"),
        "w": Variable("wage for one efficiency unit", "goods"),
        "k_next": Variable("capital carried forward", "goods"),
    }

    def capital_demand(self, p: Values, rate: float) -> float:
        return p.labor * (p.capital_share / (rate + p.depreciation)) ** (1 / (1 - p.capital_share))

    def aggregates(self, p: Values, k: float) -> dict[str, float]:
        y = k**p.capital_share * p.labor ** (1 - p.capital_share)
        r = p.capital_share * y / k - p.depreciation
        w = (1 - p.capital_share) * y / p.labor
        return {"k": k, "c": y - p.depreciation * k, "y": y, "r": r, "w": w, "k_next": k}

    def household(self, p: Values, k: float, z: Array, assets: Array, saved: Array) -> dict[str, Any]:
        """One household's share of each variable when capital is `k`. Their means are the aggregates."""
        prices = self.aggregates(p, k)
        r, w = prices["r"], prices["w"]
        y = (r + p.depreciation) * assets + w * z
        return {"k": assets, "c": (1 + r) * assets + w * z - saved, "y": y, "r": r, "w": w, "k_next": saved}
