"""Ways to interpolate over the endogenous state: Chebyshev polynomials, or straight lines between nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.numerics.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.parameters import Array

# The most cells to walk through in search of a state, before bisection is quicker.
WALK = 4


class Stencil(NamedTuple):
    """Interpolation at each point as weights on two or more consecutive nodes, starting from node `first`."""

    first: Array  # (batch, shock, point)
    weights: Array  # (batch, shock, point, width)


class Bounds(NamedTuple):
    """An interval of the state for each calibration; both ends have shape (batch, 1, 1)."""

    low: Array
    high: Array

    def take(self, rows: Array | slice) -> Bounds:
        return Bounds(self.low[rows], self.high[rows])

    def spanning(self, other: Bounds | None) -> Bounds:
        return self if other is None else Bounds(np.fmin(self.low, other.low), np.fmax(self.high, other.high))

    def at(self, shares: Array) -> Array:
        """The states at these shares of the way from low to high."""
        return self.low * (1 - shares) + self.high * shares


@dataclass(frozen=True)
class Chebyshev:
    """Polynomials in the state or log(state − origin), on Gauss nodes; straight outside the bounds."""

    bounds: Bounds
    size: int
    in_logs: bool
    origin: float = 0.0

    def take(self, rows: Array | slice) -> Chebyshev:
        return replace(self, bounds=self.bounds.take(rows))

    @cached_property
    def nodes(self) -> Array:
        return self._at_angles((np.arange(self.size) + 0.5) / self.size)

    @property
    def between_nodes(self) -> Array:
        """Where interpolation error peaks: one point between each two nodes, and both ends."""
        return self._at_angles(np.arange(self.size + 1) / self.size)

    def _at_angles(self, half_turns: Array) -> Array:
        shares, low = (1 - np.cos(np.pi * half_turns)) / 2, self.bounds.low
        if self.in_logs:
            return self.origin + (low - self.origin) * self._ratio**shares
        return self.bounds.at(shares)

    @cached_property
    def _ratio(self) -> Array:
        return (self.bounds.high - self.origin) / (self.bounds.low - self.origin)

    def _unit(self, states: Array) -> Array:
        low, high = self.bounds
        if self.in_logs:
            return np.log((states - self.origin) / (low - self.origin)) * (2 / np.log(self._ratio)) - 1
        return (states - low) * (2 / (high - low)) - 1

    def interpolate(self, values: Array, states: Array) -> Array:
        """Values (any, batch, shock, node) at states (batch, shock or 1, point)."""
        coefficients = (values.reshape(-1, self.size) @ _to_coefficients(self.size)).reshape(values.shape)
        unit = self._unit(states)
        if unit.shape[1] == 1:
            return coefficients @ _polynomials(unit.ravel(), self.size).reshape(
                self.size, len(unit), -1
            ).swapaxes(0, 1)
        _require_shape(unit.shape[:2], values.shape[1:3])
        series, points = unit.shape[0] * unit.shape[1], unit.shape[2]
        table = _polynomials(unit.ravel(), self.size).reshape(self.size, series, points)
        result = np.empty((len(values), series, points))
        _sum_series(coefficients.reshape(len(values), series, self.size), table, result)
        return result.reshape(len(values), *unit.shape)

    def stencil(self, states: Array) -> Stencil:
        weights = _polynomials(self._unit(states).ravel(), self.size).T @ _to_coefficients(self.size).T
        return Stencil(np.zeros(states.shape, dtype=np.int64), weights.reshape(*states.shape, self.size))


def _require_shape(found: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    """Kernels do not check their indices."""
    if found != wanted:
        raise ValueError(f"cannot interpolate: the shape {found} does not match {wanted}")


@cache
def _to_coefficients(size: int) -> Array:
    angles = np.pi * (1 - (np.arange(size) + 0.5) / size)
    matrix = 2 / size * np.cos(np.outer(angles, np.arange(size)))
    matrix[:, 0] /= 2
    return matrix


def _polynomials(unit: Array, size: int) -> Array:
    table = np.empty((size, len(unit)))
    _fill_polynomials(unit, table)
    return table


@kernel(**PLAIN_LOOPS)
def _fill_polynomials(unit: Array, table: Array) -> None:
    for point in range(len(unit)):
        table[0, point], table[1, point] = 1.0, unit[point]
    for degree in range(2, len(table)):
        sign = -1.0 if degree % 2 else 1.0
        for point in range(len(unit)):
            x = unit[point]
            inside = 2 * x * table[degree - 1, point] - table[degree - 2, point]
            outside = (sign if x < 0 else 1.0) * (1 + degree * degree * (abs(x) - 1))
            table[degree, point] = outside if abs(x) > 1 else inside


@kernel(**PLAIN_LOOPS)
def _sum_series(coefficients: Array, table: Array, result: Array) -> None:
    """Coefficients (any, series, degree) times polynomials (degree, series, point)."""
    count, number, size = coefficients.shape
    for each in range(count):
        for series in range(number):
            for point in range(table.shape[2]):
                total = 0.0
                for degree in range(size):
                    total += coefficients[each, series, degree] * table[degree, series, point]
                result[each, series, point] = total


@dataclass(frozen=True)
class Piecewise:
    """Straight lines between the increasing `knots` of one calibration, continued beyond the ends."""

    knots: Array

    @property
    def nodes(self) -> Array:
        return self.knots[None, None]

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.nodes[..., :1], self.nodes[..., -1:])

    @property
    def between_nodes(self) -> Array:
        return (self.nodes[..., 1:] + self.nodes[..., :-1]) / 2

    def subdivided(self, parts: Array | int) -> Piecewise:
        """Cut each cell into equal parts."""
        counts = np.concatenate([[0], np.cumsum(np.broadcast_to(parts, len(self.knots) - 1))])
        return Piecewise(np.interp(np.arange(counts[-1] + 1), counts, self.knots))

    def interpolate(self, values: Array, states: Array) -> Array:
        shocks = values.shape[2]
        rows = np.arange(shocks).repeat(states.shape[2])
        flat = states.repeat(shocks // states.shape[1], axis=1).ravel()
        return self.interpolate_rows(values, rows, flat).reshape(len(values), 1, shocks, -1)

    def interpolate_rows(self, values: Array, shocks: Array, states: Array) -> Array:
        """Values (any, 1, shock, node) at a flat list of (shock, state) pairs."""
        _require_shape((*states.shape, values.shape[3]), (*shocks.shape, len(self.knots)))
        return _interpolate_rows(self.knots, np.ascontiguousarray(values[:, 0]), shocks, states)

    def stencil(self, states: Array) -> Stencil:
        first, weights = self.knots[1:-1].searchsorted(states), np.empty((*states.shape, 2))
        share = (states - self.knots.take(first)) / (self.knots[1:] - self.knots[:-1]).take(first)
        weights[..., 0], weights[..., 1] = 1 - share, share
        return Stencil(first, weights)


@kernel(error_model="numpy")
def _interpolate_rows(knots: Array, values: Array, shocks: Array, states: Array) -> Array:
    result = np.empty((len(values), len(states)))
    cell, last = 0, len(knots) - 2
    for point in range(len(states)):
        state = states[point]
        # States mostly come in rising order, so the search walks on from the last cell.
        if not knots[np.uintp(cell)] <= state <= knots[np.uintp(min(cell + WALK, last + 1))]:
            cell, beyond = 0, last + 1
            while beyond - cell > 1:
                middle = (cell + beyond) >> 1
                if knots[np.uintp(middle)] <= state:
                    cell = middle
                else:
                    beyond = middle
        while cell < last and state > knots[np.uintp(cell + 1)]:
            cell += 1
        shock, low, high = np.uintp(shocks[point]), np.uintp(cell), np.uintp(cell + 1)
        share = (state - knots[low]) / (knots[high] - knots[low])
        for each in range(len(values)):
            left = values[each, shock, low]
            result[each, point] = left + share * (values[each, shock, high] - left)
    return result


Basis = Chebyshev | Piecewise
