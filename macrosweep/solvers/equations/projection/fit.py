"""Fit the expectations at one degree, by Newton's method on the least-squares conditions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macrosweep.solvers.equations.projection.domain import Domain, favouring_tails
from macrosweep.solvers.equations.projection.jacobian import Jacobian, Regression
from macrosweep.solvers.equations.projection.period.program import Response
from macrosweep.solvers.equations.projection.rule import Rule
from macrosweep.solvers.numerics.cubature import Cubature
from macrosweep.solvers.parameters import Array

NODES_A_TERM = 3
LEAST_NODES = 80
LEAST_DAMPING = 0.003
# Even where no node holds it in check, a high power should not grow past this many times its equation.
# The ridge that follows is in proportion to the fit's residual, so it leaves a close fit alone.
PLAUSIBLE_TERM = 5.0


@dataclass(frozen=True)
class _Nodes:
    """States as (lagged variable, argument or term; node), their weights, and tomorrow's innovations."""

    lagged: Array
    arguments: Array
    terms: Array
    weights: Array
    cubature: Cubature
    penalties: Array

    def take(self, kept: Array) -> _Nodes:
        if kept.all():
            return self
        lagged, arguments, terms = (each[:, kept] for each in (self.lagged, self.arguments, self.terms))
        return replace(self, lagged=lagged, arguments=arguments, terms=terms, weights=self.weights[kept])

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.terms, self.weights, self.penalties)

    def tomorrow(self, rule: Rule, start: Array | None = None) -> Response:
        return rule.response(self.lagged, self.cubature[0], start)

    def targets(self, rule: Rule, tomorrow: Response) -> Array:
        """What the polynomials should be, of shape (expectation, node)."""
        expected = rule.curved(tomorrow.integrands @ self.cubature[1], rule.linearised.expectations)
        return expected - rule.linearised.linear @ self.arguments

    def jacobian(self, rule: Rule, tomorrow: Response) -> Jacobian:
        positions, weights = rule.linearised.expectations, self.cubature[1]
        gaps = tomorrow.integrands @ weights - rule.linearised.rest[positions, None]
        slopes = 1 / (1 + rule.curvature[positions, None] * gaps)
        terms = rule.basis.terms(tomorrow.arguments.reshape(len(self.arguments), tomorrow.integrands[0].size))
        return Jacobian(rule.linearised, tomorrow, slopes, terms, weights, self.regression)


def fit(
    start: Rule, domain: Domain, degree: int, cubature: Cubature, tolerance: float, steps: int
) -> Rule | None:
    """Find the rule whose expectations are the least-squares fit of those that it implies.

    Parameters
    ----------
    start
        The rule to begin from.
    cubature
        Tomorrow's innovations.
    tolerance, steps
        The mean error that is sought, and the most Newton steps to take.

    Returns
    -------
    Rule or None
        None if the steps stall, or too many nodes have no tomorrow.
    """
    rule, nodes = _placed(domain, degree, cubature)
    tomorrow, needed = nodes.tomorrow(start), max(1.5 * len(rule.basis), 0.6 * len(nodes.weights))
    # A scattered or extreme node may have no tomorrow. The check of the errors makes no such allowance.
    kept = np.isfinite(tomorrow.integrands.sum(axis=(0, 2)))
    if kept.sum() < needed:
        return None
    nodes, tomorrow = nodes.take(kept), _at(tomorrow, kept)
    rule = _with_best_curvatures(rule, nodes, tomorrow)
    if not len(rule.coefficients):
        return rule
    targets = nodes.targets(rule, tomorrow)
    residual = nodes.regression.residual(targets / rule.linearised.sizes)
    nodes = replace(nodes, penalties=rule.basis.reaches() * residual / PLAUSIBLE_TERM)
    coefficients = nodes.regression.coefficients(targets)
    return _newton(
        replace(rule, coefficients=coefficients), nodes, tomorrow.unknowns, needed, tolerance, steps
    )


def _newton(
    trial: Rule, nodes: _Nodes, start: Array, needed: float, tolerance: float, steps: int
) -> Rule | None:
    """A step that fails is damped towards time iteration, which leads to the stable solution."""
    rule, last, damping, is_close, sizes = trial, np.inf, 0.0, False, trial.linearised.sizes
    for count in range(steps):
        tomorrow = nodes.tomorrow(trial, start)
        kept = np.isfinite(nodes.targets(trial, tomorrow).sum(axis=0))
        if kept.sum() >= needed and (kept.mean() > 0.98 or not count):
            nodes, tomorrow, start = nodes.take(kept), _at(tomorrow, kept), start[:, kept]
        targets, regression = nodes.targets(trial, tomorrow), nodes.regression
        trial_gap = (targets @ regression.projection - trial.coefficients @ regression.orthonormal) / sizes
        length = float(np.linalg.norm(trial_gap))
        if length < last * (1.5 if damping and not is_close else 1):
            # The gap need only be small beside what no fit can explain.
            residual, progress = regression.residual(targets / sizes), length / last if count else 1.0
            jacobian, gap, start = nodes.jacobian(trial, tomorrow), trial_gap, tomorrow.unknowns
            if not damping and length * progress <= max(0.003 * tolerance, 0.01 * residual):
                return replace(trial, coefficients=trial.coefficients + jacobian.step(gap, 0.0))
            rule, last, is_close = trial, length, length < max(0.1 * tolerance, 0.3 * residual)
            damping *= min(progress, 1) / 2 * (damping > LEAST_DAMPING)
        elif not count or is_close or damping > 1:
            break
        else:
            damping = max(4 * damping, 0.1)
        trial = replace(rule, coefficients=rule.coefficients + jacobian.step(gap, damping))
    return rule if is_close else None


def _at(response: Response, kept: Array) -> Response:
    return response if kept.all() else Response(*(each[..., kept, :] for each in response))


def _placed(domain: Domain, degree: int, cubature: Cubature) -> tuple[Rule, _Nodes]:
    rule, basis = domain.rule, replace(domain.rule.basis, degree=degree)
    period, count = rule.linearised.period, NODES_A_TERM * len(basis) + LEAST_NODES
    chosen, weights = favouring_tails(basis.coordinates(domain.arguments), count)
    # Half of the tails' extra weight stays, since a simulation that is lost there is lost for good.
    states, arguments = domain.variables[:, chosen], domain.arguments[:, chosen]
    states[period.arguments] = rule.levels(arguments, period.arguments)
    rule = replace(rule, basis=basis, coefficients=np.zeros((len(rule.coefficients), len(basis))))
    return rule, _Nodes(
        states[period.lagged],
        arguments,
        basis.terms(arguments),
        np.sqrt(weights),
        cubature,
        np.zeros(len(basis)),
    )


def _with_best_curvatures(rule: Rule, nodes: _Nodes, tomorrow: Response) -> Rule:
    """Fit each expectation in logs or in levels, whichever is closer."""
    positions, expected = rule.linearised.expectations, tomorrow.integrands @ nodes.cubature[1]
    curvature, misses = rule.curvature.copy(), []
    for choice in (0.0, 1 / rule.linearised.rest[positions]):
        curvature[positions] = choice
        trial = replace(rule, curvature=curvature)
        fitted = nodes.regression.coefficients(nodes.targets(trial, tomorrow)) @ nodes.terms
        levels = trial.levels(fitted + rule.linearised.linear @ nodes.arguments, positions)
        misses.append(np.abs(levels - expected) @ nodes.weights)
    curvature[positions] = np.where(misses[1] < misses[0], curvature[positions], 0.0)
    return replace(rule, curvature=curvature)
