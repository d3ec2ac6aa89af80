"""Markov chains for the shock z: Rouwenhorst, Tauchen, or one that the user spells out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from macrosweep.solvers.parameters import Array, Parameter, Values, with_defaults

MAX_SHOCK_STATES = 101
TAUCHEN_WIDTH = 3.0
# Published chains have rounded rows. One whose sum is this near 1 is rescaled.
ROUNDED_ROW = 1e-3

_AUTOREGRESSION = (
    Parameter("shock_persistence", "AR(1) coefficient of the shock", 0.9, "(-1, 1)"),
    Parameter("shock_sd", "standard deviation of the shock's innovation", 0.01, "[0, inf)"),
    Parameter("shock_states", "number of states in the chain", 7, f"[2, {MAX_SHOCK_STATES}]", "integer"),
    Parameter(
        "shock_method",
        "how the AR(1) becomes a chain",
        "rouwenhorst",
        kind="choice",
        choices=("rouwenhorst", "tauchen"),
    ),
    Parameter("shock_scale", "z = 1 + x or z = exp x", "log", kind="choice", choices=("level", "log")),
    Parameter("shock_width", "Tauchen's chain spans this many s.d. each way", TAUCHEN_WIDTH, "(0, 20]"),
)
_EXPLICIT = (
    Parameter("shock_values", "increasing levels of z, in place of the AR(1)", kind="vector"),
    Parameter("shock_transition", "probabilities from each of shock_values (row) to each", kind="matrix"),
)


def shock_parameters(**defaults: Any) -> tuple[Parameter, ...]:
    """The parameters of the shock, with a model's own defaults such as `shock_sd=0.007`."""
    return with_defaults(_AUTOREGRESSION + _EXPLICIT, **defaults)


@dataclass(frozen=True)
class Chain:
    """A batch of chains. `deviations` is x, where z = exp x if `in_logs` and 1 + x otherwise."""

    deviations: Array  # (batch, shock)
    transition: Array  # (batch, shock, next shock)
    stationary: Array  # (batch, shock)
    autoregression: Array  # (batch, 3): the mean, persistence and innovation s.d. that the chain stands for
    in_logs: bool

    @property
    def levels(self) -> Array:
        return self.level(self.deviations)

    def level(self, deviation: Array) -> Array:
        return np.exp(deviation) if self.in_logs else 1 + deviation

    def take(self, rows: Array | slice) -> Chain:
        return Chain(
            self.deviations[rows],
            self.transition[rows],
            self.stationary[rows],
            self.autoregression[rows],
            self.in_logs,
        )

    def weights_at(self, deviations: Array) -> Array:
        """Weights (batch, any, shock) that interpolate linearly between states, and extrapolate beyond."""
        above = (deviations[:, :, None] >= self.deviations[:, None, 1:-1]).sum(axis=-1) + 1
        low, high = (np.take_along_axis(self.deviations, index, axis=1) for index in (above - 1, above))
        share = ((deviations - low) / np.where(high > low, high - low, 1))[:, :, None]
        offset = np.arange(self.deviations.shape[1]) - above[:, :, None]
        return (offset == -1) * (1 - share) + (offset == 0) * share


def markov_chain(p: Values) -> Chain:
    """The chains of a batch of calibrations."""
    if p.shock_values is not None:
        batch = next(len(value) for value in vars(p).values() if isinstance(value, np.ndarray))
        transition = np.array(p.shock_transition, dtype=float)
        transition /= transition.sum(axis=1, keepdims=True)
        deviations, stationary = (
            np.array(p.shock_values, dtype=float) - 1,
            stationary_distribution(transition),
        )
        mean, sd, rho = chain_moments(deviations, transition, stationary)
        process = np.array([[mean, rho, sd * np.sqrt(max(1 - rho**2, 0))]])
        chain = Chain(deviations[None], transition[None], stationary[None], process, False)
        return chain.take(np.zeros(batch, int))
    persistence, sd = p.shock_persistence.ravel(), p.shock_sd.ravel()
    shapes = list(zip(persistence.tolist(), p.shock_width.ravel().tolist(), strict=True))
    positions = {shape: position for position, shape in enumerate(set(shapes))}
    chains = [_standard_chain(p.shock_method, p.shock_states, *shape) for shape in positions]
    which = [positions[shape] for shape in shapes]
    grid, transition, stationary = (np.stack(part)[which] for part in zip(*chains, strict=True))
    unconditional_sd = sd / np.sqrt(1 - persistence**2)
    return Chain(
        grid * unconditional_sd[:, None],
        transition,
        stationary,
        np.stack([0 * sd, persistence, sd], axis=1),
        p.shock_scale == "log",
    )


