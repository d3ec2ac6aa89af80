"""Solve one calibration: simulate, fit on what was visited, and raise the degree until the errors are met."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.equations.projection.basis import terms_of
from macrosweep.solvers.equations.projection.domain import MAX_RETREATS, Domain, domain_of
from macrosweep.solvers.equations.projection.errors import integration_level, tomorrows_innovations
from macrosweep.solvers.equations.projection.fit import LEAST_NODES, NODES_A_TERM, fit
from macrosweep.solvers.equations.projection.judgement import Verdict, judge, limits
from macrosweep.solvers.equations.projection.linearised import Linearised
from macrosweep.solvers.equations.projection.rule import Paths, Rule, first_rule
from macrosweep.solvers.numerics.cubature import normal_rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import MAX_DEGREE, Settings

MAX_TERMS = 1400
# The numbers in the largest arrays of one fit. It takes about twice their memory.
MAX_ENTRIES = 30_000_000
MAX_FITS = 10
PERIOD_ERROR = 1e-5
PATHS = 32
# Up to this many terms, a fit costs less than its check.
CHEAP_TERMS = 80
# Smooth models are judged by their largest error too, so their nodes come from larger shocks.
WIDER = 1.2
NO_SOLUTION = "no solution was found that keeps the simulation within the domain of the equations"


def entries(outputs: int, terms: int, normals: int, degree: int) -> int:
    """Return how many numbers the largest arrays of one fit hold, if a period has this many outputs."""
    nodes = len(normal_rule(normals, integration_level(degree, normals))[1])
    return (NODES_A_TERM * terms + LEAST_NODES) * (nodes * (terms + 2 * outputs) + 3 * terms)


@dataclass(frozen=True)
class Refinement:
    """`starts`, of shape (lagged variable, state), are further states that the domain must hold."""

    linearised: Linearised
    settings: Settings
    starts: Array | None = None

    def solve(self) -> Verdict:
        """Return the first verdict that is ok, or else the one with the least mean error."""
        degree = self.settings.solver.degree
        reason = (
            f"degree {degree} has too many terms, or no solution was found at it" if degree else NO_SOLUTION
        )
        failures = [Verdict(Status.NOT_CONVERGED, reason)]
        for rule, explored in self._candidates():
            if degree in (None, rule.basis.degree):
                verdict = judge(rule, explored, self.settings)
                if verdict.status == Status.OK:
                    return verdict
                failures.append(verdict)
        return min(reversed(failures), key=lambda each: np.nan_to_num(each.errors.mean, nan=np.inf))

    def _candidates(self) -> Iterator[tuple[Rule, Paths]]:
        """Yield converged rules of rising degree, each with the paths that it was fitted on.

        A fit that fails is tried again with straighter tails, and then at a lower degree.
        """
        if not (placed := self._placed()):
            return
        (rule, paths), reached, work, retreats = placed, 0, 0, 0
        domain = domain_of(rule, paths, retreats)
        degree = self._following(reached, domain.rule.basis.costs)
        for _ in range(MAX_FITS):
            # The fits' cost is bounded in all, so that a hopeless point ends soon.
            terms = _count(domain.rule.basis.costs, degree)
            if not degree or (work := work + terms**2) > 2 * MAX_TERMS**2:
                return
            if (count := 8 * (terms // 40)) > paths.variables.shape[2]:
                paths = self._explored(rule, paths, 1.0, count) or paths
                domain = domain_of(rule, paths, retreats)
            fitted = self._fitted(rule, domain, paths, degree, 1.0)
            if fitted:
                yield fitted, paths
            if fitted and (explored := self._explored(fitted, paths, 1.0)):
                rule, paths, reached = fitted, explored, degree
                domain = domain_of(rule, paths, retreats)
                degree = (
                    degree if _has_moved(rule, paths) else self._following(reached, domain.rule.basis.costs)
                )
            elif retreats < MAX_RETREATS:
                retreats += 1
                domain = domain_of(rule, paths, retreats)
            else:
                lower = (max(reached, 2) + degree) // 2
                degree = lower if reached < lower < degree else 0

    def _following(self, degree: int, costs: tuple[float, ...]) -> int:
        """The next degree: about twice the terms, or 0 if that is past the limits."""
        linearised, highest = self.linearised, self.settings.solver.degree or MAX_DEGREE
        budget, chosen = max(2.5 * _count(costs, degree), CHEAP_TERMS), 0
        for trial in range(min(max(degree + 1, 2), highest), min(max(degree, 2) + 4, highest) + 1):
            terms = _count(costs, trial)
            size = entries(len(linearised.period.programs.fitting.outputs), terms, linearised.normals, trial)
            if (
                size > MAX_ENTRIES
                or terms > MAX_TERMS
                or (chosen and (terms > budget or size > MAX_ENTRIES / 10))
            ):
                break
            chosen = trial
        return chosen if chosen > degree else 0

    def _placed(self) -> tuple[Rule, Paths] | None:
        """A quadratic rule and its simulation, reached by way of smaller shocks if need be."""
        # A loose tolerance must not loosen the periods, whose errors the Euler error leaves out.
        rule = first_rule(self.linearised, math.sqrt(min(limits(self.settings)[0], PERIOD_ERROR)))
        paths, reached, size = None, 0.0, 1.0
        for _ in range(MAX_FITS):
            sample = self._explored(rule, paths, size)
            fitted = sample and self._fitted(rule, domain_of(rule, sample), sample, 2, size)
            if fitted and (explored := self._explored(fitted, sample, size)):
                if size == 1:
                    return fitted, explored
                rule, paths, reached, size = fitted, explored, size, min(1.5 * size, 1.0)
            elif (size := (reached + size) / 2) < max(1.1 * reached, 0.1):
                break
        return None

    def _fitted(self, rule: Rule, domain: Domain, paths: Paths, degree: int, size: float) -> Rule | None:
        nodes, weights = tomorrows_innovations(self.linearised, paths, degree, finer=False)
        means, steps = self.linearised.means[:, None], self.settings.solver.max_iterations or 20
        return fit(
            rule, domain, degree, (means + size * (nodes - means), weights), limits(self.settings)[0], steps
        )

    def _explored(self, rule: Rule, before: Paths | None, size: float, count: int = 0) -> Paths | None:
        """Simulate on from where `before` ended, and keep the paths that live, if most do."""
        linearised = self.linearised
        count = max(count, PATHS)
        lagged = before.variables[linearised.period.lagged, -1] if before else linearised.steady_lags(count)
        lagged = lagged[:, np.arange(count) % lagged.shape[1]]
        if self.starts is not None:
            lagged[:, : count // 2] = self.starts[:, np.arange(count // 2) // 2 % self.starts.shape[1]]
        # A first-order rule drifts from where risk will hold the states, so it is not followed for long.
        periods = (
            max(linearised.memory, 64 * rule.basis.degree) if before else max(linearised.memory // 4, 40)
        )
        draws = np.random.default_rng(0).standard_normal((periods, count // 2, linearised.normals))
        # Opposite draws in pairs leave skewness to the model alone.
        normals = np.stack([draws, -draws], axis=2).reshape(periods, count, draws.shape[2]).transpose(2, 0, 1)
        size *= 1.0 if linearised.period.constraints or not before else WIDER
        paths = rule.simulate(lagged, linearised.innovations(size * normals))
        lives = np.isfinite(paths.variables[[0, *linearised.period.lagged]].sum(axis=(0, 1)))
        if before and self.starts is None:
            near = lives & _stays_near(paths, before, linearised)
            lives = near if near.mean() > 0.6 else lives
        return paths if lives.all() else paths.take(paths=lives) if lives.mean() > 0.6 else None


def _stays_near(paths: Paths, before: Paths, linearised: Linearised) -> Array:
    """False for a path that ends far beyond the others and beyond `before`: it follows no fitted rule."""
    arguments = linearised.period.arguments
    centre = np.median(before.points[arguments], axis=1)[:, None, None]
    gaps, known = (np.abs(each.variables[arguments] - centre) for each in (paths, before))
    survived = np.isfinite(gaps[:, -1]).all(axis=0)
    if not survived.any():
        return survived
    usual = np.nanmedian(np.sqrt((gaps**2).mean(axis=1)), axis=1) + linearised.noise[arguments]
    return (gaps[:, -1] <= np.maximum(8 * usual, 2 * known.max(axis=(1, 2)))[:, None]).all(axis=0)


def _count(costs: tuple[float, ...], degree: int) -> int:
    return sum(1 for _ in islice(terms_of(costs, degree), MAX_TERMS + 1))


def _has_moved(rule: Rule, paths: Paths) -> bool:
    """Whether risk has taken the ergodic set well away from the domain that the rule was fitted on."""
    return bool((rule.coordinates(paths.variables) ** 2).mean(axis=1).max(initial=0) > 4)
