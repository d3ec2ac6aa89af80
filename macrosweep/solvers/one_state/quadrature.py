"""A solved economy as a Markov operator on a grid: ergodic averages and present values with no simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macrosweep.solvers.numerics.basis import Basis, Chebyshev, Stencil
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.numerics.roots import solve_each
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.shocks import Chain

DENSE_ENTRIES = 50_000
LARGEST_TOTAL_WEIGHT = 5
# In periods. A root nearer to 1 cannot be told from a unit root.
LONGEST_MEMORY = 1e7
# In a period, as a share of the state's s.d.
LARGEST_ESCAPE = 1e-3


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
    def binding(self) -> Array:
        return self.economy.binding(self.now)

    @property
    def mass(self) -> Array:
        return self._distribution[0]

    @property
    def exists(self) -> Array:
        """Whether each calibration's mass stands for an ergodic distribution: it may not have one."""
        return self._distribution[1]

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        chain, following = self.economy.chain, self.now.next_state
        beyond = np.abs(following - np.clip(following, *self.basis.bounds))
        if isinstance(self.basis, Chebyshev):
            mass, settles = _balance(chain, self.stencil.weights)
            low, high = self.basis.bounds
            settles &= (beyond <= 1e-6 * (high - low)).all(axis=(1, 2))
        else:
            mass = self._pushed_forward()
            settles = _stays_on_grid(mass, following, beyond)
        # The weights of a true distribution sum, in absolute value, to less than the Lebesgue constant.
        has_signs = np.abs(mass).sum(axis=(1, 2)) < LARGEST_TOTAL_WEIGHT
        return mass, settles & has_signs & (np.abs(mass.sum(axis=2) - chain.stationary).max(axis=1) < 1e-7)

    def _pushed_forward(self) -> Array:
        # It loads Numba, which checking a spec does not need.
        from macrosweep.solvers.numerics.histogram import settled

        chain, (first, weights) = self.economy.chain, self.stencil
        start = np.zeros(first.shape[1:])
        start[:, np.abs(self.basis.nodes - self.economy.steady_state).argmin()] = chain.stationary[0]
        return settled(chain.transition[0], first[0], weights[0, ..., 1], start)[None]

    def mean(self, values: Array) -> Array:
        """The ergodic mean of values (..., batch, shock, node)."""
        return np.einsum("...bzn,bzn->...b", values, self.mass)

    def expect(self, values: Array, stencil: Stencil | None = None) -> Array:
        """Next period's expected values (any, batch, shock, node), from the nodes or a stencil's points."""
        expected, (first, weights) = self.economy.expectation(values), stencil or self.stencil
        if isinstance(self.basis, Chebyshev):
            return np.moveaxis(weights @ np.moveaxis(expected, 0, -1), -1, 0)
        flat, places = (
            expected.reshape(len(values), self.mass.size),
            first + values.shape[3] * np.arange(first.shape[1])[:, None],
        )
        return flat.take(places, axis=1) * weights[..., 0] + flat.take(places + 1, axis=1) * weights[..., 1]

    def present_value(self, flow: Array, today: Array, tomorrow: Array | float = 1.0) -> Array:
        """The X that solves X = flow + today × E[tomorrow′ X′]."""
        flow, today, tomorrow = np.broadcast_arrays(flow, today, tomorrow, self.now.state)[:3]
        tolerance = np.full(len(flow), 1e-11)
        transition = self.economy.chain.transition
        return solve_expectational(
            -today[None, None], tomorrow[None, None], transition, self.stencil, flow[None], tolerance
        )[0]


def _balance(chain: Chain, weights: Array) -> tuple[Array, Array]:
    """The mass that the operator A leaves as it is, and whether the state forgets where it started.

    mass (I − A) = 0 says little about a chain that hardly moves. So each shock's mean mass is added on the
    left, and the chain's own probability on the right, which also makes the solution unique.
    """
    batch, shocks, nodes, _ = weights.shape
    size = shocks * nodes
    # The second right side tilts the state. Its effects add up to about 1/(1 − the state's root).
    sides = chain.stationary[:, :, None, None] * np.vander(np.linspace(-1, 1, nodes), 2, True) / nodes
    found, step = np.empty((batch, size, 2)), max(1, DENSE_ENTRIES // size**2)
    fixed = np.eye(size) + np.eye(shocks).repeat(nodes, axis=0).repeat(nodes, axis=1) / nodes
    for low in range(0, batch, step):
        rows = slice(low, low + step)
        moves = np.concatenate([weights[rows]] * shocks, axis=3)
        moves *= chain.transition[rows].repeat(nodes, axis=2)[:, :, None]
        matrices = fixed - moves.reshape(-1, size, size)
        found[rows] = solve_each(matrices.swapaxes(1, 2), sides[rows].reshape(-1, size, 2))
    return found[..., 0].reshape(batch, shocks, nodes).copy(), np.abs(found[..., 1]).sum(
        axis=1
    ) < LONGEST_MEMORY


def _stays_on_grid(mass: Array, following: Array, beyond: Array) -> Array:
    """Whether cutting off what would leave the grid is small beside the spread of the state."""
    reached = mass > 0
    weights, states = mass[reached], following[reached]
    spread = np.sqrt(weights @ (states - weights @ states) ** 2)
    return np.array([weights @ beyond[reached] <= LARGEST_ESCAPE * spread + 1e-9 * np.ptp(following)])
