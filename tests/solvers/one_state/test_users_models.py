"""Shapes, limits and verdicts in models that users write."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep import Complementarity, Variable
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.settings import Settings
from tests.calibrations import solved
from tests.solvers.one_state.gallery import cases, constrained, plain, smooth


def tree_with_state(next_state):
    class Tree(smooth.LucasTree):
        def steady_state(self, p):
            return {"state": 1.0, "price": 24.0}

        def period(self, p, now):
            return {**super().period(p, now), "next_state": next_state(now)}

    return Tree


class Unlabelled(smooth.LucasTree):
    state = None


@pytest.mark.parametrize(
    "kind",
    [Unlabelled, *map(tree_with_state, [lambda now: now.z, lambda now: 1, lambda now: 1 + 0 * now.state])],
)
def test_whatever_a_model_returns_is_broadcast(kind):
    assert solved(kind, "ergodic").arrays["ergodic"][0, 0, :2] == approx(kind.reference()["price"], rel=1e-8)
    assert solved(kind, "ergodic", method="linear").arrays["ergodic"][0, 0, 0] == approx(24)


@pytest.mark.parametrize("kind", [smooth.LucasTree, constrained.Storage])
def test_every_statistic_serves_a_state_that_is_absent_or_on_its_limit(kind):
    arrays = solved(kind, "ergodic", "cycle", "policy", "saddles", "irf").arrays
    for name in ("policy", "irf", "saddle_path"):
        assert np.isfinite(arrays[name]).all(), name
    assert arrays["cycle"][0, 0, 1] > 0


def test_a_state_can_be_asked_about_on_its_limit_and_far_from_it():
    price = solved(constrained.Storage).policy([0, 3]).price
    assert price[0, 0] == approx(price.shock_level[0] ** -3)
    assert (price[:, 1] < price[:, 0]).all() and (price[:, 1] > 3.94**-3).all()


def test_a_constraint_that_always_binds():
    moments = solved(cases.DebtLimitAsMinimum, "ergodic", shock_sd=1e-4).arrays["ergodic"]
    assert moments[0, 0, :2] == approx([-0.5, 0], abs=1e-9)


def test_a_batch_mixes_units_and_kinds_of_steady_state():
    model, columns = cases.DeclaredDebtLimit(), {"units": [1e-9, 1.0, 1e9], "shock_sd": [0.026, 0.0, 0.026]}
    settings = Settings(output={"include": ["ergodic"]})
    found = solve_points(model, {}, columns, settings, result_layout(model, {}, columns, settings))
    assert found["ergodic"][:, 0, 0] == approx([-0.43665, -0.5, -0.43665], abs=5e-5)


def test_the_chance_of_an_event_next_period_is_not_smoothed():
    class Warned(cases.BrockMirman):
        variables = {"chance": Variable("of low consumption next period")}

        def inside_expectations(self, p, now):
            return {**super().inside_expectations(p, now), "low": now.c < 0.35}

        def report(self, p, now, expected):
            return {"chance": expected.low}

    policy = solved(Warned, shock_sd=0.02, shock_states=3).policy(np.linspace(0.18, 0.2, 9))
    z, chances = policy.shock_level.values, plain.rouwenhorst(3, 0.9, 0.02)[1]
    following = 0.36 * 0.96 * z[:, None] * policy.state.values**0.36
    is_low = (1 - 0.36 * 0.96) * z * following[..., None] ** 0.36 < 0.35
    assert policy.chance.values == approx(np.einsum("zy,zsy->zs", chances, is_low))


@pytest.mark.parametrize("method", ["linear", "newton", "policy_iteration"])
def test_a_random_walk_has_no_moments(method):
    solution = macrosweep.solve(cases.Lender, method, premium=0)
    assert solution.status == "explosive"
    assert "unit root" in solution.reason
    assert np.isnan(solution.arrays["ergodic"]).all()


def test_a_root_count_while_a_constraint_binds_is_no_verdict():
    solution = macrosweep.solve(cases.Collateral, "linear")
    assert solution.status == "not_converged"
    assert "use newton" in solution.reason


def test_a_limit_is_not_a_constraint():
    class Fenced(cases.Lender):
        state_limits = (-0.1, np.inf)

    solution = macrosweep.solve(Fenced)
    assert solution.status == "invalid"
    assert "crosses its state_limits" in solution.reason


@pytest.mark.parametrize(
    ("kind", "bonds"), [(cases.DebtLimit, [-0.43665, 0.0697]), (cases.Collateral, [-0.91065, 0.05961])]
)
def test_an_undeclared_constraint_is_solved_to_the_stricter_standard(kind, bonds):
    class Undeclared(kind):
        constraints = ()

    solution = solved(Undeclared, "ergodic")
    assert solution.euler_error <= 1e-6
    assert solution.arrays["ergodic"][0, 0, :2] == approx(bonds, abs=5e-5)


@pytest.mark.parametrize("root", [1.2, -1.2])
def test_a_state_that_nothing_holds_in_is_explosive(root):
    class Runaway(smooth.Inventories):
        def period(self, p, now):
            return {"stock": now.state, "next_state": root * now.state + now.z - 1}

    assert macrosweep.solve(Runaway).status == "explosive"


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (
            lambda now, gap: Complementarity("ceiling", now.slack, gap),
            "must be among the model's constraints",
        ),
        (lambda now, gap: Complementarity("limit", gap, now.slack), "must not use expectations"),
        (lambda now, gap: Complementarity("limit", "slack", gap), "must be real numbers"),
    ],
)
def test_a_mistake_in_a_complementarity_is_named(pair, message):
    class Mistaken(cases.DeclaredDebtLimit):
        def residuals(self, p, now, expected):
            return [pair(now, super().residuals(p, now, expected)[0].multiplier)]

    with pytest.raises(macrosweep.InputError, match=message):
        macrosweep.solve(Mistaken)


def test_the_documented_example_is_the_one_that_is_solved():
    root = Path(__file__).parents[3]
    source = (root / "examples" / "debt_limit.py").read_text(encoding="utf-8")
    assert source in (root / "docs" / "custom-models.md").read_text(encoding="utf-8")
    arrays = solved(f"{root}/examples/debt_limit.py:DebtLimit", "ergodic").arrays
    assert arrays["ergodic"][0, 0, :2] == approx([-0.43665, 0.0697], abs=5e-5)
    assert arrays["binding_share"].item() == approx(0.156, abs=2e-3)
