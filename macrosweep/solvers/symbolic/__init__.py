"""Equations held as expressions, and the ways to evaluate them."""
