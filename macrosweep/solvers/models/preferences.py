"""The representative household: CRRA utility, or Epstein-Zin when the two elasticities are set apart.

With C the consumption index, ρ the inverse intertemporal elasticity and γ risk aversion,

    V = ((1 − β) C^(1−ρ) + β CE^(1−ρ))^(1/(1−ρ)),      CE = E[V′^(1−γ)]^(1/(1−γ)),
    x′ = β (C′/C)^−ρ (∂C′/∂c′)/(∂C/∂c) (V′/CE)^(ρ−γ).

The discount factor x′ splits into `discount`, known today, and `weight`, dated tomorrow. C and V are
measured against `p.consumption_scale`, so that high risk aversion cannot overflow.
"""

from collections.abc import Mapping

import numpy as np

from macrosweep.solvers.numerics.ces import box_cox, log_ces, log_inverse_box_cox
from macrosweep.solvers.parameters import Array, Parameter, Values

PARAMETERS = (
    Parameter("discount_factor", "β, the weight on next period", 0.99, "(0, 1)"),
    Parameter("risk_aversion", "γ, relative risk aversion", 1.0, "[0, inf)"),
    Parameter(
        "intertemporal_elasticity",
        "set it for Epstein-Zin preferences; otherwise it is 1/γ",
        None,
        "(0, inf)",
    ),
)


def is_recursive(p: Values) -> bool:
    return p.intertemporal_elasticity is not None


def curvature(p: Values) -> Array:
    """ρ, the inverse of the intertemporal elasticity."""
    return 1 / p.intertemporal_elasticity if is_recursive(p) else p.risk_aversion


def steady_unknowns(p: Values, index: Array) -> Mapping[str, Array]:
    return {"log_value": np.log(index / p.consumption_scale)} if is_recursive(p) else {}


def period(p: Values, now: Values, index: Array, index_slope: Array | None = None) -> dict[str, Array]:
    """Marginal utility and the weight of this period in yesterday's discount factor."""
    log_index = np.log(index / p.consumption_scale)
    marginal_utility = np.exp(-curvature(p) * log_index)
    if index_slope is not None:
        marginal_utility = marginal_utility * index_slope
    weight = marginal_utility
    if is_recursive(p):
        weight = weight * np.exp((curvature(p) - p.risk_aversion) * now.log_value)
    return {"log_index": log_index, "marginal_utility": marginal_utility, "weight": weight}


def inside_expectations(p: Values, now: Values) -> dict[str, Array]:
    if not is_recursive(p):
        return {"weight": now.weight}
    return {"weight": now.weight, "risky_value": box_cox(now.log_value, 1 - p.risk_aversion)}


def discount(p: Values, now: Values, expected: Values) -> Array:
    """The part of x′ that is known today."""
    known = p.discount_factor / now.marginal_utility
    if is_recursive(p):
        known = known * np.exp((p.risk_aversion - curvature(p)) * _log_certainty_equivalent(p, expected))
    return known


def residuals(p: Values, now: Values, expected: Values) -> list[Array]:
    if not is_recursive(p):
        return []
    future = _log_certainty_equivalent(p, expected)
    return [now.log_value - log_ces(now.log_index, future, p.discount_factor, 1 - curvature(p))]


def risk_free_rate(p: Values, now: Values, expected: Values) -> Array:
    return 1 / (discount(p, now, expected) * expected.weight) - 1


def _log_certainty_equivalent(p: Values, expected: Values) -> Array:
    return log_inverse_box_cox(expected.risky_value, 1 - p.risk_aversion)


def utility(p: Values, now: Values) -> Array:
    """(C^(1−ρ) − 1)/(1 − ρ). Under Epstein-Zin V takes C's place, which gives the same mean at γ = ρ."""
    return box_cox(now.log_value if is_recursive(p) else now.log_index, 1 - curvature(p))


def in_utils(p: Values, relative: Array) -> Array:
    """Undo the measuring of `utility` against the consumption scale, so that calibrations can be compared."""
    exponent = 1 - curvature(p)
    return p.consumption_scale**exponent * relative + box_cox(np.log(p.consumption_scale), exponent)


def why_not_a_planning_problem(options: Values) -> str | None:
    if is_recursive(options):
        return "its error bound needs additive utility, so it does not serve Epstein-Zin preferences"
    return None


def early_resolution_premium(
    today: Array,
    low: Array,
    high: Array,
    discount_factor: Array,
    risk_aversion: Array,
    inverse_elasticity: Array,
) -> Array:
    """The gain, as a share of consumption, from learning today whether it will be low or high for ever.

    It is positive when risk aversion exceeds the inverse of the intertemporal elasticity.

    Parameters
    ----------
    today
        Today's consumption.
    low, high
        The two equally likely levels of consumption from tomorrow on.
    discount_factor, risk_aversion, inverse_elasticity
        Epstein-Zin preferences: β, γ and ρ.

    Returns
    -------
    numpy.ndarray
        Of the shape that the arguments broadcast to.
    """

    def lifetime(future: Array) -> Array:
        return log_ces(np.log(today), future, discount_factor, 1 - inverse_elasticity)

    early = log_ces(lifetime(np.log(low)), lifetime(np.log(high)), 0.5, 1 - risk_aversion)
    late = lifetime(log_ces(np.log(low), np.log(high), 0.5, 1 - risk_aversion))
    return np.expm1(early - late)
