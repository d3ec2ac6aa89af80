"""What a method reports about some calibrations of a batch."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout, Status
from macrosweep.solvers import family
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.settings import SolverSettings

TOLERANCE = 1e-6
ROOTS = 4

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


Outcome = family.Outcome[Rule]
# A method also makes its rules valid over `cover`: states that a user asks about, beyond the ergodic set.
Method = Callable[[Economy, SolverSettings, Bounds | None], Iterator[Outcome]]

ONLY_ROW = np.zeros(1, dtype=int)


def too_large(error: float, nodes: int, tolerance: float) -> str:
    return f"the Euler error is {error:.2g} on {nodes} nodes, above the tolerance of {tolerance:g}"


class NoSolution(Exception):
    """Ends the attempt at one calibration."""

    def __init__(self, reason: str, status: Status = Status.NOT_CONVERGED) -> None:
        self.outcome = Outcome(ONLY_ROW, status, reason)
