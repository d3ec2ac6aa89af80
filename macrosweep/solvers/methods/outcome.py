"""What a method reports about some calibrations of a batch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout, Standard, Status
from macrosweep.solvers.basis import Bounds
from macrosweep.solvers.economy import Economy
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import SolverSettings

TOLERANCE = 1e-6
ROOTS = 4
# Stores keep the positions, so new ways go last.
WAYS = (
    "none",
    "chebyshev",
    "local_basis",
    "policy_iteration",
    "repeated_transition",
    "value_iteration",
    "linear",
    "endogenous_grid",
)

# What a method records besides the arrays that all of them fill.
OWN_ARRAYS = {
    "linear": Layout(
        {
            "eigenvalues": ArraySpec(
                "roots of the linearised model, without the shock's", ("root", "part"), "1"
            )
        },
        {
            "root": Coordinate("rank by modulus", tuple(range(ROOTS))),
            "part": Coordinate("part", ("real", "imaginary", "modulus")),
        },
    ),
    "value_iteration": Layout(
        {"value_error_bound": ArraySpec("contraction's bound on the value's error", units="utils")}
    ),
}


@dataclass(frozen=True)
class Outcome:
    """`rows` are positions in the batch. `rule` holds those rows alone, and only when they are ok."""

    rows: Array
    status: Status
    reason: str = ""
    rule: Rule | None = None
    solved_by: str = "none"
    euler_error: Array | float = np.nan
    mean_euler_error: Array | float = np.nan
    arrays: dict[str, Array] = field(default_factory=dict)
    standard: Standard = Standard.LARGEST_ERROR

    def within(self, rows: Array) -> Outcome:
        """The same outcome, for the larger batch from which `rows` were taken."""
        return replace(self, rows=rows[self.rows])


# A method also makes its rules valid over `cover`: states that a user asks about, beyond the ergodic set.
Method = Callable[[Economy, SolverSettings, Bounds | None], Iterator[Outcome]]

ONLY_ROW = np.zeros(1, dtype=int)


def too_large(error: float, nodes: int, tolerance: float) -> str:
    return f"the Euler error is {error:.2g} on {nodes} nodes, above the tolerance of {tolerance:g}"


class NoSolution(Exception):
    """Ends the attempt at one calibration."""

    def __init__(self, reason: str, status: Status = Status.NOT_CONVERGED) -> None:
        self.outcome = Outcome(ONLY_ROW, status, reason)
