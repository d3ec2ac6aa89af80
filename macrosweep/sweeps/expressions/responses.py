"""One number for a whole impulse response. Each function takes paths with the horizon last."""

from collections.abc import Callable

import numpy as np

from macrosweep.solvers.parameters import Array

# Under this share of its largest size, a response is rounding error.
_NO_RESPONSE = 1e-13


def half_life(paths: Array, horizons: Array) -> Array:
    """The periods from the response's largest size until it first falls to half of that, or NaN.

    Between two periods it decays geometrically, so ρ^h gives log ½ / log ρ exactly. Where it changes
    sign it follows a straight line.
    """
    start = np.abs(paths).argmax(axis=-1, keepdims=True)
    largest = np.take_along_axis(paths, start, axis=-1)
    with np.errstate(all="ignore"):
        shares = paths / largest
        halved = (shares <= 0.5) & (np.arange(len(horizons)) > start)
        end = halved.argmax(axis=-1, keepdims=True)
        before, after = (np.take_along_axis(shares, at, axis=-1) for at in (end - 1, end))
        part = np.where(
            after > _NO_RESPONSE,
            np.log(2 * before) / np.log(before / after),
            (before - 0.5) / (before - after),
        )
        periods = horizons[end - 1] + part * (horizons[end] - horizons[end - 1]) - horizons[start]
    return np.where(halved.any(axis=-1, keepdims=True), periods, np.nan)[..., 0]


SUMMARIES: dict[str, Callable[[Array, Array], Array]] = {
    "peak": lambda paths, _: paths.max(axis=-1),
    "trough": lambda paths, _: paths.min(axis=-1),
    "sum": lambda paths, _: paths.sum(axis=-1),
    "half_life": half_life,
}
