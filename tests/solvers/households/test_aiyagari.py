import numpy as np
import pytest
from numpy.testing import assert_allclose

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.households import distribution, equilibrium
from macrosweep.solvers.households.distribution import Distribution, stationary_distribution
from macrosweep.solvers.inputs import check_inputs
from macrosweep.solvers.models.aiyagari import Aiyagari
from macrosweep.solvers.settings import Settings

EVERYTHING = {"include": ["ergodic", "cycle", "policy", "saddles"]}
JOBS = {"shock_values": (0.25, 1.0), "shock_transition": ((0.5, 0.5), (0.04, 0.96))}


def solve(solver=None, **parameters):
    """The point's arrays, and its solution if it is ok."""
    model, settings, found = Aiyagari(), Settings(solver=solver or {}, output=EVERYTHING), [None]
    layout = result_layout(model, parameters, {}, settings)
    arrays = solve_points(model, parameters, {}, settings, layout, lambda _, solved: found.append(solved))
    return {name: values[0] for name, values in arrays.items()}, found[-1]


def named(values):
    return dict(zip(Aiyagari.variables, np.moveaxis(values, -1, 0), strict=True))


@pytest.fixture(scope="module")
def default():
    return solve()


def test_reference_equilibrium(default):
    arrays, _ = default
    steady = named(arrays["steady_state"])

    assert arrays["status"] == Status.OK
    assert steady["r"] == pytest.approx(0.039534, abs=5e-5)
    assert steady["k"] == pytest.approx(5.7550, rel=1e-3)
    assert arrays["capital_gap"] == pytest.approx(
        ((1 / 0.96 - 0.92) / (steady["r"] + 0.08)) ** (1 / 0.64) - 1
    )
    assert_allclose(arrays["ergodic"][:, 0], arrays["steady_state"])
    assert (arrays["ergodic"][:, 1] == 0).all() and np.isnan(arrays["cycle"]).all()


def test_households_add_up_to_the_aggregates(default):
    arrays, solution = default
    wealth = solution.distribution

    for name, values in solution.policy(wealth.grid).items():
        assert (wealth.mass * values).sum() == pytest.approx(named(arrays["steady_state"])[name], rel=1e-5)
    assert wealth.mass.min() >= 0 and wealth.mass[:, -10:].sum() < 1e-12
    assert arrays["wealth_distribution"][:, -1].sum() == pytest.approx(0.999, abs=2e-4)


def test_reported_euler_error_bounds_that_at_random_states(default):
    arrays, solution = default
    assets = np.exp(np.random.default_rng(0).uniform(-7, 5, 20_000))
    today = solution.policy(assets)
    errors = []
    for shock, chances in enumerate(solution.equilibrium.economy.transition):
        tomorrow = solution.policy(today["k_next"][shock])
        ratio = 1 / (0.96 * chances @ ((1 + tomorrow["r"]) / tomorrow["c"])) / today["c"][shock]
        constrained = today["k_next"][shock] == 0
        assert (ratio[constrained] > 1 - 1e-9).all()
        errors.append(np.abs(ratio[~constrained] - 1).max())

    assert 0.5 * arrays["euler_error"] < max(errors) < 1.25 * arrays["euler_error"] < 1.25e-5
    assert 0 < arrays["mean_euler_error"] < arrays["euler_error"]


def test_a_simulated_panel_has_the_same_distribution(default):
    arrays, solution = default
    random, count = np.random.default_rng(1), 20_000
    thresholds = solution.equilibrium.economy.transition.cumsum(axis=1)[:, :-1]
    grid = np.expm1(np.linspace(0, 6, 6000))
    saving = solution.policy(grid)["k_next"]
    assets, shocks, at_limit = np.full(count, 5.0), np.full(count, 3), []
    for _ in range(400):
        shocks = (random.random((count, 1)) > thresholds[shocks]).sum(axis=1)
        cell = (np.log1p(assets) / 6 * 5999).astype(int)
        up = (assets - grid[cell]) / (grid[cell + 1] - grid[cell])
        assets = (1 - up) * saving[shocks, cell] + up * saving[shocks, cell + 1]
        at_limit.append(np.mean(assets == 0))
    gini = (2 * np.arange(count) + 1 - count) @ np.sort(assets) / (count * assets.sum())

    assert assets.mean() == pytest.approx(5.755, rel=0.025)
    assert arrays["wealth_gini"] == pytest.approx(gini, abs=0.008)
    assert arrays["mass_at_limit"] == pytest.approx(np.mean(at_limit[-100:]), abs=0.003)


def test_gini_of_two_classes():
    # A fifth own everything.
    assert Distribution(np.array([0.0, 7.0]), np.array([[0.8, 0.2]])).gini() == pytest.approx(0.8)


