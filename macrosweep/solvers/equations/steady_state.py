"""From given parameters to a batch of calibrated points, each at its steady state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.base_model import Rejection
from macrosweep.solvers.equations.auxiliary import steady_name
from macrosweep.solvers.equations.model import Calibration, EquationModel
from macrosweep.solvers.equations.newton import (
    TOLERANCE,
    StaticProblem,
    continued,
    from_afar,
    ill_determined,
    newton,
)
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.symbolic.evaluation import Evaluator, sizes

# A stated steady state that misses by this little has rounded numbers in it, and is refined.
ROUNDED = 1e-4
# Where continuation starts: the constants and the steady state of each system's own calibration.
_ORIGINS: WeakKeyDictionary[System, tuple[Mapping[str, Array], Array]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Points:
    """A batch of calibrations of one system.

    Attributes
    ----------
    constants
        Shape (batch,) for each symbol that is neither a variable nor an innovation.
    steady
        The steady state of the system's variables (so in logs under `in_logs`), shape (batch, variable).
    means, covariance
        Of the innovations, shapes (batch, innovation) and (batch, innovation, innovation).
    """

    system: System
    constants: Mapping[str, Array]
    steady: Array
    means: Array
    covariance: Array

    def __len__(self) -> int:
        return len(self.steady)

    def take(self, rows: Array | slice) -> Points:
        constants = {name: values[rows] for name, values in self.constants.items()}
        return Points(self.system, constants, self.steady[rows], self.means[rows], self.covariance[rows])

    def at_rest(self, name: str, lead: int = 0) -> Array:
        """Return any symbol's value in the steady state, shape (batch,)."""
        if name in self.system.position:
            return self.steady[:, self.system.position[name]]
        if name in self.system.innovations:
            return self.means[:, self.system.innovations.index(name)]
        return self.constants[name]

    def satisfy(self, equations: Iterable[int], tolerance: float) -> Array:
        """Return whether some of the system's equations hold in the steady state, as (batch, equation)."""
        residuals = [self.system.residuals[index] for index in equations]
        values = Evaluator([*residuals, *sizes(residuals)])(self.at_rest)
        gaps, scales = np.split(
            np.stack([np.broadcast_to(each, len(self)) for each in values], axis=1), 2, axis=1
        )
        return np.abs(gaps) <= tolerance * scales

    @cached_property
    def factor(self) -> Array:
        """The lower Cholesky factor of the covariance, which may be singular; NaN if there is none."""
        rest, factor = self.covariance.copy(), np.zeros_like(self.covariance)
        variances = np.diagonal(self.covariance, axis1=1, axis2=2)
        for column in range(rest.shape[1]):
            pivot = rest[:, column, column]
            root = np.sqrt(np.where(pivot > 1e-14 * np.abs(variances[:, column]), pivot, np.inf))
            factor[:, column:, column] = rest[:, column:, column] / root[:, None]
            rest -= factor[:, :, None, column] * factor[:, None, :, column]
        exists = np.abs(rest) <= 1e-7 * np.sqrt(variances[:, :, None] * variances[:, None, :])
        return np.where(exists.all(axis=(1, 2), keepdims=True), factor, np.nan)


def steady_states(
    model: EquationModel, system: System, p: Values, count: int
) -> tuple[Points, list[Rejection]]:
    """Calibrate `count` points and find their steady states.

    Returns
    -------
    points, rejections
        All the points, and those that cannot be used. The first rejection that applies is the reason.
    """
    calibration = model.calibrate(p, count)
    problem, levels = _posed(system, calibration, count)
    rejections = [*calibration.rejections, *_undefined_parameters(problem)]
    usable = np.ones(count, dtype=bool)
    for each in rejections:
        usable &= ~np.ravel(each.where)
    start = np.where(usable[:, None], levels, np.nan)
    if calibration.is_steady_state:
        levels = _refined(problem, start)
        if not model.checks_steady_state:
            levels = np.where(np.isnan(levels), start, levels)
    else:
        # A guess that solves the equations stands, even if they would allow others.
        levels, poor = start.copy(), usable & (problem.residuals(start)[1].max(axis=1) > TOLERANCE)
        levels[poor] = _searched(model, p, problem.take(poor), start[poor])
        rejections += _accidents(problem, levels, poor) if len(system.nonlinear) else ()
    points = _points(problem, levels, calibration.covariance)
    no_factor = np.any(np.isnan(points.factor), axis=(1, 2))
    rejections += [
        Rejection(no_factor, "the innovations' variances and correlations are impossible", Status.INVALID),
        *_failures(problem, start, levels, calibration.is_steady_state),
        *_without_logs(system, levels),
        *(_not_at_rest(points) if model.checks_steady_state else ()),
    ]
    return points, rejections