@lru_cache(maxsize=256)
def _standard_chain(method: str, states: int, persistence: float, width: float) -> tuple[Array, Array, Array]:
    grid, transition = (
        tauchen(states, persistence, width) if method == "tauchen" else rouwenhorst(states, persistence)
    )
    return grid, transition, stationary_distribution(transition)


def rouwenhorst(states: int, persistence: float) -> tuple[Array, Array]:
    """Rouwenhorst's (1995) chain for an AR(1) of unit variance: a sum of two-state chains."""
    stay = (1 + persistence) / 2

    def binomial(trials: int, chance: float) -> list[float]:
        return [math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)]

    rows = [np.convolve(binomial(up, stay), binomial(states - 1 - up, 1 - stay)) for up in range(states)]
    return math.sqrt(states - 1) * np.linspace(-1, 1, states), np.array(rows)


def tauchen(states: int, persistence: float, width: float = TAUCHEN_WIDTH) -> tuple[Array, Array]:
    """Tauchen's (1986) chain for an AR(1) of unit variance."""
    grid = np.linspace(-width, width, states)
    edges = np.concatenate([[-np.inf], (grid[1:] + grid[:-1]) / 2, [np.inf]])
    scores = (edges - persistence * grid[:, None]) / math.sqrt(1 - persistence**2)
    # Each cell is measured from its nearer tail, so small probabilities keep their digits.
    tails = 0.5 * np.vectorize(math.erfc)(np.abs(scores) / math.sqrt(2))
    straddles = (scores[:, :-1] < 0) & (scores[:, 1:] > 0)
    return grid, np.where(straddles, 1 - tails[:, :-1] - tails[:, 1:], np.abs(np.diff(tails)))


def stationary_distribution(transition: Array) -> Array:
    """By Grassmann, Taksar and Heyman's elimination, exact for very persistent chains; NaN if reducible."""
    reduced = np.array(transition, dtype=float)
    states = len(reduced)
    for last in range(states - 1, 0, -1):
        leaving = reduced[last, :last].sum()
        if leaving <= 0:
            return np.full(states, np.nan)
        reduced[:last, last] /= leaving
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
    mass = np.ones(states)
    for state in range(1, states):
        mass[state] = mass[:state] @ reduced[:state, state]
    return mass / mass.sum() if (mass > 0).all() else np.full(states, np.nan)


def chain_moments(values: Array, transition: Array, stationary: Array) -> tuple[float, float, float]:
    """The mean, standard deviation and autocorrelation of one chain."""
    mean = float(stationary @ values)
    centred = values - mean
    variance = stationary @ centred**2
    return mean, math.sqrt(variance), float((stationary * centred) @ transition @ centred / variance)


def shock_conflict(given: Mapping[str, object]) -> str | None:
    """Say why the given names do not describe one shock process."""
    explicit = [parameter.name for parameter in _EXPLICIT if parameter.name in given]
    if len(explicit) == 1:
        return "an explicit chain needs both shock_values and shock_transition"
    unused = [parameter.name for parameter in _AUTOREGRESSION if parameter.name in given]
    if explicit and unused:
        return f"{unused[0]} describes an AR(1), which shock_values and shock_transition replace: remove it"
    return None


def explicit_chain_problem(values: Any, transition: Any) -> str | None:
    """Say why levels and probabilities do not make an ergodic chain."""
    levels, matrix = np.array(values, dtype=float), np.array(transition, dtype=float)
    if not 2 <= len(levels) <= MAX_SHOCK_STATES:
        return f"shock_values must hold 2 to {MAX_SHOCK_STATES} levels"
    if levels[0] < 0 or (np.diff(levels) <= 0).any():
        return "shock_values must increase, from zero or above"
    if matrix.shape != (len(levels), len(levels)):
        return f"shock_transition must be {len(levels)} x {len(levels)}, like shock_values"
    for number, row in enumerate(matrix, 1):
        rule = f"row {number} of shock_transition must hold probabilities that sum to 1"
        if row.min() < 0:
            return f"{rule}, and it holds {row.min():g}"
        if abs(row.sum() - 1) > ROUNDED_ROW * (1 + 1e-9):
            return f"{rule}, to within {ROUNDED_ROW:g}, and its sum is {row.sum():.8g}"
    if np.isnan(stationary_distribution(matrix)).any():
        return "shock_transition must let every state be reached from every other"
    return None
