"""Probabilistic voting (Lindbeck and Weibull, 1987) over the values of one axis of a sweep.

A voter of group i backs candidate a if V_i(a) >= V_i(b) + zeta + zeta_i. The common shock zeta and
the voter's own bias zeta_i are uniform around zero, with the aggregate density and the group's
density. Both candidates then offer the platform that maximises the sum of size x density x V_i.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field, StrictBool, StrictFloat, StrictStr, ValidationError

from macrosweep.errors import InputError, MacrosweepError, suggest
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Positive, Table
from macrosweep.sweeps.analysis.results import Results

BISECTIONS = 60
# Vote shares this close to a half are a tie.
SHARE_TOLERANCE = 1e-12

Platform = StrictBool | StrictFloat | StrictStr


class Group(Table):
    """`utility` is an expression. So may `size` be, and it is then counted at the status quo."""

    utility: StrictStr
    size: StrictFloat | StrictStr = 1.0
    density: Positive = 1.0


class Election(Table):
    policy: StrictStr
    groups: Annotated[dict[str, Group], Field(min_length=1)]
    aggregate_density: Positive = 1.0
    status_quo: Platform | None = None
    rival: Platform | None = None


def parse_election(settings: Mapping[str, Any]) -> Election:
    try:
        return Election.model_validate(settings)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path = [str(part) for part in problem["loc"]]
    table, depth = (Group, 3) if path[:1] == ["groups"] else (Election, 1)
    place = ".".join(path[:depth])
    if problem["type"] == "extra_forbidden":
        raise InputError(f"{place} is not a known key. {suggest(path[-1], table.model_fields)}")
    raise InputError(
        f"{place} is missing." if problem["type"] == "missing" else f"{place}: {problem['msg']}."
    )


def winning_chance(gains: Array, sizes: Array, densities: Array, aggregate_density: float) -> Array:
    """Candidate a's chance when a's platform gives each group (last dimension) `gains` over b's.

    While no group's vote is unanimous this is the textbook's 1/2 + aggregate density x the weighted
    mean gain. Beyond that a's vote share is still monotone in the common shock, so bisect on it.
    """
    thresholds = []
    # If a range of shocks gives a tie, a coin decides, which is worth the middle of the range.
    for needed in (0.5 - SHARE_TOLERANCE, 0.5 + SHARE_TOLERANCE):
        low, high = np.full(gains.shape[:-1], -0.5), np.full(gains.shape[:-1], 0.5)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            wins = _vote_share(gains - middle[..., None] / aggregate_density, sizes, densities) > needed
            low, high = np.where(wins, middle, low), np.where(wins, high, middle)
        thresholds.append(low)
    chance = np.round(0.5 + (thresholds[0] + thresholds[1]) / 2, 12)
    return np.where(np.isnan(gains + sizes).any(axis=-1), np.nan, chance)


def _vote_share(gains: Array, sizes: Array, densities: Array) -> Array:
    return (sizes * np.clip(0.5 + densities * gains, 0, 1)).sum(axis=-1)


def hold_election(results: Results, election: Election) -> xr.Dataset:
    """One election for each combination of the other axes. Unsolved platforms are not on offer."""
    axis = replace(results.axes.named(election.policy), skips_words=False)
    if len(axis.lines) != 1:
        raise InputError(
            f"{axis.name} cannot be the policy: it needs one run of values along which nothing else changes. "
            "Give it several values under [grid]."
        )
    places = axis.lines[0]
    platforms = axis.values[places]

    def read(name: str, key: str) -> Array:
        try:
            values = results.quantity(str(getattr(election.groups[name], key))).values
        except InputError as error:
            raise InputError(f"groups.{name}.{key}: {error}") from None
        return axis.to_lines(values)[..., 0, :]

    def place_of(value: Any) -> int:
        found = np.flatnonzero(np.isin(places, axis.locate(value)))
        return int(found[0])

    # Each is (other axes..., platform, group).
    utility, counted = (
        np.stack([read(name, key) for name in election.groups], axis=-1) for key in ("utility", "size")
    )
    offered = ~np.isnan(utility + counted).any(axis=-1)
    if not offered.any():
        raise MacrosweepError(
            "No solved point has a utility for every group, so there is nothing to vote on."
        )
    if election.status_quo is None:
        distance = axis.distance(results.axes.baseline().get(axis.name))
        status_quo = np.where(offered, distance[places], np.inf).argmin(axis=-1)
    else:
        status_quo = np.full(offered.shape[:-1], place_of(election.status_quo))
    sizes = _shares(_at(counted, status_quo), list(election.groups))
    densities = np.array([group.density for group in election.groups.values()])
    weights = sizes * densities / (sizes * densities).sum(axis=-1, keepdims=True)

    objective = np.where(offered, (weights * utility).sum(axis=-1), np.nan)
    held = ~np.isnan(objective).all(axis=-1)
    if not held.any():
        raise MacrosweepError("The status quo is unsolved, so the groups cannot be counted. Choose another.")
    best, utilitarian = (
        np.where(np.isnan(objective), -np.inf, values).argmax(axis=-1)
        for values in (objective, (sizes * utility).sum(axis=-1))
    )
    gains = np.where(offered[..., None], utility - _at(utility, best), np.nan)
    chances = winning_chance(gains, sizes, densities, election.aggregate_density)
    rival = best if election.rival is None else np.full_like(best, place_of(election.rival))
    chance_b = _at(chances[..., None], rival)[..., 0, 0]
    # A last place is added so that both neighbours of every platform exist.
    beside = np.pad(offered, [(0, 0)] * best.ndim + [(0, 1)])[..., None]
    interior = (_at(beside, best - 1) & _at(beside, best + 1))[..., 0, 0]

    def platform(place: Array) -> Array:
        return np.where(held, np.asarray(platforms[place], float if axis.is_numeric else object), np.nan)

    others = tuple(dim for dim in results.axes.dims if dim != axis.dim)
    by_group, by_platform = (*others, "group"), (*others, axis.name)
    arrays = {
        "platform": (others, platform(best), "equilibrium platform"),
        "utilitarian": (others, platform(utilitarian), "utilitarian optimum"),
        "status_quo": (others, platform(status_quo), "platform at which the groups are counted"),
        "rival": (others, platform(rival), "candidate b's platform"),
        "chance_a": (others, 1 - chance_b, "chance that a wins, on the equilibrium platform"),
        "chance_b": (others, chance_b, "chance that b wins"),
        "interior": (others, held & interior, "both neighbouring platforms were on offer"),
        "unbeaten": (
            others,
            held & ~(chances > 0.5 + 1e-9).any(axis=-1),
            "no platform does better against it",
        ),
        "unavailable": (others, (~offered).sum(axis=-1), "platforms that are unsolved or undefined"),
        "size": (by_group, sizes[..., 0, :], "share of the voters"),
        "weight": (by_group, weights[..., 0, :], "share of political influence"),
        "objective": (by_platform, objective, "influence-weighted utility"),
        "challenger_chance": (by_platform, chances, "chance of winning against the equilibrium platform"),
        "utility": ((*by_platform, "group"), utility, "utility"),
    }
    coords = {
        name: each.variable for name, each in results.ds["status"].coords.items() if axis.dim not in each.dims
    }
    return xr.Dataset(
        {
            name: (dims, values, {"long_name": long_name})
            for name, (dims, values, long_name) in arrays.items()
        },
        coords | {axis.name: platforms, "group": list(election.groups), "density": ("group", densities)},
        {"policy": axis.name},
    )


def _at(values: Array, place: Array) -> Array:
    """Pick one platform in each election from (..., platform, group), keeping that dimension."""
    return np.take_along_axis(values, np.asarray(place)[..., None, None], axis=-2)


def _shares(sizes: Array, names: list[str]) -> Array:
    for position, name in enumerate(names):
        if (sizes[..., position] < 0).any():
            raise InputError(f"groups.{name}.size must not be negative.")
    total = sizes.sum(axis=-1, keepdims=True)
    if (total == 0).any():
        raise InputError("The groups' sizes are all zero, so there are no voters.")
    return sizes / total
