"""Lee's conditional saddles: where the stochastic equilibrium's policy leads under a frozen shock."""

import numpy as np

from macrosweep.schema import ArraySpec, Layout
from macrosweep.solvers.markov.layouts import paths_layout, states_layout
from macrosweep.solvers.numerics.roots import find_root, solve_system
from macrosweep.solvers.one_state import bounds
from macrosweep.solvers.one_state.economy import Economy
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics.policy import stored_states
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import Settings

# Steady states closer than this, relative to their size, count as one.
COINCIDENT = 1e-7


def layout(model: Model, settings: Settings) -> Layout:
    by_shock = ("shock", "variable")
    arrays = {
        "perfect_foresight_steady_state": ArraySpec("steady state if the shock were permanent", by_shock),
        "nullcline": ArraySpec("variables that keep policy_state constant", ("shock", "node", "variable")),
        "saddle_slope": ArraySpec(
            "slope in the state at the conditional steady state", by_shock, "per unit of state"
        ),
        "saddle_slope_ratio": ArraySpec(
            "saddle_slope under the lowest shock over the highest", ("variable",), "1"
        ),
        "transversality": ArraySpec(
            "discounted value of what is carried forward", ("shock", "side", "period"), "utils"
        ),
        "saddle_ordering": ArraySpec(
            "1 if conditional steady states lie outside the perfect-foresight ones", units="1"
        ),
    }
    return paths_layout(settings) | Layout(arrays) | states_layout(model, settings)


def compute(solved: SolvedRule, settings: Settings) -> dict[str, Array]:
    rule = solved.rule
    economy, periods = rule.economy, settings.output.saddle_periods
    shape = (*economy.z.shape[:2], 2, periods)

    def table(now: Values) -> Array:
        return np.moveaxis(economy.variables(now), 0, -1)

    resting, found = _conditional_steady_states(rule)
    # The extreme steady states end the ergodic set, where a policy may bend. So slopes are taken inwards.
    width = rule.checked_bounds.high - rule.checked_bounds.low
    step = 1e-4 * np.where(resting < rule.checked_bounds.at(np.array(0.5)), width, -width)
    near = rule.at(resting + step * np.arange(3))
    at_rest, nearer, farther = np.moveaxis(np.where(found[..., None], table(near), np.nan), 2, 0)
    slope = (4 * (nearer - at_rest) - (farther - at_rest)) / (2 * step)
    is_sloped = np.abs(slope[:, -1]) * width[:, 0] > solved.smoothness.noise.T
    foreseen = _perfect_foresight(economy, resting, economy.unknowns_of(near)[..., :1])
    conditional = near.map(lambda values: np.where(found, values[..., :1], np.nan))
    path, states = rule.at(_frozen_paths(rule, periods)), stored_states(rule, settings)
    discount = getattr(economy.p, "discount_factor", np.nan) ** np.tile(np.arange(periods), 2)
    return {
        "conditional_steady_state": at_rest,
        "perfect_foresight_steady_state": np.where(
            np.isnan(foreseen.state), np.nan, table(foreseen)[:, :, 0]
        ),
        "saddle_path": table(path).reshape(*shape, -1),
        "transversality": (discount * economy.model.carried_forward(economy.p, path)).reshape(shape),
        "nullcline": _nullcline(rule, states),
        "policy_state": states[:, 0],
        "saddle_slope": slope,
        "saddle_slope_ratio": slope[:, 0] / np.where(is_sloped, slope[:, -1], np.nan),
        "saddle_ordering": _lie_outside(conditional, foreseen),
    }


def _conditional_steady_states(rule: Rule) -> tuple[Array, Array]:
    """Fixed points of the policy (batch, shock, 1), and whether each exists within the bounds."""
    low, high = rule.bounds
    grid = rule.period(rule.basis.between_nodes)
    states = np.clip(bounds.conditional_steady_states(grid.state, grid.next_state)[0], low, high)
    width, start = np.broadcast_to(high - low, states.shape).ravel(), states.flatten()

    def pull(shifts: Array, rows: Array) -> Array:
        states.flat[rows] = start[rows] + shifts * width[rows]
        return (states - rule.period(np.clip(states, low, high)).next_state).ravel()[rows] / width[rows]

    roots = (
        start
        + width * find_root(pull, np.zeros(states.size), tolerance=1e-11, stride=0.01, max_iterations=40)
    ).reshape(states.shape)
    found = (roots >= low - 1e-9 * (high - low)) & (roots <= high + 1e-9 * (high - low))
    return np.where(found, np.clip(roots, low, high), rule.economy.steady_state), found


