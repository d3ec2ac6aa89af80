"""What the first order says of one calibration: where to start, and how large everything is."""

from __future__ import annotations

import numpy as np

from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.projection.period.structure import period_of
from macrosweep.solvers.numerics.tensors import solve_stein
from macrosweep.solvers.parameters import Array


class Linearised:
    """A batch of one, in the terms of its `period`.

    Attributes
    ----------
    rest, spread
        The steady state and the standard deviation of the period's variables, and then of the expectations.
    scales, noise
        The same deviations, raised to be positive; and those below which a variable is constant.
    expectations, linear
        The positions of the expectations among those, and their slopes, of shape (expectation, argument).
    equation_scales
        How far the variables' usual movements would move each equation with a lead.
    sizes
        The change in each expectation that would be as large as its equation's terms, as a column.
    is_convex
        Whether each integrand bends more like an exponential than like a line.
    loading, normals
        How independent normals move the innovations, of shape (innovation, normal), and their number.
    root, memory
        The largest stable root, and the periods over which a shock fades to about a seventh.
    """

    def __init__(self, first: FirstOrder) -> None:
        points, system = first.points, first.points.system
        self.first, self.period = first, period_of(system)
        period, states = self.period, len(system.states)
        self.means, self.loading = points.means[0], points.factor[0][:, points.factor[0].any(axis=0)]
        self.normals = self.loading.shape[1]
        self.root = float(np.abs(first.roots[0, :states]).max(initial=0))
        self.memory = int(np.clip(2 / max(1 - self.root, 1e-9), 40, 2000))

        values, entries = period.integrands(self.at_rest, (1,))
        ahead, behind = np.split(period.integrands.jacobian(entries)[0], [len(system.forward)], axis=1)
        is_argument = system.states[:, None] == period.arguments
        self.linear = behind + ahead @ first.slopes[0, system.forward, :states] @ is_argument
        self.expectations = len(period.variables) + np.arange(len(self.linear))
        self.rest = np.concatenate([*map(self.at_rest, period.variables), values[0]])

        spread, units = self._deviations(), first.units[0]
        scales = np.maximum(spread, units * max(1e-3 * (spread / units).max(), 1e-9))
        copies = np.zeros(len(period.variables) - len(spread))
        self.spread, self.scales = (
            np.concatenate([each, copies, np.abs(ahead) @ each[system.forward]]) for each in (spread, scales)
        )
        self.scales = np.maximum(self.scales, 1e-7 * np.abs(self.rest))
        self.scales[self.scales == 0] = 1e-9
        self.noise = 1e-6 * self.scales
        self.equation_scales = np.abs(first.today[0, period.forward]) @ scales
        self.is_convex = self._convexity(np.sign(ahead) * spread[system.forward])
        self.sizes = self._sizes()[:, None]

    def at_rest(self, name: str, lead: int = 0) -> Array:
        """Return the steady value of any symbol in the period's equations, of shape (1,)."""
        return self.first.points.at_rest(self.period.separated.sources.get(name, name))

    def steady_lags(self, paths: int) -> Array:
        """Return the steady state as (lagged variable, path)."""
        return np.repeat(self.rest[self.period.lagged, None], paths, axis=1)

    def innovations(self, normals: Array) -> Array:
        """Turn (normal, ...) into (innovation, ...)."""
        return (np.tensordot(self.loading, normals, 1).T + self.means).T

    def _deviations(self) -> Array:
        states = self.first.points.system.states
        memory, impact = np.split(self.first.slopes[0], [len(states)], axis=1)
        impact, transition = impact @ self.loading, memory[None, states]
        covariance = solve_stein((impact[states] @ impact[states].T)[None], transition, transition)[0]
        return np.sqrt(np.abs(((memory @ covariance) * memory).sum(axis=1) + (impact**2).sum(axis=1)))

    def _convexity(self, moves: Array) -> Array:
        """Move each integrand's variables up and down, by (integrand, forward variable)."""
        system, signs = self.first.points.system, np.array([[1.0], [-1.0]])
        moved = {
            (system.variables[each], 0): signs * move
            for each, move in zip(system.forward, moves.T, strict=True)
        }
        values = self.period.integrands(
            lambda name, lead: self.at_rest(name) + moved.get((name, lead), 0), (2, len(moves))
        )[0]
        up, down = np.diagonal(values, axis1=1, axis2=2) / self.rest[self.expectations]
        return np.abs(np.sqrt(up * down) - 1) < np.abs((up + down) / 2 - 1)

    def _sizes(self) -> Array:
        own = np.maximum(np.abs(self.rest), self.scales)[self.expectations]
        names, weighing = {each.name for each in self.period.separated.expectations}, self.period.weighing
        entries = weighing(lambda name, _: np.ones(1) if name in names else self.at_rest(name), (1,))[1]
        factors = np.abs(weighing.jacobian(entries)[0])
        shares = (factors / (factors @ own + self.equation_scales)[:, None]).max(axis=0, initial=0)
        return np.where(shares > 0, 1 / shares, 1e6 * own)
