"""Solve one calibration: simulate, fit on what was visited, and raise the degree until the errors are met."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from macrosweep.schema import Standard, Status
from macrosweep.solvers.equations.projection.errors import (
    Errors,
    euler_errors,
    integration_level,
    switching_shares,
    tomorrows_innovations,
)
from macrosweep.solvers.equations.projection.fit import LEAST_NODES, NODES_A_TERM, fit
from macrosweep.solvers.equations.projection.rule import Linearised, Paths, Rule
from macrosweep.solvers.numerics.cubature import normal_rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import MAX_DEGREE, Settings

LARGEST_ERROR = 1e-3
MEAN_TO_LARGEST = 0.01
MAX_TERMS = 1400
# The numbers in the largest arrays of one fit. It takes about twice their memory.
MAX_ENTRIES = 30_000_000
PATHS = 32
# Every other pair of the paths that place the nodes has larger shocks, to reach the tails, and less weight.
WIDER, WIDER_WEIGHT = 1.3, 0.2
# Paths that start far apart, to see that they meet.
WITNESSES = 4
KEPT_PERIODS = 20_000


class Accepted(NamedTuple):
    """A rule that is ok, and the simulation from the steady state that it was checked along."""

    rule: Rule
    paths: Paths
    burn_in: int
    errors: Errors


class Verdict(NamedTuple):
    """How a calibration ended."""

    status: Status
    reason: str = ""
    errors: Errors = Errors(np.nan, np.nan)
    standard: Standard = Standard.NONE
    accepted: Accepted | None = None


def entries(width: int, states: int, normals: int, degree: int) -> int:
    """Return how many numbers the largest arrays of one fit hold, given a period's `width`."""
    terms = math.comb(states + degree, degree)
    nodes = len(normal_rule(normals, integration_level(degree, normals))[1])
    return (NODES_A_TERM * terms + LEAST_NODES) * (nodes * (terms + 2 * width**2) + 3 * terms)


