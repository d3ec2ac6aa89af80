"""A boundary's search as a sweep of its own, in which each point is one bracket.

So it runs on the same workers as any sweep, survives a crashed solve, and resumes block by block.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout, Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.boundaries.bracketing import MOST_CHANGES, located, narrow
from macrosweep.sweeps.expressions.conditions import Assessment, assess
from macrosweep.sweeps.expressions.tree import Claim, Node
from macrosweep.sweeps.expressions.values import Points
from macrosweep.sweeps.history.fingerprint import digest
from macrosweep.sweeps.spec.spec import Solve

FOUND = {
    "change_at": "where the claim's state changes",
    "state_below": "1 if the claim is true below it, 0 if false, and else minus the status",
    "state_above": "the same, above it",
    "solves": "solves that it took",
    "margin_slope": "how fast the claim's margin changes there",
}


def states_of(assessment: Assessment, status: Array) -> Array:
    return np.where(np.isnan(assessment.outcome), -status.astype(int), assessment.truth.holds)


@dataclass(frozen=True, eq=False)
class BoundarySearch:
    """Implements `Search`.

    Attributes
    ----------
    labels
        Each axis' label at each bracket, which is what a claim compares.
    is_stale
        The brackets come from other code, so their ends are solved again.
    """

    condition: Node
    text: str
    along: str
    tolerance: float
    brackets: Array
    labels: dict[str, Array]
    is_stale: bool

    def layout(self, solution: Layout) -> Layout:
        shared = {name: array for name, array in solution.arrays.items() if not array.dims}
        found = {name: ArraySpec(meaning, ("change",)) for name, meaning in FOUND.items()}
        return Layout(shared | found, {"change": Coordinate("change", tuple(range(MOST_CHANGES)))})

    def to_dict(self) -> dict[str, Any]:
        asked = {"claim": self.text, "along": self.along, "tolerance": self.tolerance}
        return asked | {"brackets": digest(self.brackets.tobytes())}

    def run(
        self, points: Sequence[int] | Array, columns: Mapping[str, Array], solve: Solve
    ) -> dict[str, Array]:
        points = np.asarray(points)

        def classify(rows: Array, x: Array) -> tuple[Array, Array]:
            arrays = solve({name: column[rows] for name, column in columns.items()} | {self.along: x})
            labels = {name: each[points[rows]] for name, each in self.labels.items()} | {self.along: x}
            assessment = assess(Claim(self.condition, None), Points(arrays, labels))
            return states_of(assessment, arrays["status"]), assessment.truth.margin

        brackets, rows = self.brackets[points], np.arange(len(points))
        brackets["owner"] = rows
        for end in (0, 1) if self.is_stale else ():
            brackets["states"][:, end], brackets["margins"][:, end] = classify(rows, brackets["ends"][:, end])
            brackets["solves"] += 1
        found, given_up = narrow(classify, brackets, self.tolerance)

        table = np.full((len(FOUND), len(points), MOST_CHANGES), np.nan)
        place = np.arange(len(found)) - np.searchsorted(found["owner"], found["owner"])
        slopes = (np.diff(found["margins"]) / np.diff(found["ends"]))[:, 0]
        changes = located(found, self.tolerance), *found["states"].T, found["solves"], slopes
        table[:, found["owner"], place] = changes
        failed = np.isin(rows, given_up)
        return dict(zip(FOUND, table, strict=True)) | {
            "status": np.where(failed, Status.NOT_CONVERGED, Status.OK).astype(np.int8),
            "reason": np.where(failed, f"the claim changes over {MOST_CHANGES} times here", "").astype(
                object
            ),
        }