def _perfect_foresight(economy: Economy, states: Array, unknowns: Array) -> Values:
    shocks = states.shape[1]

    def stated(part: Economy, moves: Array) -> Array:
        return part.steady_state + part.state_unit * moves

    def equations(trial: Array, rows: Array) -> Array:
        part, z = economy.take(rows // shocks), economy.z.reshape(-1, 1, 1)[rows]
        now = part.period(stated(part, trial[0, :, None, None]), z, trial[1:, :, None, None])
        drift = (now.next_state - now.state) / np.maximum(np.abs(now.state), part.state_unit)
        return np.concatenate([drift[None], part.residuals(now, part.terms(now))])[:, :, 0, 0]

    start = np.concatenate([(states - economy.steady_state)[None] / economy.state_unit, unknowns])
    solved = solve_system(equations, start.reshape(len(start), -1), tolerance=1e-13).reshape(start.shape)
    low, high = economy.model.state_limits
    solved[0] = economy.onto_limits(stated(economy, solved[0]))
    # A model with constraints of its own may rest on a limit, but unemployment that tends to 1 does not.
    margin = 0 if economy.units else 1e-7 * economy.state_unit
    solved[:, (solved[0] < low + margin) | (solved[0] > high - margin)] = np.nan
    now = economy.period(solved[0], economy.z, solved[1:])
    return economy.reported(now, economy.terms(now))


def _frozen_paths(rule: Rule, periods: int) -> Array:
    """States (batch, shock, side x period), from each end of the bounds."""
    states = [np.repeat(rule.checked_bounds.at(np.array([0.0, 1.0])), rule.economy.z.shape[1], axis=1)]
    for _ in range(periods - 1):
        states.append(rule.period(states[-1]).next_state)
    return np.stack(states, axis=-1).reshape(*states[0].shape[:2], -1)


def _nullcline(rule: Rule, states: Array) -> Array:
    """Move the first unknown from the policy until the state repeats itself."""
    economy = rule.economy
    unknowns = rule.unknowns(states)
    start, push = unknowns[0].flatten(), np.zeros_like(unknowns)
    push[0] = 0.1
    more, less = (economy.period(states, economy.z, unknowns + each).next_state for each in (push, -push))
    direction = np.where(np.nansum(more - less, axis=(1, 2), keepdims=True) < 0, -1, 1)

    def drift(first: Array, rows: Array) -> Array:
        unknowns[0].flat[rows] = first
        moves = economy.period(states, economy.z, unknowns).next_state - states
        return (direction * moves / np.maximum(np.abs(states), economy.state_unit)).ravel()[rows]

    unknowns[0] = find_root(drift, start, tolerance=1e-12, stride=0.05, max_iterations=40).reshape(
        unknowns[0].shape
    )
    now = economy.period(states, economy.z, unknowns)
    variables = economy.variables(economy.reported(now, rule.expected(now.state)))
    return np.moveaxis(np.where(np.isnan(unknowns[0]), np.nan, variables), 0, -1)


def _lie_outside(conditional: Values, foreseen: Values) -> Array:
    """Lee's Proposition 4, for the state and for consumption, under the lowest and the highest shock."""
    holds = np.ones(len(foreseen.state))
    for name in {"state", "c"} & vars(foreseen).keys():
        inner, outer = getattr(foreseen, name)[..., 0], getattr(conditional, name)[..., 0]
        steps = np.diff([outer[:, 0], inner[:, 0], inner[:, -1], outer[:, -1]], axis=0)
        margins = (steps * np.sign(steps[1]) / np.abs(inner).max(axis=1)).min(axis=0)
        holds *= np.where(np.isnan(margins), np.nan, margins > COINCIDENT)
    return holds
