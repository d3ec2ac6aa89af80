"""How far a chain is from the shock that the user described, and the warning when that matters."""

from functools import lru_cache

import numpy as np

from macrosweep.schema import ArraySpec
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.shocks import chain_moments, stationary_distribution, tauchen

# The largest relative gaps that pass in silence. Tauchen's chains in print come near: that of dmp_lee has
# 22% more s.d. than its AR(1), and 26% less mean reversion, which is one less the persistence.
LARGEST_SD_GAP = 0.25
LARGEST_REVERSION_GAP = 1 / 3

ARRAYS = {
    "chain_sd_gap": ArraySpec("the chain's s.d. over the AR(1)'s, less 1", units="1"),
    "chain_persistence_gap": ArraySpec("the chain's autocorrelation less the AR(1)'s", units="1"),
}


def chain_fit(p: Values, count: int) -> dict[str, Array]:
    """`ARRAYS` and a warning, each of shape (count,). A chain that is spelled out stands for no AR(1)."""
    if p.shock_values is not None:
        return {"warning": np.full(count, _rescaled_rows(np.sum(p.shock_transition, axis=1)), dtype=object)}
    if p.shock_method == "rouwenhorst":
        return dict.fromkeys(ARRAYS, np.zeros(count))
    wanted = p.shock_persistence.ravel()
    shapes = zip(wanted.tolist(), p.shock_width.ravel().tolist(), strict=True)
    sd, persistence = np.array([_tauchen_moments(p.shock_states, *shape) for shape in shapes]).T
    unfit = (np.abs(sd - 1) > LARGEST_SD_GAP) | (
        np.abs(persistence - wanted) > LARGEST_REVERSION_GAP * (1 - wanted)
    )
    warnings = np.full(count, "", dtype=object)
    for row in np.flatnonzero(unfit & (p.shock_sd.ravel() > 0)):
        warnings[row] = (
            f"Tauchen's chain on {p.shock_states} states has {sd[row]:.3g} times the AR(1)'s s.d., and a "
            f"persistence of {persistence[row]:.6g} for {wanted[row]:g}: use more shock_states, another "
            'shock_width, or shock_method = "rouwenhorst"'
        )
    return {"chain_sd_gap": sd - 1, "chain_persistence_gap": persistence - wanted, "warning": warnings}


@lru_cache(maxsize=256)
def _tauchen_moments(states: int, persistence: float, width: float) -> tuple[float, float]:
    """The s.d. and autocorrelation of the chain for an AR(1) of unit variance."""
    grid, transition = tauchen(states, persistence, width)
    return chain_moments(grid, transition, stationary_distribution(transition))[1:]


def _rescaled_rows(sums: Array) -> str:
    rows = [f"row {row + 1} sums to {sums[row]:.10g}" for row in np.flatnonzero(np.abs(sums - 1) > 1e-8)]
    more = f" and {len(rows) - 3} more are off" if len(rows) > 3 else ""
    return (
        f"shock_transition was rescaled so that each row sums to 1: {', '.join(rows[:3])}{more}"
        if rows
        else ""
    )
