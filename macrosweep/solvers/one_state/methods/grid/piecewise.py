"""A rule on a piecewise-linear grid: its start, and what each cell weighs."""

from __future__ import annotations

import numpy as np

from macrosweep.solvers.numerics.basis import Bounds
from macrosweep.solvers.one_state.methods.outcome import NoSolution
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.tracing import outcome, places
from macrosweep.solvers.parameters import Array

# The ergodic set leaves out this much probability at each end.
TAIL = 1e-9
UNSOLVABLE = "the search could not solve the equilibrium conditions at some states"


def starting_unknowns(guess: Rule, nodes: Array) -> Array:
    """The guess, held constant beyond its bounds, with the first unknown cut back where infeasible."""
    economy = guess.economy
    unknowns = guess.unknowns(np.clip(nodes, *guess.bounds))
    unknowns = np.where(np.isnan(unknowns), economy.steady_unknowns, unknowns)
    where = places(economy, nodes)
    for retreat in 0.05 * 1.3 ** np.arange(12):
        found = outcome(economy, None, where, unknowns)
        infeasible = np.isnan(found[1:]).any(axis=0) | (
            economy.onto_limits(found[0]) < economy.model.state_limits[0]
        )
        if not infeasible.any():
            break
        unknowns[0, infeasible] -= retreat
    return unknowns


def settled_mass(rule: Rule) -> Array:
    if not np.isfinite(rule.on_nodes.now.next_state).all():
        raise NoSolution(UNSOLVABLE)
    if not np.isfinite(rule.on_nodes.mass).all():
        raise NoSolution("the state's distribution does not settle")
    return rule.on_nodes.mass


def importance(rule: Rule, cover: Bounds | None) -> Array:
    """The weight of each (shock, cell between nodes): its probability, outside the far tails.

    The way from the steady state to any states that the user asks about counts as well.
    """
    mass = settled_mass(rule)[0].copy()
    mass[:, 1:-1] /= 2
    mass = mass[:, 1:] + mass[:, :-1]
    mass *= (np.cumsum(mass, axis=1) > TAIL) & (np.cumsum(mass[:, ::-1], axis=1)[:, ::-1] > TAIL)
    if cover is not None:
        centre = rule.economy.steady_state
        widths = np.diff(np.clip(rule.basis.nodes, *cover.spanning(Bounds(centre, centre))))[0]
        mass += widths / max(widths.sum(), 1e-300) * rule.economy.chain.stationary.T
    return mass


def is_kinked(rule: Rule) -> bool:
    return bool(rule.on_nodes.binding.any())
