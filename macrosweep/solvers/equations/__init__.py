"""The family of models stated as E f(y′, y, y₋, ε) = 0: Dynare files, and models with several states."""
