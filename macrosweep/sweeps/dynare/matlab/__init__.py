"""Interpret the MATLAB of a calibration once, and record its arithmetic so that NumPy can repeat it."""
