"""What a method of this family provides. `family.py` lists the methods by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from macrosweep.schema import Layout
from macrosweep.solvers.equations.first_order import FirstOrder
from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.system import System
from macrosweep.solvers.family import HasResponses, Outcome, Statistic
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.variations import Variation


class SolvedEquations(HasResponses, Protocol):
    """What every method's solved batch offers to `macrosweep.solve`."""

    def simulate(self, innovations: Array, state: Any = None) -> Array:
        """Follow given innovations from the steady state without shocks, or from a state.

        Parameters
        ----------
        innovations
            Deviations from their means in their own units, of shape (period, innovation).
        state
            Last period's value of some states, by name. A method that cannot start there raises InputError.

        Returns
        -------
        Array
            Shape (batch, period, variable).
        """


class Method(Protocol):
    """A way to go on from the first-order solution.

    Attributes
    ----------
    algorithm
        Its label in `solved_by`.
    statistics
        What it can compute, by name. In a sweep over methods, the others stay blank at its points.
    variations
        What `verify` changes at its points, besides the seed.
    """

    algorithm: str
    statistics: Mapping[str, Statistic[Any]]
    variations: Mapping[str, Variation]

    def solve(
        self, model: EquationModel, first: FirstOrder, settings: Settings
    ) -> Iterator[Outcome[SolvedEquations]]:
        """Solve points that have a unique stable first-order solution. Each is in exactly one outcome."""

    def problem(self, system: System, settings: Settings) -> str | None:
        """Say why it cannot serve, as when the system is too large."""

    def relative_cost(self, system: System) -> float:
        """Guess a point's cost in units of a few milliseconds."""

    def layout(self, system: System, settings: Settings) -> Layout:
        """Return the arrays that its outcomes fill, besides the family's."""
        return Layout()

    def notices(self, system: System) -> list[str]:
        """Return what the user should know before trusting it on this system."""
        return []
