"""What the kernel is given: a model's program, and one calibration's fitted expectations."""

from typing import NamedTuple

from macrosweep.solvers.parameters import Array


class Program(NamedTuple):
    """One period. Steps have shape (step, 4): an operation, its result's register and its operands'.

    Attributes
    ----------
    size
        The number of registers. The first hold the constants.
    setup, before, to_arguments, to_residuals, to_outputs
        The steps to run once, once a period, and in turn for each trial of the unknowns.
    lagged, innovations, unknowns, fitted, slopes
        The registers that are written from outside. The last two hold the fitted expectations, and their
        derivatives by the arguments whose positions are in `moving`.
    guess, arguments, residuals, jacobian, carried, outputs
        The registers that are read. `carried` become the next period's `lagged`.
    """

    size: int
    setup: Array
    before: Array
    to_arguments: Array
    to_residuals: Array
    to_outputs: Array
    lagged: Array
    innovations: Array
    unknowns: Array
    fitted: Array
    slopes: Array
    moving: Array
    guess: Array
    arguments: Array
    residuals: Array
    jacobian: Array
    carried: Array
    outputs: Array


class Fitted(NamedTuple):
    """linear · a + coefficients · monomials(u), where u = rotation · a − centre; linear beyond [low, high].

    `gradient` has the coefficients of each derivative by u, of shape (expectation × coordinate, lower term).
    """

    linear: Array
    centre: Array
    rotation: Array
    low: Array
    high: Array
    parents: Array
    factors: Array
    coefficients: Array
    gradient: Array
