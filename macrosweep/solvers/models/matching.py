"""Matching functions, written around the steady state so that every σ keeps its digits.

With θ = v/u, r = (σ − 1)/σ, and ξ the elasticity with respect to unemployment at the steady state θ̄,

    M(u, v)/u = φ (ϑ + (1 − ϑ) θʳ)^(1/r) = f̄ (ξ + (1 − ξ) (θ/θ̄)ʳ)^(1/r).

Den Haan, Ramey and Watson's uv/(u^ι + v^ι)^(1/ι) is the case r = −ι, ϑ = 1/2, φ = 2^(−1/ι).

One unknown, `hiring` or μ, spans both sides of v ≥ 0 (Garcia and Zangwill, 1981): θ = θ̄ μ² when μ > 0,
and otherwise θ = 0 and −μ measures how far the value of a job falls short of the cost of filling it.
"""

from collections.abc import Mapping

import numpy as np

from macrosweep.solvers.numerics.ces import log_ces, log_inverse_box_cox, nonzero
from macrosweep.solvers.parameters import Array, Parameter, Values

PARAMETERS = (
    Parameter("matching", "CES, or Den Haan-Ramey-Watson", "ces", kind="choice", choices=("ces", "drw")),
    Parameter("ces_sigma", "σ, elasticity of substitution in matching; 1 is Cobb-Douglas", 1.0, "(0, inf)"),
    Parameter("drw_iota", 'ι, the curvature of matching = "drw"', 1.27, "(0, inf)"),
    Parameter("matching_efficiency", "φ, scale of the matching function", None, "(0, inf)"),
    Parameter("steady_filling_rate", "q̄, share of vacancies filled in the steady state", None, "(0, 1)"),
    Parameter("unemployment_weight", "ϑ, weight of unemployment in matching", None, "(0, 1)"),
    Parameter("matching_elasticity", "steady-state elasticity of matches to unemployment", None, "(0, 1)"),
    Parameter(
        "cap_filling_rate", "at most one hire a vacancy, q ≤ 1", True, kind="choice", choices=(True, False)
    ),
)
PAIRS = (("matching_efficiency", "steady_filling_rate"), ("unemployment_weight", "matching_elasticity"))


def conflict(given: Mapping[str, object]) -> str | None:
    """Refuse a parameter that the chosen function would ignore."""
    function = given.get("matching", "ces")
    if function == "ces" and "drw_iota" in given:
        return 'drw_iota applies only with matching = "drw"'
    unused = [name for name in ("ces_sigma", *PAIRS[0], *PAIRS[1]) if name in given]
    if function == "drw" and unused:
        return f'matching = "drw" has drw_iota as its one parameter: remove {unused[0]}'
    return None


def as_ces(p: Values) -> Values:
    """The same calibration, with either function stated as a CES."""
    if p.matching == "ces":
        return p.replace(drw_iota=None, exponent=nonzero(1 - 1 / p.ces_sigma))
    return p.replace(
        ces_sigma=1 / (1 + p.drw_iota),
        exponent=-p.drw_iota,
        matching_efficiency=2 ** (-1 / p.drw_iota),
        unemployment_weight=np.full_like(p.drw_iota, 0.5),
        steady_filling_rate=None,
        matching_elasticity=None,
    )


def around(p: Values, log_tightness: Array) -> Values:
    """Fill in the other half of each pair, supposing that this is the steady state."""
    r, theta = p.exponent, np.exp(log_tightness)
    elasticity, weight = p.matching_elasticity, p.unemployment_weight
    if elasticity is None:
        elasticity = weight / (weight + (1 - weight) * theta**r)
    else:
        weight = elasticity / (elasticity + (1 - elasticity) * theta**-r)
    efficiency_over_f = np.exp(log_ces(0, -log_tightness, 1 - elasticity, r))
    f = (
        p.steady_filling_rate * theta
        if p.matching_efficiency is None
        else p.matching_efficiency / efficiency_over_f
    )
    # As vacancies vanish q tends to a finite limit only when σ < 1.
    least_vacancies_a_match = np.where(r < 0, theta / f * (1 - elasticity) ** (-1 / r), 0.0)
    return p.replace(
        steady_tightness=theta,
        steady_matches=f,
        matching_elasticity=elasticity,
        unemployment_weight=weight,
        matching_efficiency=f * efficiency_over_f,
        steady_filling_rate=capped(p, f, theta) / theta,
        least_vacancies_a_match=least_vacancies_a_match,
    )


def matches(p: Values, theta: Array) -> tuple[Array, Array]:
    """M(1, θ) before any cap, and its elasticity with respect to unemployment."""
    # The floor keeps Cobb-Douglas's elasticity constant at θ = 0.
    log_ratio = np.maximum(np.log(theta / p.steady_tightness), -1e30)
    growth = (1 - p.matching_elasticity) * np.expm1(p.exponent * log_ratio)
    return p.steady_matches * np.exp(np.log1p(growth) / p.exponent), p.matching_elasticity / (1 + growth)


def capped(p: Values, uncapped: Array, theta: Array) -> Array:
    """The job finding rate: no more hires than searchers or, with the cap, than vacancies."""
    f = np.minimum(uncapped, 1.0)
    return np.minimum(f, theta) if p.cap_filling_rate else f


def tightness(p: Values, hiring: Array) -> Array:
    return p.steady_tightness * np.maximum(hiring, 0.0) ** 2


def market(p: Values, hiring: Array, theta: Array) -> dict[str, Array]:
    """Rates at tightness θ, and `job_value`, the (κ − λ)/q of free entry."""
    uncapped, elasticity = matches(p, theta)
    f = capped(p, uncapped, theta)
    least = np.maximum(p.least_vacancies_a_match, 1.0) if p.cap_filling_rate else p.least_vacancies_a_match
    vacancies_a_hire = np.where(theta > 0, theta / f, least)
    shortfall = p.job_value_scale * np.maximum(-hiring, 0.0)
    return {
        "theta": theta,
        "f": f,
        "uncapped_f": uncapped,
        "elasticity": elasticity,
        "vacancies_a_hire": vacancies_a_hire,
        "shortfall": shortfall,
        "job_value": p.vacancy_cost * vacancies_a_hire - shortfall,
    }


def cap_thresholds(p: Values) -> tuple[Array, Array]:
    """The tightness below which q ≤ 1 binds (or 0), and above which f ≤ 1 binds (or infinity)."""
    r, xi = p.exponent, p.matching_elasticity

    def log_ratio_to_reach_one(rate: Array, weight: Array) -> Array:
        return log_inverse_box_cox(np.maximum(np.expm1(-r * np.log(rate)) / weight, -1.0) / r, r)

    def threshold(log_ratio: Array, never: Array) -> Array:
        return np.where(np.isnan(log_ratio), never, p.steady_tightness * np.exp(log_ratio))

    never_low = np.where(r < 0, 0.0, np.inf)
    low = threshold(-log_ratio_to_reach_one(p.steady_matches / p.steady_tightness, xi), never_low)
    high = threshold(log_ratio_to_reach_one(p.steady_matches, 1 - xi), 1 / never_low)
    if not p.cap_filling_rate:
        return np.zeros_like(low), high
    return np.minimum(low, 1.0), np.maximum(high, 1.0)
