import numpy as np
import pytest
from numpy.testing import assert_allclose

import macrosweep
from macrosweep.errors import InputError
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.models.aggregation import household_consumption
from macrosweep.solvers.registry import builtin_model
from macrosweep.solvers.settings import Settings


def solved(name="rbc", **parameters):
    model, settings, rules = builtin_model(name), Settings(output={"include": []}), []
    layout = result_layout(model, parameters, {}, settings)
    solve_points(model, parameters, {}, settings, layout, lambda _, rule: rules.append(rule))
    return rules[0].rule


@pytest.mark.parametrize("seed", range(8))
def test_consumption_adds_up_for_any_distribution(seed):
    random = np.random.default_rng(seed)
    rule = solved(
        risk_aversion=random.uniform(0.5, 5),
        cies_shift=random.uniform(0, 2),
        cies_scale=random.uniform(0.5, 2),
        shock_states=3,
    )
    paths = household_consumption(
        rule, random.pareto(1.5, random.integers(1, 50)), random.integers(3, size=40)
    )

    assert_allclose(paths.consumption.sum(axis=1), paths.aggregate_consumption, rtol=1e-7)


def test_consumption_adds_up_when_the_investment_floor_binds():
    rule = solved(investment_floor=0.98, cies_shift=0.5)
    paths = household_consumption(rule, [1, 3], [0, 0, 1, 1])

    assert rule.at(rule.economy.steady_state).multiplier[0, 0, 0] > 0
    assert_allclose(paths.consumption.sum(axis=1), paths.aggregate_consumption, rtol=2e-5)


def test_log_utility_spends_a_fixed_share_of_wealth():
    paths = household_consumption(solved(), [1, 2, 7], [1, 0, 0, 1])

    assert_allclose(paths.consumption[0], (1 - 0.99) * paths.wealth, rtol=1e-8)
    assert_allclose(paths.consumption, np.outer(paths.aggregate_consumption, [0.1, 0.2, 0.7]), rtol=1e-7)


def test_each_budget_holds_along_a_path_without_risk():
    given = {"shock_sd": 0.0, "discount_factor": 0.9, "cies_shift": 1.5, "risk_aversion": 2.0}
    solution = macrosweep.solve("rbc", solver={"tolerance": 1e-11}, **given)
    paths = solution.household_consumption([1, 9], [0] * 250, state=0.9 * solution.steady_state["k"])
    gross_return = 0.975 + 0.33 * paths.capital**-0.67
    prices = gross_return[0] / np.cumprod(gross_return)

    assert_allclose(prices @ paths.consumption, paths.wealth, rtol=1e-8)
    # With a shift, the poor household's share moves as the economy grows.
    assert np.ptp(paths.consumption[:, 0] / paths.aggregate_consumption) > 1e-5


@pytest.mark.parametrize(
    ("wealth", "shocks", "state", "message"),
    [
        ([], [0], None, "wealth must be a list"),
        ([1, -1], [0], None, "at least 0"),
        ([1, np.nan], [0], None, "finite"),
        ([1], [0, 2], None, r"shocks\[1\] is 2"),
        ([1], [0.99], None, "positions in the chain"),
        ([1], [0], 1e6, "where the model was solved"),
    ],
)
def test_bad_input_is_named(wealth, shocks, state, message):
    with pytest.raises(InputError, match=message):
        household_consumption(solved(), wealth, shocks, state=state)


def test_other_economies_are_refused():
    with pytest.raises(InputError, match="needs the rbc"):
        household_consumption(solved("dmp_lee"), [1], [0])
    with pytest.raises(InputError, match="time-additive"):
        household_consumption(solved(intertemporal_elasticity=1.5), [1], [0])
