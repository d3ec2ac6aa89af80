"""Expected paths with and without a shock, with no simulation."""

from collections.abc import Iterator

import numpy as np

from macrosweep.solvers.one_state.bounds import scale_of
from macrosweep.solvers.one_state.methods import covering
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import SolverSettings

MAX_WIDENINGS = 3


def expected_paths(
    rule: Rule,
    solver: SolverSettings,
    size: float,
    state: float | None,
    periods: int,
    last_z: float | None = None,
) -> Array:
    """(with and without the shock, batch, horizon, variable); NaN where no solution reaches the start.

    The innovation at horizon 0 is `size` standard deviations, or zero. The state starts at `state` (default:
    the steady state), and the shock was `last_z` (default: its mean) the period before.
    """
    economy = rule.economy
    chain = economy.chain
    mean, persistence, sd = chain.autoregression.T
    forecast = (
        mean
        if last_z is None
        else mean + persistence * ((np.log(last_z) if chain.in_logs else last_z - 1) - mean)
    )
    deviations = np.stack([forecast + size * sd, forecast], axis=1)
    start = economy.steady_state if state is None else np.full_like(economy.steady_state, state)
    # Beyond the chain there are no probabilities to integrate with, so the shock decays until it is back.
    decaying = mean[:, None, None] + (deviations - mean[:, None])[..., None] * persistence[
        :, None, None
    ] ** np.arange(periods)
    lowest, highest = chain.deviations[:, :1, None], chain.deviations[:, -1:, None]
    steps = np.minimum(((decaying < lowest) | (decaying > highest)).any(axis=1).sum(axis=1) + 1, periods)
    steps[(chain.level(deviations) < 0).any(axis=1)] = 0
    paths = np.full((2, len(economy), periods, len(economy.model.variables)), np.nan)
    for count in np.unique(steps[steps > 0]):
        group = np.flatnonzero(steps == count)
        for rows, path in _paths(rule.take(group), solver, start[group], decaying[group, :, :count], periods):
            paths[:, group[rows]] = path
    return np.where(np.isfinite(paths), paths, np.nan)


def _paths(
    rule: Rule,
    solver: SolverSettings,
    start: Array,
    deviations: Array,
    periods: int,
    tries: int = MAX_WIDENINGS,
) -> Iterator[tuple[Array, Array]]:
    """Step through the given shocks (batch, case, period), on bounds that hold the states they lead to."""
    horizons, states = [], [np.repeat(start, 2, axis=2)]
    for period in range(deviations.shape[2]):
        now = rule.off_chain(states[-1], deviations[..., period])
        horizons.append(np.diagonal(rule.economy.variables(now), axis1=2, axis2=3))
        states.append(np.diagonal(now.next_state, axis1=1, axis2=2)[:, None])
    visited = np.concatenate(states, axis=2)
    low, high = rule.checked_bounds
    valid = rule.is_linear | np.all((visited >= low) & (visited <= high), axis=(1, 2))
    if valid.any():
        later = _expected_after(
            rule.take(valid), states[-1][valid], deviations[valid, :, -1], periods - len(horizons)
        )
        yield (
            np.flatnonzero(valid),
            np.array([each[:, valid] for each in horizons] + later).transpose(3, 2, 0, 1),
        )
    lowest, highest = rule.economy.model.state_limits
    rows = np.flatnonzero(~valid & ((visited > lowest) & (visited < highest)).all(axis=(1, 2)))
    if len(rows) and tries:
        # A margin, since the wider solution leads to slightly different states.
        scale, centre = scale_of(rule.economy), rule.economy.steady_state[rows]
        wanted = scale.toward(visited[rows], centre + 1.05 * (visited[rows] - centre), 0.1)
        for outcome in covering(rule.take(rows), wanted, solver):
            if outcome.solution:
                chosen = rows[outcome.rows]
                for some, path in _paths(
                    outcome.solution, solver, start[chosen], deviations[chosen], periods, tries - 1
                ):
                    yield chosen[some], path


def _expected_after(rule: Rule, next_states: Array, deviations: Array, periods: int) -> list[Array]:
    """Apply the Markov operator to every variable, once for each horizon."""
    quadrature, weights = rule.quadrature, rule.economy.chain.weights_at(deviations)
    stencil = quadrature.stencil_at(np.repeat(next_states, weights.shape[2], axis=1))
    horizons, ahead = [], quadrature.variables
    for _ in range(periods):
        horizons.append(np.einsum("bcz,vbzc->vbc", weights, quadrature.expect(ahead, stencil)))
        ahead = quadrature.expect(ahead)
    return horizons
