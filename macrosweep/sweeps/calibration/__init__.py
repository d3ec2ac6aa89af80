"""Fitting free parameters to targets at every point."""
