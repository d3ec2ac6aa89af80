"""Solution methods. Each is a module whose `solve` takes a batch of calibrations and yields outcomes."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np

from macrosweep.schema import Status
from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state.methods.outcome import Method, Outcome
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings


def method_named(name: str) -> Method:
    """Loaded on demand, since some methods import SciPy."""
    method: Method = import_module(f"{__name__}.{name}").solve
    return method


def covering(rule: Rule, states: Array, solver: SolverSettings) -> Iterator[Outcome]:
    """The rule, made valid at `states` (batch, 1, point): calibrations that fall short are solved again."""
    wanted = Bounds(states.min(axis=2, keepdims=True), states.max(axis=2, keepdims=True))
    valid = rule.checked_bounds
    short = ((wanted.low < valid.low) | (wanted.high > valid.high)).ravel() & (not rule.is_linear)
    if not short.all():
        yield Outcome(np.flatnonzero(~short), Status.OK, solution=rule.take(~short))
    if short.any():
        outcomes = method_named(solver.method)(rule.economy.take(short), solver, wanted.take(short))
        yield from (outcome.within(np.flatnonzero(short)) for outcome in outcomes if len(outcome.rows))