def _posed(system: System, calibration: Calibration, count: int) -> tuple[StaticProblem, Array]:
    def level(name: str) -> Array:
        return np.broadcast_to(calibration.levels.get(name, 0.0), count).astype(float)

    constants = {
        name: np.broadcast_to(values, count).astype(float) for name, values in calibration.parameters.items()
    }
    constants |= {name: level(name) for name in system.innovations}
    levels = {steady_name(name): level(name) for name in system.variables[: system.declared]}
    return StaticProblem(system, constants | levels), np.stack(list(levels.values()), axis=1)


def _undefined_parameters(problem: StaticProblem) -> Iterator[Rejection]:
    for name in problem.system.parameters:
        if (missing := np.isnan(problem.constants[name])).any():
            yield Rejection(missing, f"{name} is not a number at these parameters", Status.INVALID)


def _refined(problem: StaticProblem, stated: Array) -> Array:
    levels, misfits = problem.tidied(stated, ROUNDED, 1e-7 * np.abs(stated).max(axis=1, keepdims=True))
    worst = misfits.max(axis=1)
    levels[worst > ROUNDED] = np.nan
    rough = (worst > TOLERANCE) & (worst <= ROUNDED)
    levels[rough] = newton(problem.take(rough), levels[rough], damped=False)
    return levels


def _searched(model: EquationModel, p: Values, problem: StaticProblem, guess: Array) -> Array:
    """The root beside the guess; or the one on the branch of the model's own calibration; or else any."""
    levels = newton(problem, guess, damped=False)
    missing = np.any(np.isnan(levels), axis=1)
    if not missing.any():
        return levels
    system = problem.system
    if system not in _ORIGINS:
        origin, start = _posed(system, model.calibrate(_defaults(model, p), 1), 1)
        _ORIGINS[system] = origin.constants, from_afar(origin, start)
    constants, root = _ORIGINS[system]
    if np.isnan(root).any():
        levels[missing] = from_afar(problem.take(missing), guess[missing])
        return levels
    levels[missing] = continued(constants, root, problem.take(missing), missing.sum())
    missing &= np.isnan(levels).any(axis=1)
    levels[missing] = newton(problem.take(missing), guess[missing], damped=True)
    return levels


def _defaults(model: EquationModel, p: Values) -> Values:
    """The model's own calibration, with the same categorical options."""
    numbers = {
        each.name: np.full((1, 1, 1), each.default) if isinstance(each.default, int | float) else each.default
        for each in model.parameters
        if each.kind == "number" and not isinstance(vars(p)[each.name], str)
    }
    return p.take(slice(1)).replace(**numbers)


def _points(problem: StaticProblem, levels: Array, covariance: Array) -> Points:
    system, count = problem.system, len(levels)
    own = dict(zip(system.variables, levels.T, strict=False))
    means = {name: problem.constants[name] for name in system.innovations}
    constants = {name: values for name, values in problem.constants.items() if name not in means}
    constants |= {steady_name(name): values for name, values in (own | means).items()}
    if system.in_logs:
        own = {name: np.log(values) for name, values in own.items()}
    known = system.auxiliary_levels(constants | own | means)
    steady = np.stack([np.broadcast_to(known[name], count) for name in system.variables], axis=1)
    size = len(means)
    return Points(
        system,
        constants,
        steady,
        np.reshape(list(means.values()), (size, count)).T,
        np.broadcast_to(covariance, (count, size, size)).astype(float),
    )


def _failures(problem: StaticProblem, start: Array, levels: Array, is_stated: bool) -> Iterator[Rejection]:
    failed = np.isnan(levels).any(axis=1)
    if not failed.any():
        return
    system = problem.system
    what = "the stated steady state" if is_stated else "no steady state was found, and the initial guess"
    for column in np.flatnonzero(~np.isfinite(start).all(axis=0)):
        reason = f"{what} has no real value for {system.variables[column]}"
        yield Rejection(failed & ~np.isfinite(start[:, column]), reason)
    worst = problem.residuals(start)[1].argmax(axis=1)
    for index in np.unique(worst[failed]):
        reason = f"{what} does not satisfy {system.equations[index].name}"
        yield Rejection(failed & (worst == index), reason)


def _accidents(problem: StaticProblem, levels: Array, searched: Array) -> Iterator[Rejection]:
    loose = np.zeros(levels.shape, dtype=bool)
    loose[searched] = ill_determined(problem.take(searched), levels[searched])
    for column in np.flatnonzero(loose.any(axis=0)):
        reason = f"{problem.system.variables[column]} has no steady state, or one that rounding errors decide"
        yield Rejection(loose[:, column], reason)


def _without_logs(system: System, levels: Array) -> Iterator[Rejection]:
    if system.in_logs:
        for column in np.flatnonzero((levels <= 0).any(axis=0)):
            reason = f"the steady state of {system.variables[column]} is not positive, so it has no log"
            yield Rejection(levels[:, column] <= 0, reason)


def _not_at_rest(points: Points) -> Iterator[Rejection]:
    for index in points.system.with_static_form:
        reason = (
            f"the steady state does not satisfy the dynamic form of {points.system.equations[index].name}"
        )
        yield Rejection(~points.satisfy([index], 100 * TOLERANCE)[:, 0], reason)
