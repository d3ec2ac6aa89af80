"""Narrow many brackets side by side, each until it locates the change of state that it holds.

A state is TRUE, FALSE, or minus the status of a point at which the claim cannot be tested.
"""

from collections.abc import Callable

import numpy as np

from macrosweep.solvers.parameters import Array

FALSE, TRUE = 0, 1
MOST_CHANGES = 8

# `owner` numbers the first bracket that one came from. `allowed` is how wide it may be after the next trial.
BRACKET = np.dtype(
    [
        *((name, int) for name in ("owner", "solves")),
        *((name, float, 2) for name in ("ends", "margins")),
        ("states", int, 2),
        *((name, float) for name in ("allowed", "first_width")),
    ]
)

# (owners, x) -> the state and the claim's margin at each.
Classify = Callable[[Array, Array], tuple[Array, Array]]


def differ(states: Array) -> Array:
    """Whether the two states on the last axis differ. All the ways of failing to solve count as one."""
    return np.asarray(np.maximum(states[..., 0], -1) != np.maximum(states[..., 1], -1))


def narrow(classify: Classify, brackets: Array, tolerance: float) -> tuple[Array, Array]:
    """Narrow each bracket to twice the tolerance, in no more trials than bisection would take.

    A trial in a third state splits its bracket in two. Returns the brackets in order, and the owners that
    were given up because they split too often.
    """
    brackets = brackets[differ(brackets["states"])]
    brackets["first_width"] = np.diff(brackets["ends"])[:, 0]
    # A little under twice the tolerance, so that rounding costs no extra trial.
    aim = 1.999 * tolerance
    brackets["allowed"] = aim * 2 ** (np.ceil(np.log2(brackets["first_width"] / aim)) - 1)
    done, given_up = [], np.zeros(0, int)
    while len(brackets):
        low, high = brackets["ends"].T
        is_narrow = (high - low <= 2 * tolerance) | (np.nextafter(low, high) >= high)
        done.append(brackets[is_narrow])
        brackets = brackets[~is_narrow]
        if len(brackets):
            brackets = _halves(classify, brackets, _trials(brackets, tolerance))
        owners, counts = np.unique(np.concatenate([*done, brackets])["owner"], return_counts=True)
        given_up = np.union1d(given_up, owners[counts > MOST_CHANGES])
        brackets = brackets[~np.isin(brackets["owner"], given_up)]
    found = np.concatenate([*done, brackets])
    found = found[~np.isin(found["owner"], given_up)]
    return found[np.lexsort([found["ends"][:, 0], found["owner"]])], given_up


def located(brackets: Array, tolerance: float) -> Array:
    """The best guess at each change that is within the tolerance of both ends."""
    low, high = brackets["ends"].T
    return np.clip(_zero(brackets), np.maximum(high - tolerance, low), np.minimum(low + tolerance, high))


def _zero(brackets: Array) -> Array:
    """Where the line through the two margins is zero, or the middle if they are not both numbers."""
    (low, high), (below, above) = brackets["ends"].T, brackets["margins"].T
    with np.errstate(all="ignore"):
        share = below / (below - above)
    return low + (high - low) * np.where(np.isfinite(below - above + share), share, 0.5)


def _trials(brackets: Array, tolerance: float) -> Array:
    """The ITP method: interpolate, lean towards the middle, and keep up with bisection."""
    low, high = brackets["ends"].T
    middle, width = (low + high) / 2, high - low
    # Leaning carries the trial past the zero, so that both ends close in.
    lean = np.maximum(0.2 * width**2 / brackets["first_width"], tolerance / 2)
    offset = _zero(brackets) - middle
    # Only part of the slack is risked, so that one bad guess does not leave bisection as the only way on.
    slack = 0.7 * np.maximum(brackets["allowed"] - width / 2, 0)
    trials = middle + np.sign(offset) * np.clip(np.abs(offset) - lean, 0, slack)
    return np.clip(trials, np.nextafter(low, high), np.nextafter(high, low))


def _halves(classify: Classify, brackets: Array, x: Array) -> Array:
    """The parts, on either side of `x`, that still hold a change."""
    states, margins = classify(brackets["owner"], x)
    halves = np.stack([brackets, brackets])
    for half, end in zip(halves, (1, 0), strict=True):
        half["ends"][:, end], half["states"][:, end], half["margins"][:, end] = x, states, margins
    halves["solves"] += 1
    halves["allowed"] /= 2
    return halves[differ(halves["states"])]
