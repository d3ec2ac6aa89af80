"""What compiled loops share: the way to Numba and its cache, and vector instructions."""
