"""Stationary equilibria of households with uninsured income risk and a borrowing limit."""

from macrosweep.solvers.households.solution import HouseholdSolution, solve
from macrosweep.solvers.households.statistics import layout, unsupported

__all__ = ["HouseholdSolution", "layout", "solve", "unsupported"]
