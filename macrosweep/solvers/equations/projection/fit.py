"""Fit the expectations at one degree: Newton's method on the least-squares conditions, with GMRES steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, gmres

from macrosweep.solvers.equations.projection.domain import curvatures, enclose, favouring_tails
from macrosweep.solvers.equations.projection.rule import Rule, each_with_each
from macrosweep.solvers.numerics.cubature import Cubature
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.parameters import Array

NODES_A_TERM = 3
LEAST_NODES = 80


class _Tomorrow(NamedTuple):
    """Each has the nodes, and then their cubature's nodes, on the last two axes."""

    integrands: Array
    unknowns: Array
    arguments: Array
    derivatives: Array

    def take(self, nodes: Array) -> _Tomorrow:
        return _Tomorrow(*(each[:, nodes] for each in self))


@dataclass(frozen=True)
class _Nodes:
    """States as (lagged variable, node) and (argument, node), their weights, and tomorrow's innovations."""

    lagged: Array
    arguments: Array
    weights: Array
    cubature: Cubature

    def take(self, nodes: Array) -> _Nodes:
        return _Nodes(self.lagged[:, nodes], self.arguments[:, nodes], self.weights[nodes], self.cubature)

    def tomorrow(self, rule: Rule, start: _Tomorrow | None = None) -> _Tomorrow:
        period, shape = rule.linearised.period, (len(self.weights), len(self.cubature[1]))
        unknowns = start.unknowns.reshape(len(period.unknowns), shape[0] * shape[1]) if start else None
        outputs = rule.run(period.fitting, *each_with_each(self.lagged, self.cubature[0]), unknowns)
        ends = np.cumsum([len(rule.coefficients), len(period.unknowns), len(period.arguments)])
        return _Tomorrow(*np.split(outputs.reshape(len(outputs), *shape), ends))

    def targets(self, rule: Rule, tomorrow: _Tomorrow) -> Array:
        """What the polynomials should be, of shape (expectation, node)."""
        expected = rule.curved(tomorrow.integrands @ self.cubature[1], _expectations(rule))
        return expected - rule.linearised.linear @ self.arguments


class _Regression:
    """Weighted least squares on the nodes, in coefficients of polynomials that are orthonormal there."""

    def __init__(self, rule: Rule, nodes: _Nodes) -> None:
        roots = np.sqrt(nodes.weights / nodes.weights.sum())
        q, r = np.linalg.qr((rule.basis.terms(nodes.arguments) * roots).T)
        self.projection, self.values = q * roots[:, None], q.T / roots
        self.monomials = solve_triangular(r, np.eye(len(r)), check_finite=False).T
        self.orthonormal = r.T


def _expectations(rule: Rule) -> Array:
    return len(rule.linearised.period.variables) + np.arange(len(rule.coefficients))


def fit(
    start: Rule,
    sample: Array,
    importance: Array,
    cubature: Cubature,
    degree: int,
    tolerance: float,
    steps: int,
) -> Rule | None:
    """Return the rule whose expectations are the least-squares fit of what it implies; None if none is found.

    Parameters
    ----------
    start
        The rule to begin from.
    sample, importance
        Simulated (variable, point) to take the domain and nodes from, and each point's weight.
    cubature
        Tomorrow's innovations.
    tolerance, steps
        The gap to reach, relative to each expectation's size, and the most Newton steps to take.
    """
    rule, nodes = _placed(start, sample, importance, cubature, degree)
    tomorrow, needed = nodes.tomorrow(start), max(1.5 * len(rule.basis), 0.6 * len(nodes.weights))
    # A scattered or extreme node may have no tomorrow. The check of the errors makes no such allowance.
    kept = np.isfinite(tomorrow.integrands).all(axis=(0, 2))
    if kept.sum() < needed:
        return None
    nodes, tomorrow = nodes.take(kept), tomorrow.take(kept)
    regression = _Regression(rule, nodes)
    rule, sizes = _with_best_curvatures(rule, nodes, tomorrow, regression)
    step = nodes.targets(rule, tomorrow) @ regression.projection @ regression.monomials
    best, share, precondition = np.inf, 1.0, None
    for _ in range(steps):
        trial = replace(rule, coefficients=rule.coefficients + share * step)
        ahead = nodes.tomorrow(trial, tomorrow)
        targets = nodes.targets(trial, ahead)
        kept = np.isfinite(targets).all(axis=0)
        if not kept.all() and kept.sum() >= needed and (kept.mean() > 0.98 or best == np.inf):
            nodes, ahead, tomorrow, targets = (
                nodes.take(kept),
                ahead.take(kept),
                tomorrow.take(kept),
                targets[:, kept],
            )
            regression, precondition = _Regression(rule, nodes), None
        gap = (targets @ regression.projection - trial.coefficients @ regression.orthonormal) / sizes
        length = float(np.linalg.norm(gap))
        if length <= tolerance:
            return trial
        if not length < best:
            if (share := share / 2) < 0.05 or best == np.inf:
                # A kink can stop the steps short of the tolerance. The Euler errors then say if it matters.
                return rule if best < 1e4 * tolerance else None
            continue
        rule, tomorrow, best, share = trial, ahead, length, 1.0
        jacobian = _Jacobian(rule, nodes, tomorrow, regression, sizes)
        precondition = precondition or jacobian.preconditioner()
        step = (
            sizes * jacobian.solve(gap, precondition, np.clip(length, tolerance / length / 3, 1e-2))
        ) @ regression.monomials
    return None


