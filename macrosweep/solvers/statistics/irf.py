"""Generalised impulse responses: expected paths with and without a shock, with no simulation."""

from collections.abc import Iterator

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.methods import covering
from macrosweep.solvers.model import BaseModel
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.rule import Rule
from macrosweep.solvers.settings import Settings, SolverSettings


def layout(model: BaseModel, settings: Settings) -> Layout:
    arrays = {
        "irf": ArraySpec("expected path with the shock, less that without", ("horizon", "variable")),
        "irf_baseline": ArraySpec("expected path without the shock", ("horizon", "variable")),
    }
    return Layout(
        arrays, {"horizon": Coordinate("periods after the shock", tuple(range(settings.output.irf_periods)))}
    )


def compute(rule: Rule, settings: Settings) -> dict[str, Array]:
    output = settings.output
    shocked, baseline = expected_paths(
        rule, settings.solver, output.irf_size, output.irf_state, output.irf_periods
    )
    return {"irf": shocked - baseline, "irf_baseline": baseline}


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
    paths = np.full((2, len(economy), periods, len(economy.model.variables)), np.nan)
    for rows, near_start in _valid_at(rule, start, solver):
        impact = near_start.off_chain(start[rows], deviations[rows])
        visited = np.concatenate([start[rows], impact.next_state.swapaxes(1, 2)], axis=2)
        for some, valid in _valid_at(near_start, visited, solver):
            chosen = rows[some]
            paths[:, chosen] = _follow(valid, impact.take(some), deviations[chosen], periods)
    return np.where(np.isfinite(paths), paths, np.nan)


def _valid_at(rule: Rule, states: Array, solver: SolverSettings) -> Iterator[tuple[Array, Rule]]:
    return ((outcome.rows, outcome.rule) for outcome in covering(rule, states, solver) if outcome.rule)


def _follow(rule: Rule, impact: Values, deviations: Array, periods: int) -> Array:
    """Apply the Markov operator to every variable, once for each horizon."""
    economy, quadrature = rule.economy, rule.quadrature
    weights = economy.chain.weights_at(deviations)
    next_states = np.repeat(impact.next_state.swapaxes(1, 2), weights.shape[2], axis=1)
    stencil = quadrature.stencil_at(next_states)
    horizons, ahead = [economy.variables(impact)[..., 0]], quadrature.variables
    for _ in range(periods - 1):
        horizons.append(np.einsum("bcz,vbzc->vbc", weights, quadrature.expect(ahead, stencil)))
        ahead = quadrature.expect(ahead)
    return np.array(horizons).transpose(3, 2, 0, 1)
