"""What the two search-and-matching models share: parameters, flows of workers and the steady state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from macrosweep.solvers.base_model import Rejection, Variable
from macrosweep.solvers.family import Statistic
from macrosweep.solvers.models import matching, preferences
from macrosweep.solvers.numerics.roots import find_root
from macrosweep.solvers.one_state.economy import is_built_in, is_unmodified
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Array, Parameter, Values

PARAMETERS = (
    *preferences.PARAMETERS,
    Parameter("separation_rate", "s, share of jobs that end each month", None, "(0, 1)", units="per month"),
    Parameter("benefit", "b, flow value of unemployment", None, "[0, inf)", units="goods"),
    Parameter(
        "bargaining_weight",
        'η, the worker\'s share of the surplus; "hosios" ties it to matching_elasticity',
        None,
        "[0, 1)",
        choices=("hosios",),
    ),
    Parameter("vacancy_cost", "κ, cost of a vacancy for a month", None, "(0, inf)", units="goods"),
    Parameter("steady_unemployment", "ū, the market's unemployment rate without shocks", None, "(0, 1)"),
    *matching.PARAMETERS,
)


class Search(Model):
    """A labour market whose state is last month's unemployment and whose hires produce at once."""

    periods_per_year = 12
    state = Variable("last month's unemployment rate", "share of workers")
    state_limits = (0.0, 1.0)
    suits_brt_grid = True
    pairs = (("vacancy_cost", "steady_unemployment"), *matching.PAIRS)
    constraints = ("zero_vacancies", "finding_cap", "filling_cap")
    variables: Mapping[str, Variable] = {
        "u": Variable("unemployment rate", "share of workers"),
        "n": Variable("employment rate", "share of workers"),
        "v": Variable("vacancies", "per worker"),
        "theta": Variable("market tightness", "vacancies per searcher"),
        "f": Variable("job finding rate", "per month"),
        "q": Variable("vacancy filling rate", "per month"),
        "w": Variable("wage", "goods"),
        "c": Variable("consumption", "goods"),
        "y": Variable("output", "goods"),
        "z": Variable("productivity"),
        "elasticity": Variable("elasticity of matches to unemployment"),
        "multiplier": Variable("multiplier on v ≥ 0", "goods per vacancy"),
        "risk_free_rate": Variable("risk-free rate", "per month"),
        "vacancy_wedge": Variable("optimal tax on vacancy costs"),
        "employment_wedge": Variable("optimal tax on last month's jobs", "goods per job"),
    }
    smooth_variables = tuple(variables)

    def household(self, p: Values, now: Values, u: Array, market_goods: Array) -> dict[str, Array]:
        """`c`, the `flow_value` of unemployment and marginal utility, given output net of vacancy costs."""
        raise NotImplementedError

    def wage(self, p: Values, now: Values, expected: Values) -> Array:
        raise NotImplementedError

    def benefit_is_resource(self, p: Values) -> bool:
        return True

    def conflict(self, given: Mapping[str, object]) -> str | None:
        return matching.conflict(given)

    def labour_market(self, p: Values, hiring: Array) -> dict[str, Array]:
        return matching.market(p, hiring, matching.tightness(p, hiring))

    def period(self, p: Values, now: Values) -> Mapping[str, Array]:
        searchers = now.state
        market = self.labour_market(p, now.hiring)
        v = market["theta"] * searchers
        n = (1 - p.separation_rate) * (1 - searchers) + market["f"] * searchers
        u, y = 1 - n, now.z * n
        household = self.household(p, now, u, y - p.vacancy_cost * v)
        return {"next_state": u, "u": u, "n": n, "v": v, "y": y, **market, **household}

    def binding(self, p: Values, now: Values) -> Mapping[str, Array]:
        return {
            "zero_vacancies": now.hiring < 0,
            "finding_cap": now.uncapped_f > 1 - 1e-12,
            "filling_cap": (now.theta > 0) & (now.f > now.theta * (1 - 1e-12)) & p.cap_filling_rate,
        }

    def probes(self, p: Values) -> Sequence[Array | float]:
        """Job creation can turn back on itself at low tightness, most sharply where q ≤ 1 stops binding."""
        return (
            0.0,
            0.003,
            0.01,
            0.025,
            0.05,
            0.1,
            0.17,
            0.28,
            0.45,
            0.7,
            np.sqrt(p.filling_threshold / p.steady_tightness),
        )

    def to_garcia_zangwill(self, p: Values, state: Array, first_unknown: Array) -> Array:
        """BRT's μ, with v = max(0, μ)² and λ = max(0, −μ)²."""
        slack = first_unknown * np.sqrt(p.steady_tightness * state)
        return np.where(first_unknown > 0, slack, -np.sqrt(p.job_value_scale * np.abs(first_unknown)))

    def from_garcia_zangwill(self, p: Values, state: Array, value: Array) -> Array:
        return np.where(
            value > 0, value / np.sqrt(p.steady_tightness * state), -(value**2) / p.job_value_scale
        )

    def utility(self, p: Values, now: Values) -> Array:
        return preferences.utility(p, now)

    def discount(self, p: Values, now: Values, expected: Values) -> Array:
        return preferences.discount(p, now, expected)

    def planner(self, p: Values) -> Model:
        """The efficient allocation of the same economy."""
        return self.variant(p.replace(allocation="planner"))

    def own_statistics(self) -> Mapping[str, Statistic[Any]]:
        from macrosweep.solvers.models import shape, welfare

        return {"welfare": welfare.SearchWelfare(), "shape": shape}

    def why_not_a_planning_problem(self, options: Values) -> str | None:
        if options.allocation != "planner":
            return 'it solves a planner\'s problem: set allocation = "planner"'
        if not self.benefit_is_resource(options):
            return "the planner maximises utility only if the benefit is real: set benefit_is_resource = true"
        return preferences.why_not_a_planning_problem(options)

    def carried_forward(self, p: Values, now: Values) -> Array:
        return now.marginal_utility * now.job_value * now.n

    def report(self, p: Values, now: Values, expected: Values) -> Mapping[str, Array]:
        q = 1 / now.vacancies_a_hire
        return {
            "q": q,
            "w": self.wage(p, now, expected),
            # Where q has no finite limit the multiplier is stated at q = 1, as with the cap.
            "multiplier": np.where(np.isfinite(q), q, 1.0) * now.shortfall,
            "risk_free_rate": preferences.risk_free_rate(p, now, expected),
            **self.wedges(p, now, 1 - now.elasticity),
        }

    def wedges(self, p: Values, now: Values, vacancy_elasticity: Array) -> dict[str, Array]:
        """The taxes of BRT's Proposition 6."""
        on_vacancies = (1 - p.bargaining_weight) / vacancy_elasticity - 1
        on_jobs = np.where(now.theta > 0, p.vacancy_cost * now.theta * on_vacancies, 0.0)
        return {"vacancy_wedge": on_vacancies, "employment_wedge": on_jobs}

    def calibrate(self, p: Values) -> Mapping[str, Array]:
        """Solve the market's steady state for the other half of each pair."""
        given = matching.as_ces(p)
        start = np.zeros(len(p.separation_rate))
        # NumPy takes scalars several times faster than arrays of one number.
        alone = given.as_scalars() if len(start) == 1 and is_unmodified(self) else None

        def supposing(rows: Array | None, log_tightness: Array, log_cost: Array | None = None) -> Values:
            some = given if rows is None else alone or given.take(rows)
            shape = np.shape(some.separation_rate)
            trial = matching.around(some, log_tightness.reshape(shape)[()])
            if log_cost is not None:
                trial.vacancy_cost = np.exp(log_cost).reshape(shape)[()]
            if isinstance(trial.bargaining_weight, str):
                trial.bargaining_weight = trial.matching_elasticity
            if trial.vacancy_cost is not None:
                trial.job_value_scale = trial.vacancy_cost / trial.steady_filling_rate
            return trial

        log_cost = None
        if p.vacancy_cost is None:
            f = p.separation_rate * (1 - p.steady_unemployment) / p.steady_unemployment
            log_tightness = find_root(
                lambda x, rows: np.log(supposing(rows, x).steady_matches / f[rows]).ravel(), start
            )
            log_cost = find_root(
                lambda x, rows: self.steady_gap(supposing(rows, log_tightness[rows], x)), start - 2
            )
        else:
            log_tightness = find_root(lambda x, rows: self.steady_gap(supposing(rows, x)), start)
        solved = supposing(None, log_tightness, log_cost)
        steady = self.at_rest(_without_risk(solved), np.ones_like(p.separation_rate))
        solved.consumption_scale = np.exp(steady.log_index)
        solved.target_unemployment, solved.target_filling_rate = (
            p.steady_unemployment,
            given.steady_filling_rate,
        )
        solved.steady_unemployment = steady.u
        solved.filling_threshold, solved.finding_threshold = matching.cap_thresholds(solved)
        return vars(solved)

    def at_rest(self, p: Values, hiring: Array) -> Values:
        """The period that repeats itself at z = 1 under constant hiring."""
        f = self.labour_market(p, hiring)["f"]
        now = Values(state=p.separation_rate / (p.separation_rate + f), z=1.0, hiring=hiring)
        return now.replace(**self.period(p, now))

    def steady_gap(self, p: Values, hiring: Array | None = None) -> Array:
        """The residual of job creation at rest, one number for each calibration."""
        p = _without_risk(p)
        now = self.at_rest(p, np.ones_like(p.separation_rate) if hiring is None else hiring)
        expected = Values(**self.inside_expectations(p, now))
        gap = np.asarray(self.residuals(p, now, expected)[0])
        if not is_built_in(self):
            # A subclass may state the condition with any sign and scale. Ours rises by 1 with this change.
            dearer = now.replace(job_value=now.job_value + p.job_value_scale)
            rise = np.asarray(self.residuals(p, dearer, expected)[0]) - gap
            gap = gap / np.where(rise == 0, 1, rise)
        return gap.ravel()

    def steady_hiring(self, p: Values) -> Array:
        return np.ones_like(p.separation_rate)

    def steady_state(self, p: Values) -> Mapping[str, Array]:
        steady = self.at_rest(_without_risk(p), self.steady_hiring(p))
        value = preferences.steady_unknowns(p, np.exp(steady.log_index))
        return {"state": steady.state, "hiring": steady.hiring, **value}

    def rejections(self, p: Values, steady: Values) -> Iterable[Rejection]:
        yield Rejection(p.benefit >= 1, "benefit is at least productivity, so no job is worth filling")
        if p.target_unemployment is not None:
            needed = p.separation_rate * (1 - p.target_unemployment) / p.target_unemployment
            yield Rejection(needed >= 1, "steady_unemployment needs a job finding rate of 1 or more")
            yield Rejection(np.isnan(p.steady_tightness), "no tightness gives steady_unemployment")
            missed = np.abs(p.steady_unemployment / p.target_unemployment - 1) > 1e-9
            yield Rejection(missed, "steady_unemployment needs a vacancy filling rate above 1")
        no_entry = np.isnan(steady.c) | (steady.theta == 0)
        yield Rejection(no_entry, "no vacancy covers its cost while consumption is positive")
        if p.target_filling_rate is not None:
            yield Rejection(p.steady_matches > 1, "steady_filling_rate needs a job finding rate above 1")


def _without_risk(p: Values) -> Values:
    """At rest the discount factor is β under any preferences, so the household's value is not needed."""
    return p.replace(intertemporal_elasticity=None, risk_aversion=0.0, consumption_scale=1.0)