def _placed(
    start: Rule, sample: Array, importance: Array, cubature: Cubature, degree: int
) -> tuple[Rule, _Nodes]:
    """A rule without coefficients on the sample's domain, and its nodes."""
    linearised, period = start.linearised, start.linearised.period
    curvature, judged = start.curvature.copy(), np.union1d(period.lagged, period.unknowns)
    curvature[judged] = curvatures(sample[judged], linearised.rest[judged])
    curvature[[position for position, _, _ in period.bounds.values()]] = 0.0
    rule = replace(start, curvature=curvature)
    noise = 1e-6 * linearised.scales[period.arguments]
    basis, arguments = enclose(rule.curved(sample[period.arguments], period.arguments), noise, degree)
    chosen, weights = favouring_tails(basis.coordinates(arguments), NODES_A_TERM * len(basis) + LEAST_NODES)
    states, arguments = sample[:, chosen], arguments[:, chosen]
    states[period.arguments] = rule.levels(arguments, period.arguments)
    rule = replace(rule, basis=basis, coefficients=np.zeros((len(start.coefficients), len(basis))))
    return rule, _Nodes(states[period.lagged], arguments, weights * importance[chosen], cubature)


def _with_best_curvatures(
    rule: Rule, nodes: _Nodes, tomorrow: _Tomorrow, regression: _Regression
) -> tuple[Rule, Array]:
    """Fit each expectation in logs or levels, whichever is closer. Also return their sizes, as a column."""
    positions, expected = _expectations(rule), tomorrow.integrands @ nodes.cubature[1]
    curvature, misses = rule.curvature.copy(), []
    for choice in (0.0, 1 / rule.linearised.rest[positions]):
        curvature[positions] = choice
        trial = replace(rule, curvature=curvature)
        fitted = nodes.targets(trial, tomorrow) @ regression.projection @ regression.values
        levels = trial.levels(fitted + rule.linearised.linear @ nodes.arguments, positions)
        misses.append(np.abs(levels - expected) @ nodes.weights)
    curvature[positions] = np.where(misses[1] < misses[0], curvature[positions], 0.0)
    sizes = np.maximum(np.abs(rule.linearised.rest[positions]), rule.linearised.scales[positions])
    return replace(rule, curvature=curvature), np.maximum(sizes, np.median(np.abs(expected), axis=1))[:, None]


class _Jacobian:
    """How the gap falls as the orthonormal coefficients rise. Both are (expectation, term), over `sizes`."""

    def __init__(
        self, rule: Rule, nodes: _Nodes, tomorrow: _Tomorrow, regression: _Regression, sizes: Array
    ) -> None:
        count, unknowns, (states, width) = len(sizes), len(tomorrow.unknowns), tomorrow.integrands.shape[1:]
        matrix = tomorrow.derivatives.reshape(unknowns + count, unknowns + count, -1).transpose(2, 0, 1)
        top, bottom = matrix[:, :unknowns], matrix[:, unknowns:]
        total = bottom[..., unknowns:] - bottom[..., :unknowns] @ solve_each(
            top[..., :unknowns], top[..., unknowns:]
        )
        positions = _expectations(rule)
        expected = tomorrow.integrands @ nodes.cubature[1] - rule.linearised.rest[positions, None]
        slopes = nodes.cubature[1] / (sizes * (1 + rule.curvature[positions, None] * expected))[..., None]
        effects = (
            total.transpose(1, 2, 0).reshape(count, count, states, width) * slopes[:, None] * sizes[..., None]
        )
        self._effects = np.where(np.isfinite(effects), effects, 0.0)
        self._terms = rule.basis.terms(tomorrow.arguments.reshape(len(tomorrow.arguments), states * width))
        self._nodes, self._regression = nodes, regression

    def __call__(self, change: Array) -> Array:
        moved = (change @ self._regression.monomials @ self._terms).reshape(self._effects.shape[1:])
        return change - np.einsum("ijnq,jnq->in", self._effects, moved) @ self._regression.projection

    def preconditioner(self) -> Callable[[Array], Array]:
        """Invert it with the effects averaged over the nodes: a Sylvester equation, which doubling solves."""
        nodes, regression = self._nodes, self._regression
        left = self._effects.sum(axis=3) @ (nodes.weights / nodes.weights.sum())
        expected = self._terms.reshape(len(self._terms), *self._effects.shape[2:]) @ nodes.cubature[1]
        right, powers = regression.monomials @ expected @ regression.projection, []
        while (size := np.linalg.norm(left) * np.linalg.norm(right)) > 0.1 and len(powers) < 14:
            powers.append((left, right))
            left, right = left @ left, right @ right
        # Polynomials can grow along the dynamics, at the domain's edge. Then only the first terms help.
        del powers[len(powers) if size <= 0.1 else 2 :]

        def precondition(gap: Array) -> Array:
            for before, after in powers:
                gap = gap + before @ gap @ after
            return gap

        return precondition

    def solve(self, gap: Array, precondition: Callable[[Array], Array], accuracy: float) -> Array:
        operator = LinearOperator(
            (gap.size, gap.size), lambda x: self(precondition(x.reshape(gap.shape))), dtype=float
        )
        return precondition(
            gmres(operator, gap.ravel(), rtol=accuracy, restart=60, maxiter=1)[0].reshape(gap.shape)
        )
