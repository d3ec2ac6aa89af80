"""One period of a system, given the fitted expectations: from its equations to a program that solves it."""
