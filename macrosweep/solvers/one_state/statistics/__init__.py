"""What is computed from the rule of a one-state model."""
