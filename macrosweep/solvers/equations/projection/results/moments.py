"""Ergodic moments from the simulation that checked a solution, with the first order as a control variate.

The first-order solution runs on the same shocks, and its true moments are known. Regressing each path's
averages on the first order's removes most of the noise.
"""

from __future__ import annotations

import numpy as np

from macrosweep.solvers.equations.model import EquationModel
from macrosweep.solvers.equations.perturbation.rule import Polynomial
from macrosweep.solvers.equations.perturbation.simulation import long_simulation
from macrosweep.solvers.equations.perturbation.solved import SolvedPerturbation
from macrosweep.solvers.equations.projection.judgement import Accepted
from macrosweep.solvers.family import RawMoments
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.statistics.moments import BATCHES


def replicated_moments(model: EquationModel, accepted: Accepted) -> RawMoments:
    """Return moments of shape (1 + path, variable): from all the paths, and then without each in turn."""
    linearised, paths = accepted.rule.linearised, accepted.paths
    first = linearised.first
    reported = [first.points.system.position[name] for name in model.variables]
    values = paths.variables[reported, accepted.burn_in :]
    centre = values.mean(axis=(1, 2))

    linear = SolvedPerturbation(model, first, Polynomial((first.slopes,)))
    moves = paths.innovations - linearised.means[:, None, None]
    exact = linear.raw_moments()
    scale = np.where(exact.varies[0], exact.variance[0] ** -0.5, 0.0)[:, None, None]
    standard = scale * long_simulation(linear.states, linear.observed, moves[None], accepted.burn_in)[0]
    truth = np.tile([0.0, 1.0, 0.0, 3.0, 2.0], (len(reported), 1, 1))
    truth[:, 0, 4] -= 2 * exact.autocovariance[0] / exact.variance[0]
    controls = np.where(scale > 0, _averages(standard) - truth, 0.0)

    mean, second, third, fourth, change = _intercepts(controls, _averages(values - centre[:, None, None])).T
    variance = second - mean**2
    noise = np.maximum(linearised.noise[reported], 1e-12 * np.abs(centre))
    return RawMoments(
        centre + mean,
        variance,
        third - 3 * mean * second + 2 * mean**3,
        fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4,
        variance - change / 2,
        np.broadcast_to(values.std(axis=(1, 2)) > noise, mean.shape),
    )


def with_noise(name: str, replicates: Array) -> dict[str, Array]:
    """Return an estimate, its jackknife standard error and the direction of its noise, as `cycle` has them.

    `replicates` has shape (1 + path, ...), as the moments have.
    """
    departures = replicates[1:].mean(axis=0) - replicates[1:]
    batches = np.stack([each.sum(axis=0) for each in np.array_split(departures, BATCHES)], axis=-1)
    scaled = np.nan_to_num(np.rint(127 * batches / np.abs(batches).max(axis=-1, keepdims=True)))
    error = np.sqrt((len(departures) - 1) * (departures**2).mean(axis=0))
    return {name: replicates[:1], f"{name}_error": error[None], f"{name}_batches": scaled[None]}


def _averages(gaps: Array) -> Array:
    """From (variable, period, path), each path's mean powers and squared change: (variable, path, 5)."""
    squares, changes, length = gaps * gaps, np.diff(gaps, axis=1), gaps.shape[1]
    products = (
        np.einsum("vtp,vtp->vp", a, b) / a.shape[1]
        for a, b in ((squares, gaps), (squares, squares), (changes, changes))
    )
    return np.stack([gaps.sum(axis=1) / length, squares.sum(axis=1) / length, *products], axis=2)


def _intercepts(controls: Array, averages: Array) -> Array:
    """Regress over all the paths, and without each. The result has shape (variable, 1 + path, 5)."""
    design = np.concatenate([np.ones_like(controls[..., :1]), controls], axis=2)
    inverse = np.linalg.pinv(design, rcond=1e-10)
    coefficients = inverse @ averages
    leverage = (design * inverse.mT).sum(axis=2, keepdims=True)
    left_out = inverse[:, :1].mT * (averages - design @ coefficients) / (1 - leverage)
    return np.concatenate([coefficients[:, :1], coefficients[:, :1] - left_out], axis=1)
