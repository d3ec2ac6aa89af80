"""One calibration's global solution, and its simulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.projection.basis import Basis
from macrosweep.solvers.equations.projection.linearised import Linearised
from macrosweep.solvers.equations.projection.period.inputs import Program, Search, Space, TermSpace
from macrosweep.solvers.equations.projection.period.program import Constants, Response
from macrosweep.solvers.numerics.ces import box_cox, log_inverse_box_cox
from macrosweep.solvers.parameters import Array

# A constraint that switches less often than this adds little to the mean error, and needs no special care.
RARE = 0.002


class Paths(NamedTuple):
    """A simulation: (variable, period, path), (constraint, period, path) and (innovation, period, path)."""

    variables: Array
    excesses: Array
    innovations: Array

    @property
    def points(self) -> Array:
        """Every period of every path, as (variable, point)."""
        return self.variables.reshape(len(self.variables), -1)

    @property
    def switching_shares(self) -> Array:
        """The share of time that each constraint spends on its rarer side."""
        shares = (self.excesses > 0).mean(axis=(1, 2))
        return np.minimum(shares, 1 - shares)

    @property
    def is_kinked(self) -> bool:
        return bool(self.switching_shares.max(initial=0) >= RARE)

    def take(self, periods: slice = slice(None), paths: slice | Array = slice(None)) -> Paths:
        return Paths(*(each[:, periods, paths] for each in self))


@dataclass(frozen=True)
class Rule:
    """The fitted expectations, which with the period's equations give every variable at any state.

    Attributes
    ----------
    curvature
        Of the period's variables and then of the expectations, as `period/program.py` defines it.
    coefficients
        Shape (expectation, term). They add to the first-order slopes.
    scales, accuracy
        How much each unknown moves, and the share of that at which a period's Newton steps end.
    orientation
        The sign of the determinant of the period's equations in the steady state.
    """

    linearised: Linearised
    curvature: Array
    basis: Basis
    coefficients: Array
    scales: Array
    accuracy: float
    orientation: float = 0.0

    def curved(self, values: Array, positions: Array) -> Array:
        """Turn the levels of some variables or expectations, (row, point), into what the polynomials use."""
        return log_inverse_box_cox(
            values - self.linearised.rest[positions, None], self.curvature[positions, None]
        )

    def levels(self, values: Array, positions: Array) -> Array:
        """Undo `curved`."""
        return self.linearised.rest[positions, None] + box_cox(values, self.curvature[positions, None])

    def expectations(self, arguments: Array) -> Array:
        """Return the curved expectations at the levels of (argument, point), as (expectation, point)."""
        curved = self.curved(arguments, self.linearised.period.arguments)
        return self.linearised.linear @ curved + self.coefficients @ self.basis.terms(curved)

    def coordinates(self, variables: Array) -> Array:
        """Return where (variable, ...) lie, as (coordinate, point) in standard deviations."""
        arguments = self.linearised.period.arguments
        flat = variables[arguments].reshape(len(arguments), variables[0].size)
        return self.basis.coordinates(self.curved(flat, arguments))

    def simulate(self, lagged: Array, innovations: Array) -> Paths:
        """Follow (innovation, period, path) from (lagged variable, path)."""
        values = self.follow(lagged, innovations)
        count = len(self.linearised.period.variables)
        return Paths(values[:count], values[count:], innovations)

    def follow(self, lagged: Array, innovations: Array, wanted: Array | slice = slice(None)) -> Array:
        """Return some variables and excesses along (innovation, period, path), as (output, period, path)."""
        program = self.linearised.period.programs.simulating
        return self._run(program._replace(outputs=program.outputs[wanted]), lagged, innovations)

    def response(self, lagged: Array, innovations: Array, start: Array | None = None) -> Response:
        """Solve each of (lagged variable, state) under each of (innovation, node). Those are the last axes.

        `start` holds earlier unknowns, of that shape. The derivatives are right only if it is given.
        """
        programs, shape = self.linearised.period.programs, (lagged.shape[1], innovations.shape[1])
        start = None if start is None else start.reshape(len(start), shape[0] * shape[1])
        outputs = self._run(programs.fitting, *each_with_each(lagged, innovations), start)
        return programs.unpacked(outputs.reshape(len(outputs), *shape))

    def _run(self, program: Program, lagged: Array, innovations: Array, start: Array | None = None) -> Array:
        """Run one of the period's programs, from the first-order guess or from unknowns (unknown, path)."""
        from macrosweep.solvers.equations.projection.period.kernel import solve_periods

        linearised, unknowns = self.linearised, self.linearised.period.unknowns
        begin = (
            np.repeat(linearised.rest[unknowns, None], lagged.shape[1], axis=1) if start is None else start
        )
        fitted = self.basis.fitted(linearised.linear, self.coefficients)
        search = Search(self.scales, self.accuracy, self.orientation, start is not None)
        spaces = Space.of(program, self._constants), TermSpace.of(fitted)
        results = np.empty((len(program.outputs), *innovations.shape[1:]))
        solve_periods(
            program,
            fitted,
            search,
            *spaces,
            *map(np.ascontiguousarray, (lagged, innovations, begin)),
            results,
        )
        return results

    @cached_property
    def _constants(self) -> Array:
        linearised, first, period = self.linearised, self.linearised.first, self.linearised.period
        stiffness = 1 / (
            first.rows[0, list(period.bounds), 0]
            * first.units[0, [each.position for each in period.bounds.values()]]
        )
        own = Constants(
            linearised.rest, self.curvature, first.slopes[0, period.unknowns], linearised.means, stiffness
        )
        registers = period.programs.registers
        return np.concatenate(
            [*own, *map(linearised.at_rest, registers.parameters), registers.numbers], axis=None
        )


def each_with_each(lagged: Array, innovations: Array) -> tuple[Array, Array]:
    """Pair each state of (lagged variable, state) with each node of (innovation, node), for one period."""
    return np.repeat(lagged, innovations.shape[1], axis=1), np.tile(innovations, lagged.shape[1])[:, None]


def first_rule(linearised: Linearised, accuracy: float) -> Rule:
    """Return the rule whose expectations are of first order, in logs where they are convex."""
    rest, period, expectations = linearised.rest, linearised.period, linearised.expectations
    curvature = np.where(4 * linearised.spread < np.abs(rest), 1 / rest, 0.0)
    curvature[expectations] = np.where(linearised.is_convex, 1 / rest[expectations], 0.0)
    rule = Rule(
        linearised,
        curvature,
        Basis.constant(len(period.arguments)),
        np.zeros((len(expectations), 1)),
        linearised.scales[period.unknowns],
        accuracy,
    )
    at_rest = rule.response(linearised.steady_lags(1), linearised.means[:, None], rest[period.unknowns])
    return replace(rule, orientation=float(np.linalg.slogdet(at_rest.jacobian[..., 0, 0])[0]))