@dataclass(frozen=True)
class Refinement:
    """`starts`, of shape (lagged variable, state), are further states that the domain must hold."""

    linearised: Linearised
    settings: Settings
    starts: Array | None = None

    @property
    def largest_error(self) -> float:
        return self.settings.solver.tolerance or LARGEST_ERROR

    @property
    def mean_error(self) -> float:
        return MEAN_TO_LARGEST * self.largest_error

    def solve(self) -> Verdict:
        placed = self._placed(1.0)
        if placed is None:
            return Verdict(
                Status.NOT_CONVERGED,
                "no solution was found: the simulation leaves the domain of the equations",
            )
        verdict, best = None, (Errors(np.inf, np.inf), *placed)
        for rule, paths, is_last in self._ladder(*placed):
            ordinary = _ordinary(paths)
            cubature = tomorrows_innovations(self.linearised, ordinary, rule.basis.degree, finer=True)
            errors = euler_errors(rule, ordinary, 50, cubature)
            if self.settings.solver.degree:
                best = (errors, rule, paths)
                continue
            if errors.mean <= best[0].mean:
                best, verdict = (errors, rule, paths), None
            # The laxer standard of a kink is for when a higher degree has been tried.
            if self.standard(errors, ordinary if rule.basis.degree > 2 or is_last else None):
                verdict = self.judge(rule, paths)
                if verdict.status == Status.OK:
                    return verdict
        if self.settings.solver.degree not in (None, best[1].basis.degree):
            return Verdict(
                Status.NOT_CONVERGED, f"no solution was found at degree {self.settings.solver.degree}"
            )
        return verdict or self.judge(*best[1:])

    def standard(self, errors: Errors, paths: Paths | None) -> Standard:
        """Return the standard that the errors meet. A kink's needs paths on which a constraint switches."""
        if errors.largest <= self.largest_error and errors.mean <= self.mean_error:
            return Standard.LARGEST_ERROR
        if paths and switching_shares(paths).any() and errors.mean <= self.settings.solver.kink_tolerance:
            return Standard.MEAN_ERROR
        return Standard.NONE

    def judge(self, rule: Rule, explored: Paths) -> Verdict:
        """Check a rule along a long simulation with other draws than placed its nodes."""
        linearised, burn_in = self.linearised, 3 * self.linearised.memory // 2
        kept = max(
            math.ceil((self.settings.solver.path_periods or KEPT_PERIODS) / PATHS), 2 * linearised.memory
        )
        generator = np.random.default_rng([self.settings.simulation.seed, 1])
        normals = generator.standard_normal((burn_in + kept, PATHS, linearised.normals)).transpose(2, 0, 1)
        lagged = np.hstack([linearised.steady_lags(PATHS), _extremes(rule, _ordinary(explored))])
        whole = rule.simulate(
            lagged, linearised.innovations(normals[..., np.arange(lagged.shape[1]) % PATHS])
        )
        if (undefined := ~np.isfinite(whole.variables).all(axis=(1, 2))).all():
            return Verdict(
                Status.EXPLOSIVE, "the simulation reaches a state in which the equations have no solution"
            )
        if undefined.any():
            name = linearised.period.variables[undefined.argmax()]
            return Verdict(Status.INACCURATE, f"the simulation reaches a state in which {name} is undefined")
        ends = rule.coordinates(whole.variables[:, -1])
        if not np.abs(ends[:, PATHS:] - ends[:, : ends.shape[1] - PATHS]).max(initial=0) < 0.5:
            return Verdict(
                Status.EXPLOSIVE, "the solution is not stable: paths with the same shocks do not meet"
            )
        paths = whole.take(slice(burn_in, None), slice(PATHS))
        errors = euler_errors(
            rule, paths, 300, tomorrows_innovations(linearised, paths, rule.basis.degree, finer=True)
        )
        if standard := self.standard(errors, paths):
            return Verdict(
                Status.OK,
                "",
                errors,
                standard,
                Accepted(rule, whole.take(paths=slice(PATHS)), burn_in, errors),
            )
        return Verdict(Status.INACCURATE, self._shortfall(errors, paths, rule.basis.degree), errors)

    def _shortfall(self, errors: Errors, paths: Paths, degree: int) -> str:
        if np.isinf(errors.mean):
            return (
                "a large shock can lead from a simulated state to one in which the equations have no solution"
            )
        if switching_shares(paths).any():
            what, error, limit = "mean", errors.mean, self.settings.solver.kink_tolerance
        elif errors.mean > self.mean_error:
            what, error, limit = "mean", errors.mean, self.mean_error
        else:
            what, error, limit = "largest", errors.largest, self.largest_error
        return f"the {what} Euler error is {error:.1e} at degree {degree}, above the tolerance of {limit:g}"

    def _placed(self, size: float) -> tuple[Rule, Paths] | None:
        """A quadratic rule on its own simulation, at this relative size of shocks: perhaps via smaller."""
        rule = self.linearised.first_rule(0.03 * math.sqrt(self.mean_error))
        paths = self._explored(rule, None, size)
        placed = self._settled(rule, paths, size) if paths else None
        if placed is None and size > 0.2 and (smaller := self._placed(size / 1.6)):
            placed = self._settled(*smaller, size)
        return placed

    def _settled(self, rule: Rule, paths: Paths, size: float) -> tuple[Rule, Paths] | None:
        """Risk moves the ergodic set, so follow it until it stays put."""
        for _ in range(5):
            if (step := self._refitted(rule, paths, min(2, self.settings.solver.degree or 2), size)) is None:
                return None
            rule, paths = step
            coordinates = rule.coordinates(paths.variables)
            if np.sqrt((coordinates**2).mean(axis=1)).max(initial=0) < 1.5:
                break
        return rule, paths

    def _ladder(self, rule: Rule, paths: Paths) -> Iterator[tuple[Rule, Paths, bool]]:
        """Yield each degree's rule and paths, and whether it is the last."""
        degree, failures, wanted = rule.basis.degree, 0, self.settings.solver.degree
        while True:
            states = len(rule.basis.rotation)
            following = min(degree + (2 if states <= 4 else 1), wanted or MAX_DEGREE)
            size = entries(self.linearised.period.width, states, self.linearised.normals, following)
            is_last = (
                following == degree or size > MAX_ENTRIES or math.comb(states + following, states) > MAX_TERMS
            )
            if not failures:
                yield rule, paths, is_last
            if is_last or failures == 2:
                return
            degree, step = following, self._refitted(rule, paths, following, 1.0)
            (rule, paths), failures = step or (rule, paths), 0 if step else failures + 1

    def _refitted(self, rule: Rule, paths: Paths, degree: int, size: float) -> tuple[Rule, Paths] | None:
        states = len(rule.basis.rotation) or len(self.linearised.period.arguments)
        while paths.variables.shape[2] < math.comb(states + degree, degree) / 5:
            if (more := self._explored(rule, paths, size, 2 * paths.variables.shape[2])) is None:
                return None
            paths = more
        nodes, weights = tomorrows_innovations(self.linearised, _ordinary(paths), degree, finer=False)
        means = self.linearised.means[:, None]
        is_wider = np.broadcast_to(_is_wider(paths.variables.shape[2]), paths.variables.shape[1:])
        tolerance, steps = 1e-3 * self.mean_error, self.settings.solver.max_iterations or 30
        sample = paths.variables.reshape(len(paths.variables), -1)
        importance = np.where(is_wider, WIDER_WEIGHT, 1.0).ravel()
        fitted = fit(
            rule, sample, importance, (means + size * (nodes - means), weights), degree, tolerance, steps
        )
        explored = self._explored(fitted, paths, size) if fitted else None
        return (fitted, explored) if fitted and explored else None

    def _explored(self, rule: Rule, before: Paths | None, size: float, count: int = 0) -> Paths | None:
        """Simulate on from where `before` ended. A path that dies is replaced by a copy of one that lives."""
        linearised = self.linearised
        count = count or (before.variables.shape[2] if before else PATHS)
        lagged = before.variables[linearised.period.lagged, -1] if before else linearised.steady_lags(count)
        lagged = lagged[:, np.arange(count) % lagged.shape[1]]
        if self.starts is not None:
            lagged[:, : count // 2] = self.starts[:, np.arange(count // 2) // 4 % self.starts.shape[1]]
        draws = np.random.default_rng(0).standard_normal((linearised.memory, count // 2, linearised.normals))
        # Opposite draws in pairs leave skewness to the model alone.
        normals = (
            np.stack([draws, -draws], axis=2)
            .reshape(linearised.memory, count, draws.shape[2])
            .transpose(2, 0, 1)
        )
        paths = rule.simulate(
            lagged, linearised.innovations(size * np.where(_is_wider(count), WIDER, 1.0) * normals)
        )
        lives = np.isfinite(paths.variables[linearised.period.lagged]).all(axis=(0, 1)) & np.isfinite(
            paths.variables[0]
        ).all(axis=0)
        living = np.flatnonzero(lives & ~_is_wider(count))
        if len(living) < 3 * count / 8:
            return None
        return (
            paths
            if lives.all()
            else paths.take(paths=np.where(lives, np.arange(count), np.resize(living, count)))
        )


def _is_wider(count: int) -> Array:
    return np.arange(count) % 4 >= 2


def _ordinary(paths: Paths) -> Paths:
    return paths.take(paths=~_is_wider(paths.variables.shape[2]))


def _extremes(rule: Rule, paths: Paths) -> Array:
    """The farthest state of each of the paths that stray the most, as (lagged variable, path)."""
    distance = (rule.coordinates(paths.variables) ** 2).sum(axis=0).reshape(paths.variables.shape[1:])
    farthest = np.argsort(-distance.max(axis=0))[:WITNESSES]
    return paths.variables[:, distance.argmax(axis=0)[farthest], farthest][rule.linearised.period.lagged]
