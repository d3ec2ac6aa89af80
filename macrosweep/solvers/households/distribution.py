"""The stationary distribution of households over income and assets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from macrosweep.solvers.households.saving import Saving, Unsolved
from macrosweep.solvers.parameters import Array

# Inverse iteration this close to the unit root needs no normalising row, and keeps every mass positive.
_SHIFT = 1e-13
# The direct solve's factors fill the band of moves, at about 12 bytes an entry.
_MAX_FILL = 20_000_000
_KRYLOV_STEPS, _KRYLOV_RESTARTS, _KRYLOV_RESIDUAL = 1000, 3, 1e-12


@dataclass(frozen=True)
class Distribution:
    """`mass[z, j]` households begin a period with income z and assets `grid[j]`."""

    grid: Array
    mass: Array

    @property
    def assets(self) -> float:
        return float(self.mass.sum(axis=0) @ self.grid)

    def cumulative(self, assets: Array) -> Array:
        """The share of households (shock, point) with each income and at most these assets."""
        return np.array([np.interp(assets, self.grid, row) for row in np.cumsum(self.mass, axis=1)])

    def quantile(self, share: float) -> float:
        return float(self.grid[np.searchsorted(np.cumsum(self.mass.sum(axis=0)), share)])

    def gini(self) -> float:
        """Half the mean absolute difference in assets, over mean assets. Debt can take it above 1."""
        poorer = np.cumsum(self.mass.sum(axis=0))[:-1]
        return float((poorer * (1 - poorer)) @ np.diff(self.grid) / self.assets)

    def share_at_limit(self, saving: Saving) -> float:
        """The share of households that choose to be at the borrowing limit."""
        return float(self.mass[self.grid <= saving.holdings[:, :1]].sum())


def stationary_distribution(saving: Saving, grid: Array) -> Distribution:
    """Split each household between the two nodes around its choice, so that mean assets are kept.

    The solve is direct wherever that fits in memory, because iterating stalls as beta (1 + r) nears 1.
    """
    transition = saving.problem.transition
    saved = saving.saved(grid).T
    below = np.clip(np.searchsorted(grid, saved, side="right") - 1, 0, len(grid) - 2)
    up = (saved - grid[below]) / (grid[below + 1] - grid[below])
    band = len(transition) * (np.ptp(below, axis=1).mean() + 2)
    solve = _solve_directly if band * below.size <= _MAX_FILL else _solve_iteratively
    return Distribution(grid, solve(below, up, transition).reshape(below.shape).T)


def _solve_directly(below: Array, up: Array, transition: Array) -> Array:
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    shocks, size = len(transition), below.size
    targets = shocks * below[:, :, None] + np.arange(2 * shocks)
    chances = np.stack([1 - up, up], axis=-1)[..., None] * transition[:, None, :]
    moves = csc_array((chances.ravel(), targets.ravel(), 2 * shocks * np.arange(size + 1)), (size, size))
    system = (1 + _SHIFT) * eye_array(size, format="csc") - moves
    factors = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0)
    mass = np.ones(size)
    for _ in range(3):
        mass = factors.solve(mass)
        mass /= mass.sum()
    return mass


def _solve_iteratively(below: Array, up: Array, transition: Array) -> Array:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import LinearOperator, bicgstab

    shocks, size = len(transition), below.size
    targets = shocks * (below[:, :, None] + np.arange(2)) + np.arange(shocks)[:, None]
    chances = np.stack([1 - up, up], axis=-1)
    saves = csc_array((chances.ravel(), targets.ravel(), 2 * np.arange(size + 1)), (size, size))

    def outflow(mass: Array) -> Array:
        return mass - ((saves @ mass).reshape(-1, shocks) @ transition).ravel()

    # Adding the total mass to the equations removes the unit root and normalises the answer.
    mass = seed = np.where(np.arange(size) < size // 2, 1 / (size // 2), 0.0)
    system = LinearOperator((size, size), lambda mass: outflow(mass) + seed * mass.sum(), dtype=float)
    for _ in range(_KRYLOV_RESTARTS):
        mass, _ = bicgstab(system, seed, x0=mass, rtol=_KRYLOV_RESIDUAL / 10, maxiter=_KRYLOV_STEPS)
        mass = np.maximum(mass, 0) / np.maximum(mass, 0).sum()
        if np.abs(outflow(mass)).sum() <= _KRYLOV_RESIDUAL:
            return mass
    raise Unsolved(f"the distribution of households on {len(below):,} bins did not settle")