def test_both_ways_to_the_distribution_agree(default, monkeypatch):
    saving, grid = default[1].equilibrium.saving, default[1].distribution.grid[::2]
    found = []
    for fill in (0, np.inf):
        monkeypatch.setattr(distribution, "_MAX_FILL", fill)
        found.append(stationary_distribution(saving, grid).mass)

    assert_allclose(*found, atol=1e-10)


def test_saddles_of_the_employed_and_the_unemployed():
    arrays, solution = solve(**JOBS)
    settled, paths = named(arrays["conditional_steady_state"]), named(arrays["saddle_path"])

    assert_allclose(settled["k_next"], settled["k"], atol=1e-9)
    assert settled["k"][0] == 0 and settled["c"][0] == pytest.approx(0.25 * settled["w"][0])
    assert paths["k"][0, 1, -1] == 0 and arrays["mass_at_limit"] > 0
    rising, falling = paths["k"][1]
    assert (np.diff(rising) > 0).all() and (np.diff(falling) < 0).all()
    assert rising[-1] < settled["k"][1] < falling[-1]
    assert_allclose(solution.policy(rising[:-1])["k_next"][1], rising[1:])


def test_with_no_income_out_of_work_nobody_reaches_the_limit():
    arrays, _ = solve(**JOBS | {"shock_values": (0.0, 1.0)})

    assert arrays["status"] == Status.OK
    assert arrays["mass_at_limit"] < 1e-4 and arrays["capital_gap"] > 0.01


def test_without_risk_it_is_the_representative_household():
    arrays, _ = solve(shock_sd=0.0)

    assert arrays["status"] == Status.OK and arrays["capital_gap"] == 0
    assert named(arrays["steady_state"])["r"] == pytest.approx(1 / 0.96 - 1)
    assert_allclose(named(arrays["policy"])["k_next"][0], arrays["policy_state"], atol=1e-12)
    assert np.isnan(arrays["wealth_gini"])


@pytest.mark.parametrize("seed", range(3))
def test_risk_raises_capital_and_credit_lowers_it(seed):
    random = np.random.default_rng(seed)
    economy = {
        "discount_factor": random.uniform(0.9, 0.96),
        "risk_aversion": random.uniform(1, 4),
        "shock_sd": random.uniform(0.1, 0.2),
        "shock_method": "rouwenhorst",
        "shock_states": 3,
    }
    changes = {"borrowing_limit": 1.0}, {}, {"shock_sd": 0.25}
    credit, base, risky = (solve(**economy | change)[0]["capital_gap"] for change in changes)

    assert 0 < credit < base < risky


def test_the_grid_widens_until_it_holds_the_richest(default, monkeypatch):
    monkeypatch.setattr(equilibrium, "_FIRST_SPAN", 2)
    assert_allclose(solve()[0]["steady_state"], default[0]["steady_state"], rtol=2e-4)

    monkeypatch.setattr(equilibrium, "_MAX_WIDENINGS", 1)
    arrays, _ = solve()
    assert arrays["status"] == Status.INACCURATE and "top of the asset grid" in arrays["reason"]


@pytest.mark.parametrize(
    ("given", "status", "reason"),
    [
        ({"borrowing_limit": 30.0}, Status.NO_STEADY_STATE, "natural limit"),
        ({"borrowing_limit": 40.0, "shock_sd": 0.0}, Status.NO_STEADY_STATE, "natural limit"),
        ({"shock_scale": "level", "shock_sd": 0.5}, Status.INVALID, "negative"),
        ({"solver": {"max_iterations": 10}}, Status.NOT_CONVERGED, "10 iterations"),
        ({"solver": {"tolerance": 1e-10}, **JOBS}, Status.INACCURATE, "Euler error"),
    ],
)
def test_failures_have_a_reason_and_no_numbers(given, status, reason):
    arrays, _ = solve(**given)

    assert arrays["status"] == status and reason in arrays["reason"]
    assert np.isnan(arrays["steady_state"]).all() and np.isnan(arrays["wealth_gini"])


def test_an_unsettled_distribution_is_not_ok(monkeypatch):
    monkeypatch.setattr(equilibrium, "MAX_CELLS", 3000)
    arrays, _ = solve()

    assert arrays["status"] == Status.INACCURATE and "distribution of wealth" in arrays["reason"]


def test_what_it_cannot_serve_is_refused(default):
    with pytest.raises(InputError, match="Choose from: newton"):
        check_inputs(Aiyagari(), {}, {}, Settings(solver={"method": "linear"}))
    with pytest.raises(InputError, match="cannot be 'irf'"):
        check_inputs(Aiyagari(), {}, {}, Settings(output={"include": ["irf"]}))
    with pytest.raises(InputError, match="borrowing limit"):
        default[1].policy([-0.1])
