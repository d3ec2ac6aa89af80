"""Local solutions of first, second and third order, pruned, and their statistics."""
