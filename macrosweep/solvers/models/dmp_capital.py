"""Search and matching in a growth model: Bernstein, Plante, Richter and Throckmorton (2023). Monthly.

With a constant separation rate, Cobb-Douglas matching and no home production it is their model. The matching
functions and home production are those of `dmp`, which makes it the model of BRT's appendix C.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.base_model import Rejection, Variable
from macrosweep.solvers.equations.model import Calibration, Equation, EquationModel
from macrosweep.solvers.models import matching
from macrosweep.solvers.models.dmp import Dmp
from macrosweep.solvers.numerics.ces import box_cox, log_ces, log_inverse_box_cox
from macrosweep.solvers.numerics.roots import find_root
from macrosweep.solvers.parameters import Array, Parameter, Values, with_defaults
from macrosweep.solvers.symbolic.expressions import Symbol, call, symbols

_OF_DMP = {each.name: each for each in Dmp.parameters}
_SHARED = (
    *(
        "discount_factor",
        "risk_aversion",
        "separation_rate",
        "bargaining_weight",
        "vacancy_cost",
        "steady_unemployment",
    ),
    *(each.name for each in matching.PARAMETERS),
    *("market_goods_weight", "home_productivity", "home_substitution"),
)


class DmpCapital(EquationModel):
    """Search and matching with capital, as in Bernstein, Plante, Richter and Throckmorton (2023)."""

    periods_per_year = 12
    pairs, optional = Dmp.pairs, ("market_goods_weight",)
    default_settings: Mapping[str, Mapping[str, Any]] = {
        "solver": {**EquationModel.default_settings["solver"], "method": "newton"}
    }
    parameters = (
        *with_defaults(
            tuple(_OF_DMP[name] for name in _SHARED),
            separation_rate=0.0328,
            bargaining_weight=0.1465,
            vacancy_cost=1.1919,
            steady_unemployment=None,
            matching_elasticity=0.494,
        ),
        Parameter("benefit", "b, as a share of labour's steady marginal product", 0.938, "[0, 1)"),
        Parameter("search_share", "χ, share of those who lose a job that search at once", 0.5463, "[0, 1]"),
        Parameter("capital_share", "α, capital's share of output", 0.3888, "(0, 1)"),
        Parameter("depreciation", "δ, share of capital that wears out", 0.0079, "(0, 1]", units="per month"),
        Parameter("adjustment_elasticity", "ν, elasticity of investment to Tobin's Q", 5.4153, "(0, inf)"),
        Parameter("shock_persistence", "ρ, persistence of log productivity", 0.9239, "(-1, 1)"),
        Parameter("shock_sd", "σ̄, its innovation's s.d. at normal volatility", 0.0105, "[0, inf)"),
        Parameter("volatility_persistence", "persistence of log volatility", 0.9438, "(-1, 1)"),
        Parameter("volatility_sd", "s.d. of the innovation to log volatility", 0.0149, "[0, inf)"),
        Parameter("separation_persistence", "persistence of the log separation rate", 0.0, "(-1, 1)"),
        Parameter("separation_sd", "s.d. of the innovation to the log separation rate", 0.0, "[0, inf)"),
    )
    variables: Mapping[str, Variable] = {
        **{name: Dmp.variables[name] for name in ("u", "n", "v", "theta", "f", "q", "w", "c")},
        "i": Variable("investment", "goods"),
        "k": Variable("capital at the end of the month", "goods"),
        **{name: Dmp.variables[name] for name in ("y", "z")},
        "volatility": Variable("s.d. of next month's productivity innovation, over shock_sd"),
        "s": Variable("separation rate", "per month"),
        "job_value": Variable("value of a filled job", "goods"),
        "contact_rate": Variable("vacancy filling rate, if searchers did not run out", "per month"),
        "utility": Variable("household's flow of utility", "utils"),
    }
    innovations: Mapping[str, Variable] = {
        "e_z": Variable("innovation to log productivity, at normal volatility"),
        "e_volatility": Variable("innovation to log volatility"),
        "e_s": Variable("innovation to the log separation rate"),
    }

    def conflict(self, given: Mapping[str, object]) -> str | None:
        return Dmp().conflict(given)

    def equations(self, options: Values) -> Sequence[Equation]:
        names = [each.name for each in self.parameters] + [
            "steady_tightness",
            "exponent",
            "real_benefit",
            "highest_q",
        ]
        p = Values(**{name: Symbol(name) for name in names})
        if options.market_goods_weight is None:
            p.market_goods_weight = None
        u, n, v, theta, f, q, w, c, i, k, y, z, volatility, s, job_value, contact_rate, utility = symbols(
            " ".join(self.whole.variables)
        )
        e_z, e_volatility, e_s = symbols(" ".join(self.innovations))
        alpha, delta, nu, chi = p.capital_share, p.depreciation, p.adjustment_elasticity, p.search_share
        kappa, eta = p.vacancy_cost, p.bargaining_weight

        def tobins_q(lead: int) -> Any:
            return (i(lead) / (delta * k(lead - 1))) ** (1 / nu)

        log_index, marginal_utility, flow_value = _household(p, c, u)
        x = p.discount_factor * _household(p, c(1), u(1))[1] / marginal_utility
        searchers, labour_product = 1 - n(-1) + chi * s * n(-1), (1 - alpha) * y / n
        # The tiny term gives the limit at θ = 0.
        log_slack = -np.log(theta / p.steady_tightness + 1e-30)
        matches_a_vacancy = p.steady_filling_rate * np.exp(
            log_ces(0, log_slack, p.matching_elasticity, p.exponent)
        )
        stated = {
            "filling_cap": (contact_rate, call("min", matches_a_vacancy, p.highest_q)),
            "finding_cap": (q, call("min", contact_rate, 1 / theta)),
            "job finding": (f, theta * q),
            "vacancies": (v, theta * searchers),
            "employment": (n, (1 - s) * n(-1) + f * searchers),
            "unemployment": (u, 1 - n),
            "output": (y, z * k(-1) ** alpha * n ** (1 - alpha)),
            "resources": (c + i + kappa * v, y),
            "capital": (k, (1 + delta * box_cox(np.log(i / (delta * k(-1))), 1 - 1 / nu)) * k(-1)),
            "investment": (tobins_q(0), x * ((alpha * y(1) - i(1) + tobins_q(1) * k(1)) / k)),
            "value of a job": (job_value, labour_product - w + x * ((1 - s(1)) * job_value(1))),
            "wage": (
                w,
                eta * (labour_product + kappa * x * ((1 - chi * s(1)) * theta(1))) + (1 - eta) * flow_value,
            ),
            "productivity": (np.log(z), p.shock_persistence * np.log(z(-1)) + volatility(-1) * e_z),
            "volatility": (
                np.log(volatility),
                p.volatility_persistence * np.log(volatility(-1)) + e_volatility,
            ),
            "separations": (
                np.log(s / p.separation_rate),
                p.separation_persistence * np.log(s(-1) / p.separation_rate) + e_s,
            ),
            "utility": (utility, box_cox(log_index, 1 - p.risk_aversion)),
        }
        free_entry = Equation(kappa / q, job_value, "zero_vacancies", complement=("theta", 0.0, np.inf))
        return [free_entry, *(Equation(left, right, name) for name, (left, right) in stated.items())]

    def calibrate(self, p: Values, count: int) -> Calibration:
        """Solve the steady state for the other half of each pair."""
        given, start = matching.as_ces(p.map(np.ravel)), np.zeros(count)
        if given.vacancy_cost is None:
            s, u = given.separation_rate, given.steady_unemployment
            f = s * (1 - u) / (u + given.search_share * s * (1 - u))
            log_theta = find_root(
                lambda x, rows: np.log(matching.around(given.take(rows), x).steady_matches / f[rows]), start
            )
            log_cost = find_root(
                lambda x, rows: _at_rest(given.take(rows).replace(vacancy_cost=np.exp(x)), log_theta[rows])[
                    2
                ],
                start - 5,
            )
            given.vacancy_cost = np.exp(log_cost)
        else:
            log_theta = find_root(lambda x, rows: _at_rest(given.take(rows), x)[2], start - 2)
        solved, levels, _ = _at_rest(given, log_theta)
        solved.highest_q = np.full(count, 1.0 if p.cap_filling_rate else 1e100)
        deviations = np.stack([solved.shock_sd, solved.volatility_sd, solved.separation_sd], axis=1)
        rejections = [
            Rejection(
                np.isnan(levels["utility"]), "no vacancy covers its cost while consumption is positive"
            ),
            Rejection(levels["f"] >= 1, "the steady state needs a job finding rate of 1 or more"),
            Rejection(
                levels["q"] >= solved.highest_q, "the steady state needs a vacancy filling rate of 1 or more"
            ),
        ]
        numbers = {name: value for name, value in vars(solved).items() if isinstance(value, np.ndarray)}
        return Calibration(numbers, deviations[:, None] ** 2 * np.eye(3), levels, True, rejections)

    def consumption_equivalent(self, p: Values, utility: Array, target: Array) -> Array:
        """Return the share by which the consumption index must rise for mean utility to reach the target."""
        return np.expm1(
            log_inverse_box_cox(target, 1 - p.risk_aversion)
            - log_inverse_box_cox(utility, 1 - p.risk_aversion)
        )


def _household(p: Values, c: Any, u: Any) -> tuple[Any, Any, Any]:
    """The log of the consumption index, the marginal utility of c, and the flow value of unemployment."""
    if p.market_goods_weight is None:
        return np.log(c), c**-p.risk_aversion, p.real_benefit
    omega, e, home = p.market_goods_weight, p.home_substitution, p.home_productivity * u
    log_index = log_ces(np.log(c), np.log(home), 1 - omega, e)
    marginal_utility = omega * np.exp((1 - p.risk_aversion - e) * log_index) * c ** (e - 1)
    return (
        log_index,
        marginal_utility,
        p.real_benefit + p.home_productivity * (1 - omega) / omega * (c / home) ** (1 - e),
    )


def _at_rest(given: Values, log_tightness: Array) -> tuple[Values, dict[str, Array], Array]:
    """The parameters and variables if this tightness were steady, and the gap in job creation."""
    p = matching.around(given, log_tightness)
    if isinstance(p.bargaining_weight, str):
        p.bargaining_weight = p.matching_elasticity
    alpha, beta, s, chi = p.capital_share, p.discount_factor, p.separation_rate, p.search_share
    kappa, eta, theta, f = p.vacancy_cost, p.bargaining_weight, p.steady_tightness, p.steady_matches
    n, q = f / (s + f * (1 - chi * s)), f / theta
    k = n * (alpha / (1 / beta - 1 + p.depreciation)) ** (1 / (1 - alpha))
    y, i, v, u = k**alpha * n ** (1 - alpha), p.depreciation * k, s * n / q, 1 - n
    c, labour_product = y - i - kappa * v, (1 - alpha) * y / n
    p.real_benefit, p.steady_unemployment = p.benefit * labour_product, u
    log_index, _, flow_value = _household(p, c, u)
    w = eta * (labour_product + kappa * beta * (1 - chi * s) * theta) + (1 - eta) * flow_value
    levels = {
        "u": u,
        "n": n,
        "v": v,
        "theta": theta,
        "f": f,
        "q": q,
        "w": w,
        "c": c,
        "i": i,
        "k": k,
        "y": y,
        "s": s,
    }
    levels |= {"z": np.ones_like(n), "volatility": np.ones_like(n), "job_value": kappa / q, "contact_rate": q}
    levels["utility"] = box_cox(log_index, 1 - p.risk_aversion)
    return p, levels, kappa / q * (1 - beta * (1 - s)) - (labour_product - w)
