"""The global method: fit the expectations with polynomials, and solve each period exactly given them."""
