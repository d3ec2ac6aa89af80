"""Which points `verify` solves again, and whether each claim is still true at them afterwards."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrosweep.errors import MacrosweepError
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.derived import fitted_names
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.expressions.conditions import assess, neighbours
from macrosweep.sweeps.expressions.references import Reference
from macrosweep.sweeps.expressions.tree import Claim, Node
from macrosweep.sweeps.expressions.values import Points


class Again(NamedTuple):
    """The sampled points under one variation. Those that it skipped are pending."""

    status: Array
    values: dict[Reference, Array]

    @classmethod
    def blank(cls, references: Iterable[Reference], count: int) -> Again:
        return cls(np.zeros(count, np.int8), {each: np.full(count, np.nan) for each in references})

    def leaf(self, node: Node) -> Array:
        return self.values[node.value]


class _Patched(Points):
    """A sweep in which the sampled points have the results of a variation."""

    def __init__(self, results: Results, sample: Array, again: Again) -> None:
        self._stored, self._sample, self._again = results.points, sample, again
        super().__init__(results.ds, status=self._patched(results.status, again.status), with_noise=False)

    def read(self, reference: Reference) -> Array:
        stored, new = self._stored.read(reference), self._again.values.get(reference)
        return stored if new is None else self._patched(stored, new)

    def _patched(self, stored: Array, values: Array) -> Array:
        patched = np.array(stored)
        patched.flat[self._sample] = values
        return patched


def choose_sample(results: Results, claims: Iterable[Claim], count: int, seed: int) -> Array:
    """Flat indices: the largest Euler error, the claims' closest calls up to half, and the rest at random.

    A trend needs its points' neighbours too, and those come on top of `count`.
    """
    solved, points = np.flatnonzero(results.solved), results.points
    if not solved.size:
        raise MacrosweepError("The sweep has no solved point to verify.")
    claims = list(claims)
    worst = solved[np.argmax(np.nan_to_num(results.ds["euler_error"].values.ravel()[solved]))]
    calls = [_closest_calls(claim, points, count) for claim in claims]
    in_turn = [each[rank] for rank in range(count) for each in calls if rank < len(each)]
    chosen = list(dict.fromkeys([worst, *in_turn]))[: 1 + count // 2]
    others = np.setdiff1d(solved, chosen)
    drawn = np.random.default_rng(seed).choice(others, min(count, solved.size) - len(chosen), replace=False)
    sample = np.append(drawn, chosen)
    beside = [each for claim in claims for each in _beside(claim, points, sample)]
    return np.unique(np.concatenate([sample, *beside]))


def _closest_calls(claim: Claim, points: Points, count: int) -> Array:
    _, margin, score = assess(claim, points).truth
    candidates = np.flatnonzero(np.isfinite(margin) & (points.status == Status.OK))
    order = np.lexsort([np.abs(each.ravel()[candidates]) for each in (margin, score)])
    return candidates[order[:count]]


def _beside(claim: Claim, points: Points, sample: Array) -> list[Array]:
    """For each side of each trend, every sampled point's neighbour, or the point itself if it has none."""
    found = []
    known = ~np.isnan(assess(claim, points).outcome) & (points.status == Status.OK)
    for axis in Claim(claim.condition, None).trend_axes:
        for positions in neighbours(axis, known):
            index = list(np.unravel_index(sample, known.shape))
            there = positions.ravel()[sample]
            index[axis.position] = np.where(there < 0, index[axis.position], there)
            found.append(np.ravel_multi_index(index, known.shape))
    return found


def survival(
    results: Results, claims: Mapping[str, Claim], sample: Array, variations: Sequence[Again]
) -> dict[str, Any]:
    """The arrays about claims in the result of `verify`."""
    stored, fitted = results.points, {f"parameters.{name}" for name in fitted_names(results.ds)}
    before = np.full((len(claims), len(sample)), np.nan)
    after = np.full((len(claims), len(variations), len(sample)), np.nan)
    verdicts = []
    for row, claim in enumerate(claims.values()):
        outcome = assess(claim, stored).outcome
        verdicts.append([(outcome == 1).sum(), (outcome == 0).sum()])
        before[row], beside = outcome.ravel()[sample], _beside(claim, stored, sample)
        if fitted & {each.text for each in claim.condition.references}:
            # They are not fitted again, so the claim would survive anything.
            continue
        for column, again in enumerate(variations):
            # A step from a new number to a stored one would show the variation's effect on the level.
            whole = np.all([np.isin(each, sample[again.status == Status.OK]) for each in beside], axis=0)
            found = assess(claim, _Patched(results, sample, again)).outcome.ravel()[sample]
            after[row, column] = np.where(whole & ~np.isnan(before[row]), found, np.nan)
    flipped = (np.abs(after - before[:, None]) == 1).sum(axis=2)
    true_at, false_at = np.reshape(verdicts, (-1, 2)).astype(int).T
    survives = ~flipped.any(axis=1) & ~np.isnan(after).all(axis=(1, 2))
    arrays = {
        "survives": ("claim", survives, "whether it was tested again, and no point changed sides"),
        "flipped": (("claim", "variation"), flipped, "sampled points that changed sides"),
        "true_at": ("claim", true_at, "points of the sweep at which it is true"),
        "false_at": ("claim", false_at, "points of the sweep at which it is false"),
        "claim_stored": (("claim", "point"), before, "1 if it is true in the sweep, and 0 if false"),
        "claim_again": (("claim", "variation", "point"), after, "1 if it is true when solved again"),
    }
    return {name: (dims, values, {"long_name": text}) for name, (dims, values, text) in arrays.items()}
