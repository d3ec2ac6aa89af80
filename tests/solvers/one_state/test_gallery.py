"""Models from other fields against closed forms and plain solvers, however they are typed."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep.solvers.models.dmp import Dmp
from tests.calibrations import DEEP_RECESSIONS, solved
from tests.solvers.one_state.gallery import cases, constrained, smooth
from tests.solvers.one_state.gallery.restating import restated

GALLERY = [
    smooth.LucasTree,
    smooth.Habit,
    smooth.Inventories,
    smooth.Fishery,
    constrained.Storage,
    constrained.BufferStock,
    constrained.ZeroIncome,
    constrained.LowerBound,
    constrained.SmoothedLowerBound,
    constrained.Search,
    constrained.Irreversible,
    constrained.TaxSmoothing,
    cases.DebtLimit,
    cases.DebtLimitAsMinimum,
    cases.Collateral,
    cases.BrockMirman,
]


@cache
def reference(kind):
    return kind.reference()


def gap(solution, kind):
    """The largest miss in a mean or an s.d., in standard deviations."""
    names, moments = list(kind.variables), solution.arrays["ergodic"][0]
    return np.max(
        [abs(moments[names.index(name), :2] - true) / true[1] for name, true in reference(kind).items()]
    )


@pytest.mark.parametrize("kind", GALLERY)
def test_a_model_matches_its_reference(kind):
    assert gap(solved(kind, "ergodic"), kind) < 5e-4


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
@pytest.mark.parametrize("kind", GALLERY)
def test_a_restated_model_has_the_same_moments(kind, seed):
    assert gap(solved(restated(kind, 100 * seed + GALLERY.index(kind)), "ergodic"), kind) < 5e-4


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("policy_iteration", smooth.LucasTree),
        ("policy_iteration", constrained.Storage),
        ("policy_iteration", constrained.TaxSmoothing),
        ("repeated_transition", smooth.Habit),
        ("repeated_transition", constrained.Storage),
        ("linear", smooth.Inventories),
    ],
)
def test_the_other_methods_solve_restated_models(method, kind):
    assert gap(solved(restated(kind, 7), "ergodic", method=method), kind) < 5e-4


@pytest.mark.parametrize("units", [1e-9, 1e9])
@pytest.mark.parametrize("kind", [cases.DebtLimit, cases.DebtLimitAsMinimum, cases.DeclaredDebtLimit])
def test_a_debt_limit_in_any_units(kind, units):
    solution = solved(kind, "ergodic", units=units)
    assert gap(solution, cases.DebtLimit) < 5e-4
    assert solution.arrays["binding_share"].item() == approx(0.156, abs=2e-3)


@pytest.mark.parametrize("units", [1e-12, 1e-9, 1, 3e8, 1e12])
def test_the_linear_solution_needs_no_scale_from_a_state_that_is_zero_at_rest(units):
    assert gap(solved(cases.Lender, "ergodic", method="linear", units=units), cases.Lender) < 1e-3


@pytest.mark.parametrize("units", [1e-9, 1e9])
def test_value_iteration_in_any_units(units):
    policy = solved(cases.BrockMirman, method="value_iteration", units=units, shock_sd=0.02).policy(
        0.19 * units
    )
    assert (policy.c / policy.shock_level).values == approx(units * (1 - 0.36 * 0.96) * 0.19**0.36, rel=1e-5)


@pytest.mark.parametrize("sd", [0.01, 0.15, 0.3])
def test_brock_mirman_keeps_its_closed_form_under_large_shocks(sd):
    solution = solved(cases.BrockMirman, "ergodic", shock_sd=sd)
    assert solution.arrays["ergodic"][0, 0, :2] == approx(cases.BrockMirman.reference(sd)["log_k"], rel=1e-6)
    policy = solution.policy([0.186, 0.194])
    assert (policy.c / policy.shock_level / policy.state**0.36).values == approx(1 - 0.36 * 0.96, rel=1e-6)


@pytest.mark.parametrize("method", ["linear", "newton"])
def test_the_error_does_not_depend_on_the_scale_of_a_residual(method):
    class Scaled(cases.BrockMirman):
        def residuals(self, p, now, expected):
            return [-1e-9 * super().residuals(p, now, expected)[0]]

    plain, scaled = (solved(kind, method=method, shock_sd=0.03) for kind in (cases.BrockMirman, Scaled))
    assert scaled.euler_error == approx(plain.euler_error, rel=1e-2, abs=1e-14)
    assert (
        macrosweep.solve(Scaled, "linear", shock_sd=0.03, solver={"tolerance": 1e-6}).status == "inaccurate"
    )


def test_a_built_in_model_with_a_reversed_residual_selects_the_same_equilibrium():
    class Reversed(Dmp):
        def residuals(self, p, now, expected):
            return [-1e-6 * each for each in super().residuals(p, now, expected)]

        def calibrate(self, p):
            return Dmp().calibrate(p)

    ours, theirs = (
        solved(kind, "ergodic", **DEEP_RECESSIONS).arrays["ergodic"] for kind in ("dmp", Reversed)
    )
    assert theirs[0, 0, :2] == approx(ours[0, 0, :2], rel=1e-3)
