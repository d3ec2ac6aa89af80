"""Expected paths with and without a shock, with no simulation."""

from collections.abc import Iterator

import numpy as np

from macrosweep.solvers.numerics.basis import Chebyshev, Piecewise
from macrosweep.solvers.numerics.roots import find_root
from macrosweep.solvers.one_state.bounds import scale_of
from macrosweep.solvers.one_state.methods import covering
from macrosweep.solvers.one_state.quadrature import Quadrature
from macrosweep.solvers.one_state.rule import Rule
from macrosweep.solvers.one_state.statistics import smoothness
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import OutputSettings, SolverSettings

MAX_WIDENINGS = 3
FINE_STATES = 4001


def expected_paths(rule: Rule, solver: SolverSettings, output: OutputSettings) -> Array:
    """(with and without the shock, batch, horizon, variable); NaN where no solution reaches the start.

    The innovation at horizon 0 is `irf_size` standard deviations, or zero. The state starts at `irf_state`
    (default: the steady state), and the shock was `irf_shock` (default: its mean) the period before.
    """
    chain, steady, shock = rule.economy.chain, rule.economy.steady_state, output.irf_shock
    assert not isinstance(output.irf_state, dict)
    start = steady if output.irf_state is None else np.full_like(steady, output.irf_state)
    if shock is None:
        paths = _paths_after(rule, solver, output, start, chain.autoregression[:, 0])
    elif shock != "sustaining":
        paths = _paths_after(rule, solver, output, start, np.log(shock) if chain.in_logs else shock - 1)
    else:
        paths = np.full((2, len(steady), output.irf_periods, len(rule.economy.model.variables)), np.nan)
        for outcome in covering(rule, start, solver):
            if wider := outcome.solution:
                before = _sustaining_shock(wider, start[outcome.rows])
                paths[:, outcome.rows] = _paths_after(wider, solver, output, start[outcome.rows], before)
    unseen = rule.is_linear and smoothness.examine(rule).unseen.T[:, None]
    return np.where(np.isfinite(paths) & np.logical_not(unseen), paths, np.nan)


def _sustaining_shock(rule: Rule, states: Array) -> Array:
    """The deviation of the shock (batch,) under which each state repeats itself; NaN if there is none."""
    deviations = rule.economy.chain.deviations
    middle, span = deviations.mean(axis=1), np.ptp(deviations, axis=1)
    lowest, highest = rule.period(states).next_state[:, [0, -1], 0].T

    def drift(shares: Array, rows: Array) -> Array:
        now = rule.take(rows).off_chain(states[rows], (middle[rows] + span[rows] * shares)[:, None])
        return (now.next_state - states[rows]).ravel() / (highest - lowest)[rows]

    return middle + span * find_root(drift, np.zeros(len(states)), tolerance=1e-9, max_iterations=40)


def _paths_after(
    rule: Rule, solver: SolverSettings, output: OutputSettings, start: Array, before: Array | float
) -> Array:
    """As `expected_paths`, from these states and deviations of the shock."""
    economy, periods = rule.economy, output.irf_periods
    chain = economy.chain
    mean, persistence, sd = chain.autoregression.T
    forecast = mean + persistence * (before - mean)
    deviations = np.stack([forecast + output.irf_size * sd, forecast], axis=1)
    # Beyond the chain there are no probabilities to integrate with, so the shock decays until it is back.
    decaying = mean[:, None, None] + (deviations - mean[:, None])[..., None] * persistence[
        :, None, None
    ] ** np.arange(periods)
    lowest, highest = chain.deviations[:, :1, None], chain.deviations[:, -1:, None]
    steps = np.minimum(((decaying < lowest) | (decaying > highest)).any(axis=1).sum(axis=1) + 1, periods)
    steps[~(chain.level(deviations) >= 0).all(axis=1)] = 0
    paths = np.full((2, len(economy), periods, len(economy.model.variables)), np.nan)
    for count in np.unique(steps[steps > 0]):
        group = np.flatnonzero(steps == count)
        for rows, path in _paths(rule.take(group), solver, start[group], decaying[group, :, :count], periods):
            paths[:, group[rows]] = path
    return paths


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
            np.array([*(each[:, valid] for each in horizons), *later]).transpose(3, 2, 0, 1),
        )
    lowest, highest = rule.economy.model.state_limits
    rows = np.flatnonzero(~valid & ((visited >= lowest) & (visited <= highest)).all(axis=(1, 2)))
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


def _expected_after(rule: Rule, next_states: Array, deviations: Array, periods: int) -> Array:
    """Every variable's expected value (horizon, variable, batch, case), on a fine grid if one has a jump."""
    paths = _iterated(rule.quadrature, next_states, deviations, periods)
    if isinstance(rule.basis, Chebyshev):
        rough = ~smoothness.examine(rule).suits_polynomials(rule)
    else:
        rough = np.array([smoothness.open_to_jumps(rule.economy).any()])
    for row in np.flatnonzero(rough)[:, None]:
        one = rule.take(row)
        knots = np.union1d(one.checked_bounds.at(np.linspace(0, 1, FINE_STATES)), one.quadrature.basis.nodes)
        paths[:, :, row] = _iterated(
            one.quadrature_on(Piecewise(knots)), next_states[row], deviations[row], periods
        )
    return paths


def _iterated(quadrature: Quadrature, next_states: Array, deviations: Array, periods: int) -> Array:
    """Apply the Markov operator to every variable, once for each horizon."""
    weights = quadrature.economy.chain.weights_at(deviations)
    stencil = quadrature.stencil_at(np.repeat(next_states, weights.shape[2], axis=1))
    ahead = quadrature.variables
    horizons = np.empty((periods, len(ahead), *deviations.shape))
    for period in range(periods):
        horizons[period] = np.einsum("bcz,vbzc->vbc", weights, quadrature.expect(ahead, stencil))
        ahead = quadrature.expect(ahead)
    return horizons
