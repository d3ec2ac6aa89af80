"""Where a claim is true, by how much, and whether that is more than sampling noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.expressions.tree import TRENDS, Axis, Claim, Node
from macrosweep.sweeps.expressions.values import Estimate, Points


class Truth(NamedTuple):
    """A condition at each point.

    Attributes
    ----------
    holds
        Whether it is true. This means nothing where `margin` is NaN.
    margin
        By how much: the gap between the two sides, infinite for words, and NaN where undefined.
    score
        The margin in standard errors: infinite where nothing is simulated, and NaN where they are unknown.
    """

    holds: Array
    margin: Array
    score: Array


class Assessment(NamedTuple):
    """`inside` marks the points that a claim may be about, and `tested` those of them that have results."""

    inside: Array
    tested: Array
    truth: Truth

    @property
    def outcome(self) -> Array:
        """1 where the claim is true, 0 where it is false, and otherwise NaN."""
        return np.where(np.isnan(self.truth.margin), np.nan, self.truth.holds)


def assess(claim: Claim, points: Points) -> Assessment:
    """Test a claim at the solved points. One about `status` is also tested where that settles it."""
    solved = points.status == Status.OK
    inside, unsure = _scope(claim, points, solved)
    truth = _truth(claim.condition, points, inside & solved & ~unsure)
    tested = solved
    if claim.condition.uses("status"):
        tested = solved | ((points.status > Status.PENDING) & ~np.isnan(truth.margin) & ~unsure)
    tested = np.asarray(inside & tested)
    margin = np.where(tested & ~unsure, truth.margin, np.nan)
    return Assessment(inside, tested, Truth(*np.broadcast_arrays(truth.holds, margin, truth.score)))


def _scope(claim: Claim, points: Points, solved: Array) -> tuple[Array, Array]:
    """The points that a claim is or may be about, and those of them for which that is unknown."""
    inside, unsure = points.status >= Status.PENDING, np.zeros(solved.shape, bool)
    if claim.scope is not None:
        holds, margin, _ = _truth(claim.scope, points, solved)
        unsure = unsure | np.isnan(margin)
        if any(each.arrays != {"parameters"} for each in claim.scope.references):
            unsure = unsure | (~solved & np.isfinite(margin))
        if claim.scope.references or claim.scope.uses("status"):
            unsure = unsure | (points.status == Status.PENDING)
        inside = inside & (holds | unsure)
    for axis in Claim(claim.condition, None).trend_axes:
        # In a design, a trend says nothing about the cases that move another parameter.
        inside = inside & axis.broadcast(np.isin(np.arange(len(axis.values)), axis.lines))
    return np.asarray(inside), np.asarray(unsure)


def _truth(node: Node, points: Points, among: Array) -> Truth:
    """A trend looks only at the neighbours marked in `among`."""
    if node.op == "not":
        return _negated(_truth(node.operands[0], points, among))
    if node.op in ("and", "or"):
        left, right = (_truth(operand, points, among) for operand in node.operands)
        unsolved = points.status != Status.OK
        if node.op == "and":
            return _both(left, right, unsolved)
        return _negated(_both(_negated(left), _negated(right), unsolved))
    if node.op in TRENDS:
        return _trend(TRENDS[node.op], points.estimate(node.operands[0]), node.value, among)
    if node.operands[0].kind == "word":
        holds = np.asarray((points.leaf(node.operands[0]) == node.operands[1].value) == (node.op == "=="))
        margin = np.where(holds, np.inf, -np.inf)
        return Truth(holds, margin, margin)
    return _compare(node.op, *map(points.estimate, node.operands))


def _negated(truth: Truth) -> Truth:
    return Truth(~truth.holds, -truth.margin, -truth.score)


def _both(left: Truth, right: Truth, unsolved: Array) -> Truth:
    # An unsolved point has no numbers, but `status == "ok" and ...` is false there all the same.
    settled = unsolved & (np.fmin(left.margin, right.margin) == -np.inf)
    margin = np.where(settled, -np.inf, np.minimum(left.margin, right.margin))
    score = np.where(settled, -np.inf, np.minimum(left.score, right.score))
    return Truth(left.holds & right.holds, margin, score)


def _compare(op: str, left: Estimate, right: Estimate) -> Truth:
    rounding = np.maximum(left.rounding, right.rounding)
    with np.errstate(all="ignore"):
        gap = left.value - right.value if op.startswith(">") else right.value - left.value
        gap = np.where(np.abs(gap) <= rounding, 0.0, gap)
        margin = -np.abs(gap) if op == "==" else np.abs(gap) if op == "!=" else gap
        holds = np.asarray(margin >= 0 if op in ("<=", ">=", "==") else margin > 0)
        error = np.linalg.norm(left.noise - right.noise, axis=-1)
        return Truth(
            holds, margin, np.where(error <= rounding, np.where(holds, np.inf, -np.inf), margin / error)
        )


def _trend(op: str, here: Estimate, axis: Axis, among: Array) -> Truth:
    """A point passes when the steps to its nearest solved neighbours both go the right way."""
    value = np.where(among, here.value, np.nan)
    rounding = np.broadcast_to(here.rounding, value.shape)
    noise = np.broadcast_to(here.noise, (*value.shape, here.noise.shape[-1]))
    here = Estimate(value, rounding, noise)

    def at(positions: Array) -> Estimate:
        return Estimate(
            np.where(positions < 0, np.nan, np.take_along_axis(value, positions, axis.position)),
            np.take_along_axis(rounding, positions, axis.position),
            np.take_along_axis(noise, positions[..., None], axis.position),
        )

    lower, upper = neighbours(axis, ~np.isnan(value))
    before, after = _compare(op, here, at(lower)), _compare(op, at(upper), here)
    holds = (before.holds | (lower < 0)) & (after.holds | (upper < 0))
    score = np.minimum(np.where(lower < 0, np.inf, before.score), np.where(upper < 0, np.inf, after.score))
    return Truth(holds, np.fmin(before.margin, after.margin), score)


def neighbours(axis: Axis, known: Array) -> tuple[Array, Array]:
    """The position on the axis of each point's nearest known neighbour below it and above it, or -1."""
    lines = axis.to_lines(np.where(known, axis.broadcast(np.arange(len(axis.values))), np.nan))
    found = previous_known(lines), previous_known(lines[..., ::-1])[..., ::-1]
    lower, upper = (np.nan_to_num(axis.from_lines(each), nan=-1).astype(int) for each in found)
    return lower, upper


def previous_place(lines: Array) -> Array:
    """For each place along the last dimension, the last earlier one that is not NaN, or -1."""
    latest = np.maximum.accumulate(np.where(np.isnan(lines), -1, np.arange(lines.shape[-1])), axis=-1)
    return np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)


def previous_known(lines: Array) -> Array:
    place = previous_place(lines)
    return np.where(place < 0, np.nan, np.take_along_axis(lines, place, axis=-1))
