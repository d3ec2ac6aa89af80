"""Ways to interpolate over the endogenous state: Chebyshev polynomials, or straight lines between nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.kernels.cells import cell_of, guide_to, slots_of
from macrosweep.solvers.kernels.compiling import PLAIN_LOOPS, kernel
from macrosweep.solvers.parameters import Array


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

    @cached_property
    def guide(self) -> Array:
        return guide_to(self.knots)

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
        result = np.empty((len(values), len(states)))
        _interpolate_rows(self.knots, self.guide, np.ascontiguousarray(values[:, 0]), shocks, states, result)
        return result

    def stencil(self, states: Array) -> Stencil:
        first, weights = np.empty(states.shape, np.intp), np.empty((*states.shape, 2))
        _fill_stencil(self.knots, self.guide, states.ravel(), first.ravel(), weights.reshape(-1, 2))
        return Stencil(first, weights)


@kernel(**PLAIN_LOOPS)
def _fill_stencil(knots: Array, guide: Array, states: Array, cells: Array, weights: Array) -> None:
    slots = slots_of(knots, guide)
    for point in range(len(states)):
        cells[point] = cell = cell_of(states[point], knots, guide, slots)
        low, high = knots[np.uintp(cell)], knots[np.uintp(cell + 1)]
        weights[point, 1] = share = (states[point] - low) / (high - low)
        weights[point, 0] = 1 - share


@kernel(**PLAIN_LOOPS)
def _interpolate_rows(
    knots: Array, guide: Array, values: Array, shocks: Array, states: Array, result: Array
) -> None:
    slots = slots_of(knots, guide)
    for point in range(len(states)):
        cell = cell_of(states[point], knots, guide, slots)
        shock, low, high = np.uintp(shocks[point]), np.uintp(cell), np.uintp(cell + 1)
        share = (states[point] - knots[low]) / (knots[high] - knots[low])
        for each in range(len(values)):
            left = values[each, shock, low]
            result[each, point] = left + share * (values[each, shock, high] - left)


Basis = Chebyshev | Piecewise
