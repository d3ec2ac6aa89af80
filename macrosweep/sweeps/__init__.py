"""Specs, grids and designs, blocks of points, calibration to targets and robustness."""
