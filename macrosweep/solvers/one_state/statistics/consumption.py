"""The household's utility if it consumed more in every state, with all else as it is."""

from collections.abc import Callable

import numpy as np

from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.parameters import Array, Values

# From the log of the factor on consumption (batch, 1, 1) to utility (batch, shock, state).
Utility = Callable[[Array], Array]
_TRIAL = 0.01
_SECANT_STEPS = 8


def scaled_utility(economy: Economy, now: Values) -> tuple[Utility, Array]:
    """Return that utility, and for which calibrations (batch,) it is known.

    Mostly `utility` reads `now.c`. If it reads a bundle that `period` made of consumption, then `period` is
    run again, with an unknown moved so as to scale `c`.
    """

    def directly(log_scale: Array) -> Array:
        logs = {
            name: getattr(now, name) + log_scale for name in ("log_index", "log_value") if hasattr(now, name)
        }
        return _utility(economy, now.replace(c=now.c * np.exp(log_scale), **logs))

    trial = np.full((len(economy), 1, 1), _TRIAL)
    if not hasattr(now, "c"):
        return lambda _: _utility(economy, now), np.zeros(len(economy), dtype=bool)
    if _differ(directly(trial), _utility(economy, now)):
        return directly, np.ones(len(economy), dtype=bool)
    for position in range(len(economy.unknown_names)):
        poorer, richer = (_with_consumption(economy, now, position, sign * trial) for sign in (-1, 1))
        if (known := _only_consumption_moved(economy, poorer, now, richer)).any():
            break
    return lambda log_scale: _utility(economy, _with_consumption(economy, now, position, log_scale)), known


def _utility(economy: Economy, now: Values) -> Array:
    return np.broadcast_to(economy.model.utility(economy.p, now), now.state.shape)


def _differ(one: Array, other: Array) -> bool:
    return not np.array_equal(one, other, equal_nan=True)


def _with_consumption(economy: Economy, now: Values, position: int, log_scale: Array) -> Values:
    """The period in which this unknown alone has moved, by the secant method, until `c` is scaled."""
    unknowns, wanted = economy.unknowns_of(now), now.c * np.exp(log_scale)
    gap, step = now.c - wanted, 1e-4 * (np.abs(unknowns[position]) + 0.1)
    for _ in range(_SECANT_STEPS):
        unknowns[position] += step
        moved = economy.period(now.state, now.z, unknowns.copy())
        last_gap, gap = gap, moved.c - wanted
        step = np.where(gap == last_gap, 0.0, step * gap / (last_gap - gap))
    return now.replace(**vars(moved))


def _only_consumption_moved(economy: Economy, poorer: Values, now: Values, richer: Values) -> Array:
    """Hours, say, must not have followed it. What pays for it, such as saving, falls in proportion."""
    known = (np.abs(np.log(richer.c / now.c) - _TRIAL) < 1e-10).all(axis=(1, 2))
    utility = _utility(economy, now)
    for name in {"next_state", *economy.model.variables} & vars(now).keys():
        low, middle, high = (
            np.broadcast_to(getattr(each, name), utility.shape) for each in (poorer, now, richer)
        )
        if not _differ(_utility(economy, now.replace(**{name: high})), utility):
            bend = (high - middle) * np.exp(-_TRIAL) - (middle - low)
            known &= (np.abs(bend) <= 1e-7 * np.abs(high - low) + 1e-14 * np.abs(middle)).all(axis=(1, 2))
    return known & _differ(_utility(economy, richer), utility)
