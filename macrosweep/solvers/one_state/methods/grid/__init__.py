"""What the methods on a piecewise-linear grid share."""
