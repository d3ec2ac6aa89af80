"""Moved to `sweeps.expressions`."""

from macrosweep.sweeps.expressions.parser import parse_claim, parse_quantity
from macrosweep.sweeps.expressions.tree import ARITHMETIC, EXTREMES, FUNCTIONS, TRENDS, Node

__all__ = ["ARITHMETIC", "EXTREMES", "FUNCTIONS", "TRENDS", "Node", "parse_claim", "parse_quantity"]
