"""Pieces of the plain solvers that the gallery is checked against. They use nothing of the package."""

import numpy as np


def rouwenhorst(states, persistence, sd):
    """Deviations as a column, and the transition matrix."""
    stay, chances = (1 + persistence) / 2, np.ones((1, 1))
    for _ in range(states - 1):
        same = np.pad(chances, (0, 1)) + np.pad(chances, (1, 0))
        crossed = np.pad(chances, ((0, 1), (1, 0))) + np.pad(chances, ((1, 0), (0, 1)))
        chances = stay * same + (1 - stay) * crossed
        chances /= chances.sum(axis=1, keepdims=True)
    return np.linspace(-1, 1, states)[:, None] * sd * np.sqrt((states - 1) / (1 - persistence**2)), chances


def stationary(chances):
    return np.linalg.matrix_power(chances, 4096)[0][:, None]


def fixed_point(update, values):
    for _ in range(5000):
        values, last = update(values), values
        if np.abs(values - last).max() < 1e-10:
            return values
    raise AssertionError("the plain solver did not converge")


def interpolate(points, knots, values):
    """Row by row, and constant beyond the knots."""
    points, knots, values = np.broadcast_arrays(points, knots, values)
    return np.array([np.interp(*row) for row in zip(points, knots, values, strict=True)])


def bisect(rising, low, high):
    for _ in range(36):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def histogram(grid, following, chances):
    """The stationary mass on (shock, grid), given each point's next state."""
    shocks, size = following.shape
    cell = np.clip(np.searchsorted(grid, following) - 1, 0, size - 2)
    share = np.clip((following - grid[cell]) / np.diff(grid)[cell], 0, 1).ravel()
    cell = (cell + size * np.arange(shocks)[:, None]).ravel()

    def update(mass):
        upper = mass.ravel() * share
        moved = np.bincount(cell, mass.ravel() - upper, mass.size) + np.bincount(cell + 1, upper, mass.size)
        return chances.T @ moved.reshape(mass.shape)

    return fixed_point(update, np.full(following.shape, 1 / following.size))


def moments(mass, **variables):
    """The mean and s.d. of each variable."""
    means = {name: (values * mass).sum() for name, values in variables.items()}
    return {
        name: (means[name], np.sqrt(((values - means[name]) ** 2 * mass).sum()))
        for name, values in variables.items()
    }


def filtered_sd(root, persistence, sd):
    """Of s′ = root × s + x, where x is an AR(1) whose innovation has this s.d."""
    both = root * persistence
    return sd * np.sqrt((1 + both) / ((1 - both) * (1 - root**2) * (1 - persistence**2)))


def saver(grid, income, chances, gross_return, patience, risk_aversion):
    """Carroll's endogenous grid method, with assets of at least grid[0]. `patience` is β × the return."""
    cash = income + gross_return * grid

    def update(c):
        wanted = (patience * chances @ c**-risk_aversion) ** (-1 / risk_aversion)
        return cash - interpolate(cash, grid + wanted, grid)

    c = fixed_point(update, cash - grid[0])
    return c, histogram(grid, cash - c, chances)
