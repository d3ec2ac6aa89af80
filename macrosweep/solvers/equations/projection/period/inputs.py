"""What the kernel is given: a model's program, one calibration's fitted expectations, and work space."""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from macrosweep.solvers.kernels.operations import WIDTH, aligned_registers
from macrosweep.solvers.parameters import Array

# All of them wait for the one that needs the most Newton steps, so more would be slower.
PATHS_AT_ONCE = WIDTH


class Program(NamedTuple):
    """One period, as steps for the interpreter.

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


class Search(NamedTuple):
    """How Newton's method runs in a period.

    Attributes
    ----------
    scales, accuracy
        It ends with a step that is within `accuracy` of each unknown's scale.
    orientation
        The sign of the Jacobian's determinant in the steady state, or 0 if it is not known.
    is_warm
        Begin from the given unknowns, and not from the program's guess.
    """

    scales: Array
    accuracy: float
    orientation: float
    is_warm: bool


class TermSpace(NamedTuple):
    """Work space for the polynomials, with a column for each path."""

    arguments: Array
    terms: Array
    clipped: Array
    changes: Array
    beyond: Array
    gradient: Array

    @classmethod
    def of(cls, fitted: Fitted) -> TermSpace:
        rows = (fitted.rotation.shape[1], *[len(fitted.parents)] * 3, *[len(fitted.rotation)] * 2)
        return cls(*_blocks(*rows))


class Space(NamedTuple):
    """Work space for the periods. All but `system` have a column for each path."""

    registers: Array
    state: Array
    solution: Array
    step: Array
    weights: Array
    search: Array
    alive: Array
    going: Array
    system: Array

    @classmethod
    def of(cls, program: Program, constants: Array) -> Space:
        count = len(program.unknowns)
        numbers = _blocks(program.size, len(program.lagged), count, count, count, 4)
        numbers[0][: len(constants)] = constants[:, None]
        return cls._make([*numbers, *np.ones((2, PATHS_AT_ONCE), dtype=bool), np.empty((count, count + 1))])


def _blocks(*counts: int) -> list[Array]:
    """Zeros with so many rows each."""
    rows = aligned_registers(sum(counts), PATHS_AT_ONCE)
    return [rows[start:end] for start, end in pairwise(accumulate(counts, initial=0))]
