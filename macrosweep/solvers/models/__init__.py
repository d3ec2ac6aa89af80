"""The built-in models, and the pieces of economics that they share."""
