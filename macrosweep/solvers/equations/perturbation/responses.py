"""Exact expected paths of the pruned solution, after given innovations in the steady state."""

from __future__ import annotations

import numpy as np

from macrosweep.solvers.equations.perturbation.moments import Blocks, paired
from macrosweep.solvers.equations.perturbation.rule import Polynomial, padded, shock_loading
from macrosweep.solvers.numerics.tensors import contracted, mapped
from macrosweep.solvers.parameters import Array


def expected_paths(
    states: Polynomial, observed: Polynomial, factor: Array, impulses: Array, periods: int
) -> Array:
    """Return expected deviations from the steady state, of shape (batch, case, horizon, variable).

    Parameters
    ----------
    states, observed
        The rules of the states, and of the variables to return.
    factor
        Of the covariance of the later innovations, which are averaged over.
    impulses
        The innovations at horizon 0, of shape (batch, innovation, case).
    """
    count, size = states.powers[0].shape[1:]
    transition, impact = padded(states.powers[0], size), shock_loading(factor, count)
    memory = states.powers[0][:, :, :count]
    # The mean and variance of v, the means of the higher layers, and the second one's covariance with v.
    mean, variance = shock_loading(impulses, count).mT, np.zeros_like(transition)
    layers = [np.zeros((*mean.shape[:2], count))] * (states.order - 1)
    joint = np.zeros((*mean.shape, count if states.order > 2 else 0))
    paths = []
    for _ in range(periods):
        expected = _expected_terms(mean, variance, layers, joint)
        paths.append(mean @ observed.powers[0].mT + sum(_next_layers(observed, expected, count)))
        layers = _next_layers(states, expected, count)
        if states.order > 2:
            driven = 2 * mapped(contracted(mean, states.powers[1], 1), None, None, variance).mT
            joint = mapped(contracted(joint, memory, 1) + driven, None, transition, None)
        if states.order > 1:
            variance = transition @ variance @ transition.mT + impact @ impact.mT
        mean = mean @ transition.mT
    return np.stack(paths, axis=2)


def _expected_terms(mean: Array, variance: Array, layers: list[Array], joint: Array) -> Blocks:
    terms = {"v": mean, **dict(zip("sr", layers, strict=False))}
    if "s" in terms:
        terms["vv"] = mean[..., None] * mean[..., None, :] + variance[:, None]
    if "r" in terms:
        terms["vs"] = mean[..., None] * terms["s"][..., None, :] + joint
        # Not symmetric, but the coefficients that it meets are.
        terms["vvv"] = mean[..., None, None] * (terms["vv"] + 2 * variance[:, None])[:, :, None]
    return terms


def _next_layers(rule: Polynomial, terms: Blocks, count: int) -> list[Array]:
    memory, layers = rule.powers[0][:, :, :count], []
    if rule.order > 1:
        layers.append(paired(terms, {"s": memory, "vv": rule.powers[1]}) + rule.risk[0][:, None])
    if rule.order > 2:
        crossed = 2 * rule.powers[1][..., :count]
        layers.append(paired(terms, {"r": memory, "v": rule.risk[1], "vs": crossed, "vvv": rule.powers[2]}))
    return layers
