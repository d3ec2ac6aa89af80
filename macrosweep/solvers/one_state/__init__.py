"""The family of recursive models with one endogenous state and one Markov shock."""
