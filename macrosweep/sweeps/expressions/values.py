"""The value of an expression at some points, and how far rounding and sampling could move it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.expressions.references import Element, Reference
from macrosweep.sweeps.expressions.tree import ARITHMETIC, EXTREMES, FUNCTIONS, Node

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# Rounding can move any number by this share of itself, and a skewness or a correlation by this much.
TIE = 1e-10
# It can move another pure number by this much, and a result in units by this share of its variable's size.
_NEAR_ZERO = 1e-13
# A variable under this share of the typical one in the same units is itself nothing but rounding error.
_NOTHING = 1e-14
_ALWAYS_SIMULATED = ("cycle", "correlation")


class Estimate(NamedTuple):
    """A number at each point, with its two kinds of error.

    Attributes
    ----------
    rounding
        The most that rounding could have moved it.
    noise
        Its sampling error, split over a last axis of batches of samples. The norm over that axis is the
        standard error. All points share their draws, so the noise of a difference is the difference of these.
    """

    value: Array
    rounding: Array
    noise: Array


class Points:
    """The results at some points. Only the numbers asked for are read, and each of them once.

    Parameters
    ----------
    source
        A sweep's dataset, or the arrays of `solve_points`.
    columns
        For such arrays, each axis' value in each row.
    status
        In place of the source's own. It is negative at points that are no longer part of the sweep.
    with_noise
        False leaves sampling errors unread and unknown, which saves most of the memory.
    """

    def __init__(
        self,
        source: Mapping[str, Any] | Dataset,
        columns: Mapping[str, Array] | None = None,
        status: Array | None = None,
        with_noise: bool = True,
    ) -> None:
        self._source, self._columns, self._with_noise = source, columns, with_noise
        self._elements: dict[Element, Array] = {}
        self._sizes: dict[tuple[Element, ...], Array] = {}
        self.status: Array = np.asarray(source["status"]) if status is None else status

    def read(self, reference: Reference) -> Array:
        values = _finite(reference.combine([self._element(each) for each in reference.elements]))
        if (path := reference.elements[0]).summary != "half_life":
            return values
        # A response that is all rounding error has no shape.
        peak, trough = (self._element(path._replace(summary=each)) for each in ("peak", "trough"))
        return np.where(np.maximum(peak, -trough) > _NEAR_ZERO * self._size(reference), values, np.nan)

    def leaf(self, node: Node) -> Array:
        if node.op == "reference":
            return self.read(node.value)
        if node.op == "status":
            return self.status
        axis = node.value
        if self._columns is None:
            return axis.broadcast(axis.numbers if node.kind == "number" else axis.values)
        return self._columns[axis.name].astype(float if node.kind == "number" else object)

    def value(self, node: Node) -> Array:
        """A numeric expression, shaped to broadcast over the points. What is not finite is NaN."""
        return evaluate(node, self.leaf)

    def rounding(self, node: Node, at_least: float = 0.0) -> Array:
        """The most that rounding could have moved `value`, or errors of `at_least` that relative size."""
        return self._with_rounding(node, at_least)[1]

    def estimate(self, node: Node) -> Estimate:
        """As `value`, but a stored number that is within rounding of zero counts as zero."""
        value, rounding = self._with_rounding(node)
        noise = evaluate(node, self._in_each_batch) - self.value(node)[..., None]
        return Estimate(value, rounding, noise)

    def _with_rounding(self, node: Node, at_least: float = 0.0) -> tuple[Array, Array]:
        exact, moved, tie = {}, {}, max(TIE, at_least)
        for leaf in (each for each in node.walk() if each.op in ("reference", "axis")):
            values = self.leaf(leaf)
            floor = self._floor(leaf.value, at_least) if leaf.op == "reference" else 0.0
            exact[leaf] = np.where(np.abs(values) <= floor, 0.0, values)
            moved[leaf] = exact[leaf] + np.maximum(tie * np.abs(values), floor)
        value = evaluate(node, exact.__getitem__)
        shifts = (evaluate(node, (exact | {leaf: moved[leaf]}).__getitem__) - value for leaf in moved)
        return value, np.fmax(tie * np.abs(value), sum(np.nan_to_num(np.abs(shift)) for shift in shifts))

    def _floor(self, reference: Reference, at_least: float) -> Array | float:
        """The size below which a stored number cannot be told from zero."""
        if reference.elements[0].summary == "half_life":
            return 0.0
        return max(TIE if reference.is_standardised else _NEAR_ZERO, at_least) * self._size(reference)

    def _size(self, reference: Reference) -> Array | float:
        """What a number is small beside, or 0 if nothing says. No units are assumed."""
        gauges = tuple(each for each in reference.gauges if each.array in self._source)
        if not gauges:
            return float(reference.is_pure)
        if gauges not in self._sizes:
            sizes = reduce(np.maximum, map(self._largest, gauges))
            own, typical = sizes[..., 0], np.sort(sizes)[..., sizes.shape[-1] // 2]
            # Capped, so that a few huge variables never make a small one count as zero.
            typical = np.minimum(typical, 1)
            self._sizes[gauges] = np.where(own < _NOTHING * typical, typical, own)
        return self._sizes[gauges]

    def _largest(self, gauge: Element) -> Array:
        """Of shape (points..., variable)."""
        values = np.abs(np.nan_to_num(self._read(gauge)))
        return values.max(axis=tuple(range(self.status.ndim, values.ndim - 1)))

    def _in_each_batch(self, leaf: Node) -> Array:
        """A leaf's value plus each batch's part in its sampling error, along a new last axis."""
        if leaf.op != "reference":
            return self.leaf(leaf)[..., None]
        moved = [self._element(each)[..., None] + self._noise(each) for each in leaf.value.elements]
        return _finite(leaf.value.combine(moved))

    def _noise(self, element: Element) -> Array | float:
        """NaN where it is unknown. Without batches, all the errors of an array move together."""
        error = Element(f"{element.array}_error", element.positions)
        batches = Element(f"{element.array}_batches", (*element.positions, ("batch", None)))
        is_simulated = element.array in _ALWAYS_SIMULATED
        if error.array not in self._source or not self._with_noise:
            return np.nan if is_simulated else 0.0
        size = self._element(error) if is_simulated else np.nan_to_num(self._element(error))
        shares = np.ones(len(self._source["batch"]) if "batch" in self._source else 1)
        if batches.array in self._source:
            shares = self._element(batches).astype(float)
        # The entries are whole numbers, so only a row of zeros has a norm below 1.
        return shares * (size / np.maximum(np.linalg.norm(shares, axis=-1), 1))[..., None]

    def _element(self, element: Element) -> Array:
        if element not in self._elements:
            self._elements[element] = self._read(element)
        return self._elements[element]

    def _read(self, element: Element) -> Array:
        values = element.read(self._source)
        return values if isinstance(values, np.ndarray) else spread(values, self._source)


def evaluate(node: Node, leaf: Callable[[Node], Array]) -> Array:
    """Do the arithmetic of a numeric expression, given the values of its references and axes."""
    if node.op == "constant":
        return np.asarray(node.value)
    if not node.operands:
        return leaf(node)
    operands = [evaluate(operand, leaf) for operand in node.operands]
    with np.errstate(all="ignore"):
        if node.op in FUNCTIONS:
            return _finite(FUNCTIONS[node.op](operands[0]))
        result = reduce((ARITHMETIC | EXTREMES)[node.op], operands)
    # NaN ^ 0 is 1, but what was undefined must stay so.
    return np.where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, _finite(result))


def spread(array: DataArray, sweep: Mapping[str, Any] | Dataset) -> Array:
    """An array's values with the sweep's dimensions first, even if it lacks some."""
    return array.variable.set_dims({**sweep["status"].sizes, **array.sizes}).values


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
