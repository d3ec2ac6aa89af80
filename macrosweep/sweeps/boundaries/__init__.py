"""Where a claim turns along one axis: brackets from a stored grid, their search, and the frontier."""
