"""One calibration's global solution, and its simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.projection.domain import Basis
from macrosweep.solvers.equations.projection.period.inputs import Program
from macrosweep.solvers.equations.projection.period.kernel import solve_periods
from macrosweep.solvers.equations.projection.period.program import period_of
from macrosweep.solvers.numerics.ces import box_cox, log_inverse_box_cox
from macrosweep.solvers.numerics.tensors import solve_stein
from macrosweep.solvers.parameters import Array


class Linearised:
    """What the first order says of one calibration.

    Attributes
    ----------
    rest, spread
        The steady state and the standard deviation of the period's variables, and then of the expectations.
    scales
        The same deviations, raised to be positive.
    linear
        The slopes of the expectations, of shape (expectation, argument).
    loading, normals
        How independent normals move the innovations, of shape (innovation, normal), and their number.
    root, memory
        The largest stable root, and the periods over which a shock fades to about a seventh.
    """

    def __init__(self, first: FirstOrder) -> None:
        points, system = first.points, first.points.system
        self.first, self.period = first, period_of(system)
        period, slopes, states = self.period, first.slopes[0], len(system.states)
        self.means, self.loading = points.means[0], points.factor[0][:, points.factor[0].any(axis=0)]
        self.normals = self.loading.shape[1]
        self.root = float(np.abs(first.roots[0, :states]).max(initial=0))
        self.memory = int(np.clip(2 / max(1 - self.root, 1e-9), 40, 2000))

        copied = period.separated.copied
        values, entries = period.integrands(
            lambda name, _: points.at_rest(copied[name].name if name in copied else name), (1,)
        )
        ahead, behind = np.split(period.integrands.jacobian(entries)[0], [len(system.forward)], axis=1)
        self.linear = behind + ahead @ slopes[system.forward, :states] @ (
            system.states[:, None] == period.arguments
        )
        copies = [points.at_rest(each.name)[0] for each in copied.values()]
        self.rest = np.concatenate([points.steady[0], copies, values[0]])

        transition, impact = slopes[None, system.states, :states], slopes[:, states:] @ self.loading
        covariance = solve_stein(
            (impact @ impact.T)[np.ix_([*system.states], [*system.states])][None], transition, transition
        )[0]
        spread = np.sqrt(
            np.abs(
                ((slopes[:, :states] @ covariance) * slopes[:, :states]).sum(axis=1) + (impact**2).sum(axis=1)
            )
        )
        units = first.units[0]
        scales = np.maximum(spread, units * max(1e-3 * (spread / units).max(), 1e-9))
        self.spread, self.scales = (
            np.concatenate([each, np.zeros(len(copies)), np.abs(ahead) @ each[system.forward]])
            for each in (spread, scales)
        )
        self.scales = np.maximum(self.scales, 1e-7 * np.abs(self.rest))
        self.scales[self.scales == 0] = 1e-9

    def steady_lags(self, paths: int) -> Array:
        """Return the steady state as (lagged variable, path)."""
        return np.repeat(self.rest[self.period.lagged, None], paths, axis=1)

    def innovations(self, normals: Array) -> Array:
        """Turn (normal, ...) into (innovation, ...)."""
        return (np.tensordot(self.loading, normals, 1).T + self.means).T

    def first_rule(self, accuracy: float) -> Rule:
        """Return the rule whose expectations are of first order, in the logs of what is far from zero."""
        curvature = np.where(4 * self.spread < np.abs(self.rest), 1 / self.rest, 0.0)
        return Rule(
            self, curvature, Basis.constant(self.linear.shape[1]), np.zeros((len(self.linear), 1)), accuracy
        )


class Paths(NamedTuple):
    """A simulation: (variable, period, path), (constraint, period, path) and (innovation, period, path)."""

    variables: Array
    excesses: Array
    innovations: Array

    def take(self, periods: slice = slice(None), paths: slice | Array = slice(None)) -> Paths:
        return Paths(*(each[:, periods, paths] for each in self))


@dataclass(frozen=True)
class Rule:
    """The fitted expectations, which with the period's equations give every variable at any state.

    Attributes
    ----------
    curvature
        Of the period's variables and then of the expectations, as `Period` defines it.
    coefficients
        Shape (expectation, term). They add to the first-order slopes.
    accuracy
        Of the last step in each period, whose error is about its square.
    """

    linearised: Linearised
    curvature: Array
    basis: Basis
    coefficients: Array
    accuracy: float

    def curved(self, values: Array, positions: Array) -> Array:
        """Turn the levels of some variables or expectations, (row, point), into what the polynomials use."""
        return log_inverse_box_cox(
            values - self.linearised.rest[positions, None], self.curvature[positions, None]
        )

    def levels(self, values: Array, positions: Array) -> Array:
        """Undo `curved`."""
        return self.linearised.rest[positions, None] + box_cox(values, self.curvature[positions, None])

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
        program = self.linearised.period.simulating
        return self.run(program._replace(outputs=program.outputs[wanted]), lagged, innovations)

    def run(self, program: Program, lagged: Array, innovations: Array, start: Array | None = None) -> Array:
        """Run one of the period's programs, from the first-order guess or from unknowns (unknown, path)."""
        linearised, unknowns = self.linearised, self.linearised.period.unknowns
        begin = (
            np.repeat(linearised.rest[unknowns, None], lagged.shape[1], axis=1) if start is None else start
        )
        return solve_periods(
            program,
            self.basis.fitted(linearised.linear, self.coefficients),
            self.constants,
            linearised.scales[unknowns],
            self.accuracy,
            *map(np.ascontiguousarray, (lagged, innovations, begin)),
            start is not None,
        )

    @cached_property
    def constants(self) -> Array:
        linearised, first, period = self.linearised, self.linearised.first, self.linearised.period
        stiffness = [
            1 / (first.rows[0, row, 0] * first.units[0, each[0]]) for row, each in period.bounds.items()
        ]
        parameters = [first.points.constants[name][0] for name in period.registers.parameters]
        guess = first.slopes[0, period.unknowns].ravel()
        return np.concatenate(
            [
                linearised.rest,
                self.curvature,
                guess,
                linearised.means,
                stiffness,
                parameters,
                period.registers.numbers,
            ]
        )


def each_with_each(lagged: Array, innovations: Array) -> tuple[Array, Array]:
    """Pair each state of (lagged variable, state) with each node of (innovation, node), for one period."""
    return np.repeat(lagged, innovations.shape[1], axis=1), np.tile(innovations, lagged.shape[1])[:, None]
