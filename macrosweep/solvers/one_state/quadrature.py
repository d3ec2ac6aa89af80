"""A solved economy as a Markov operator on a grid: ergodic averages and present values with no simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from macrosweep.solvers.numerics.basis import Basis, Chebyshev, Stencil
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.parameters import Array, Values

MAX_HISTOGRAM_ROUNDS = 200_000
DENSE_ENTRIES = 200_000


@dataclass(frozen=True)
class Quadrature:
    """The operator is (transition ⊗ interpolation weights), and `mass` is its left unit eigenvector.

    On Chebyshev nodes the mass is a quadrature rule, and may be negative. On a piecewise basis it is
    Young's (2010) histogram, in which nothing leaves the grid.
    """

    economy: Economy
    basis: Basis
    now: Values

    def stencil_at(self, states: Array) -> Stencil:
        return self.basis.stencil(
            states if isinstance(self.basis, Chebyshev) else np.clip(states, *self.basis.bounds)
        )

    @cached_property
    def stencil(self) -> Stencil:
        return self.stencil_at(self.now.next_state)

    @cached_property
    def variables(self) -> Array:
        return self.economy.variables(self.now)

    @cached_property
    def mass(self) -> Array:
        chain = self.economy.chain
        first, weights = self.stencil
        if not isinstance(self.basis, Chebyshev):
            start = np.zeros(first.shape[1:])
            nearest = np.abs(self.basis.knots - self.economy.steady_state.item()).argmin()
            start[:, nearest] = chain.stationary[0]
            return _histogram(np.ascontiguousarray(chain.transition[0]), first[0], weights[0], start)[None]
        batch, shocks, nodes = first.shape
        size = shocks * nodes
        mass = np.empty((batch, size))
        step = max(1, DENSE_ENTRIES // size**2)
        for low in range(0, batch, step):
            matrices = _balance_equations(
                np.ascontiguousarray(chain.transition[low : low + step]), weights[low : low + step]
            )
            mass[low : low + step] = solve_each(
                matrices.swapaxes(1, 2), np.full((len(matrices), size, 1), 1 / size)
            )[..., 0]
        return mass.reshape(first.shape)

    def mean(self, values: Array) -> Array:
        """The ergodic mean of values (..., batch, shock, node)."""
        return np.einsum("...bzn,bzn->...b", values, self.mass)

    def expect(self, values: Array, stencil: Stencil | None = None) -> Array:
        """Next period's expected values (any, batch, shock, node), from the nodes or a stencil's points."""
        return _gather(np.ascontiguousarray(self.economy.expectation(values)), *(stencil or self.stencil))

    def present_value(self, flow: Array, today: Array, tomorrow: Array | float = 1.0) -> Array:
        """The X that solves X = flow + today × E[tomorrow′ X′]."""
        flow, today, tomorrow = np.broadcast_arrays(flow, today, tomorrow, self.now.state)[:3]
        tolerance = np.full(len(flow), 1e-11)
        transition = self.economy.chain.transition
        return solve_expectational(
            -today[None, None], tomorrow[None, None], transition, self.stencil, flow[None], tolerance
        )[0]


@njit(cache=True)
def _balance_equations(transition: Array, weights: Array) -> Array:
    """I − A + 1/size: the added constant makes the mass sum to one."""
    batch, shocks, nodes, _ = weights.shape
    size = shocks * nodes
    matrices = np.empty((batch, size, size))
    for row in range(batch):
        for point in range(size):
            shock, node = divmod(point, nodes)
            for later in range(shocks):
                chance = transition[row, shock, later]
                for other in range(nodes):
                    matrices[row, point, np.uint32(later * nodes + other)] = (
                        1 / size - chance * weights[row, shock, node, other]
                    )
            matrices[row, point, point] += 1
    return matrices


@njit(cache=True, fastmath={"reassoc", "contract"})
def _gather(values: Array, first: Array, weights: Array) -> Array:
    batch, shocks, points, width = weights.shape
    result = np.empty((len(values), batch, shocks, points))
    for each in range(len(values)):
        for row in range(batch):
            for shock in range(shocks):
                for point in range(points):
                    total, start = 0.0, first[row, shock, point]
                    for offset in range(width):
                        total += (
                            weights[row, shock, point, offset]
                            * values[each, row, shock, np.uint32(start + offset)]
                        )
                    result[each, row, shock, point] = total
    return result


@njit(cache=True, fastmath={"reassoc", "contract"})
def _histogram(transition: Array, first: Array, weights: Array, mass: Array) -> Array:
    """Push the mass forward until it settles; NaN if it never does."""
    shocks, nodes = mass.shape
    moved, following = np.empty_like(mass), np.empty_like(mass)
    for _ in range(MAX_HISTOGRAM_ROUNDS):
        moved[:] = 0.0
        following[:] = 0.0
        for shock in range(shocks):
            for node in range(nodes):
                # Vanishing mass is dropped before it turns into slow subnormal numbers.
                if mass[shock, node] > 1e-30:
                    cell = np.uint32(first[shock, node])
                    moved[shock, cell] += mass[shock, node] * weights[shock, node, 0]
                    moved[shock, cell + np.uint32(1)] += mass[shock, node] * weights[shock, node, 1]
        change = 0.0
        for later in range(shocks):
            for shock in range(shocks):
                chance = transition[shock, later]
                for node in range(nodes):
                    following[later, node] += chance * moved[shock, node]
            for node in range(nodes):
                change += abs(following[later, node] - mass[later, node])
        mass, following = following, mass
        if not change > 1e-11:
            return mass / (mass.sum() + 0.0 * change)
    return mass * np.nan
