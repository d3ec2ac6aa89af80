"""Whether a rule is ok: its own simulation must be stable, and its errors along it small."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from macrosweep.schema import Standard, Status
from macrosweep.solvers.equations.projection.errors import Errors, euler_errors, tomorrows_innovations
from macrosweep.solvers.equations.projection.rule import Paths, Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings

LARGEST_ERROR = 1e-3
MEAN_TO_LARGEST = 0.01
PATHS = 28
# The simulation keeps this many periods for each of `simulation.samples`, within limits.
PERIODS_A_SAMPLE, LEAST_PERIODS, MAX_VALUES = 400, 20_000, 20_000_000
CHECKED_STATES = 300
# Further paths that share shocks with the first ones but start far away, to see that they meet.
WITNESSES = 4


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


def limits(settings: Settings) -> tuple[float, float]:
    """Return the mean and the largest error that a smooth solution may have."""
    largest = settings.solver.tolerance or LARGEST_ERROR
    return MEAN_TO_LARGEST * largest, largest


def judge(rule: Rule, explored: Paths, settings: Settings) -> Verdict:
    """Check a rule along a long simulation, with other draws than those of `explored`, which placed it."""
    linearised, burn_in = rule.linearised, rule.linearised.memory
    periods = settings.solver.path_periods or max(
        PERIODS_A_SAMPLE * settings.simulation.samples, LEAST_PERIODS
    )
    kept = max(math.ceil(min(periods, MAX_VALUES / len(linearised.rest)) / PATHS), 2 * linearised.memory)
    generator = np.random.default_rng([settings.simulation.seed, 1])
    normals = generator.standard_normal((burn_in + kept, PATHS, linearised.normals)).transpose(2, 0, 1)
    lagged = np.hstack([linearised.steady_lags(PATHS), _extremes(rule, explored)])
    whole = rule.simulate(lagged, linearised.innovations(normals[..., np.arange(lagged.shape[1]) % PATHS]))
    paths = whole.take(paths=slice(PATHS))
    undefined = ~np.isfinite(paths.variables.sum(axis=(1, 2)))
    if undefined.all() or undefined[linearised.period.lagged].any():
        return Verdict(
            Status.EXPLOSIVE, "the simulation reaches a state where the equations have no solution"
        )
    if undefined.any():
        name = linearised.period.variables[undefined.argmax()]
        return Verdict(Status.INACCURATE, f"the simulation reaches a state where {name} is undefined")
    ends = rule.coordinates(whole.variables[:, -1])
    if not np.abs(ends[:, PATHS:] - ends[:, :WITNESSES]).max(initial=0) < 0.5:
        return Verdict(Status.EXPLOSIVE, "the solution is not stable: paths with the same shocks do not meet")
    ergodic = paths.take(slice(burn_in, None))
    cubature = tomorrows_innovations(linearised, ergodic, rule.basis.degree, finer=True)
    errors = euler_errors(rule, ergodic, CHECKED_STATES, cubature)
    standard, reason = _standard(errors, rule.basis.degree, settings)
    if reason:
        return Verdict(Status.INACCURATE, reason, errors)
    return Verdict(Status.OK, "", errors, standard, Accepted(rule, paths, burn_in, errors))


def _standard(errors: Errors, degree: int, settings: Settings) -> tuple[Standard, str]:
    """The standard that applies, and why the errors miss it, if they do."""
    mean, largest = limits(settings)
    if np.isinf(errors.mean):
        return Standard.NONE, "a large shock can lead to a state where the equations have no solution"
    standard, tests = (
        Standard.LARGEST_ERROR,
        [("mean", errors.mean, mean), ("largest", errors.largest, largest)],
    )
    if errors.at_kink and any(error > limit for _, error, limit in tests):
        standard, tests = Standard.MEAN_ERROR, [("mean", errors.mean, settings.solver.kink_tolerance)]
    reasons = (
        f"the {what} Euler error is {error:.1e} at degree {degree}, above the tolerance of {limit:g}"
        for what, error, limit in tests
        if error > limit
    )
    return standard, next(reasons, "")


def _extremes(rule: Rule, paths: Paths) -> Array:
    """The farthest state of each of the paths that stray the most, as (lagged variable, path)."""
    distance = (rule.coordinates(paths.variables) ** 2).sum(axis=0).reshape(paths.variables.shape[1:])
    farthest = np.argsort(-distance.max(axis=0))[:WITNESSES]
    return paths.variables[:, distance.argmax(axis=0)[farthest], farthest][rule.linearised.period.lagged]
