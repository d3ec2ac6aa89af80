"""The compiled passes against the NumPy that they were recorded from."""

import pickle

import numpy as np
import pytest

import macrosweep
from macrosweep.solvers.models.dmp import Dmp
from macrosweep.solvers.one_state.tracing import Traced
from tests.calibrations import DEEP_RECESSIONS

EPSTEIN_ZIN = {"intertemporal_elasticity": 1.5, "risk_aversion": 4}
VARIANTS = [
    ("dmp", {}),
    ("dmp", {"cap_filling_rate": False, "ces_sigma": 3, "risk_aversion": 2}),
    ("dmp", {"matching": "drw", "benefit_is_resource": True}),
    ("dmp", {"allocation": "planner", "ces_sigma": 0.6}),
    ("dmp", {"allocation": "wedges", **EPSTEIN_ZIN}),
    ("dmp", {"market_goods_weight": 0.9, "home_substitution": 0.5, "benefit": 0.5}),
    ("dmp_lee", {"survival_applies_to": "job_value", "shock_method": "rouwenhorst"}),
    ("rbc", {"investment_floor": 0.97, **EPSTEIN_ZIN}),
]


@pytest.mark.parametrize(("model", "given"), VARIANTS)
def test_each_pass_gives_what_numpy_does_even_outside_the_domain(model, given, monkeypatch):
    random, compiled, compared = np.random.default_rng(0), Traced.at, set()

    def checked(self, economy, expected, where, rows):
        run = compiled(self, economy, expected, where, rows)

        def both(trials, chosen):
            if self in economy.work_space and self not in compared:
                compared.add(self)
                wild = trials + random.normal(0, 1, trials.shape) * random.choice([0, 0.1, 3], len(chosen))
                states, z, shocks = where[:, chosen]
                wanted = self.function(economy.alone, expected, (states, z, shocks.astype(int)), wild)
                found = run(wild, chosen)
                np.testing.assert_array_equal(np.isnan(found), np.isnan(wanted))
                # Rounding errors are large in a slope from differences, but only in a few.
                assert np.isclose(found, wanted, rtol=1e-5, atol=1e-7, equal_nan=True).mean() > 0.97
                if self.function.__name__ != "_linearised":
                    np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-11)
            return run(trials, chosen)

        return both

    monkeypatch.setattr(Traced, "at", checked)
    macrosweep.solve(
        model,
        "policy_iteration" if model == "rbc" else "newton",
        solver={"nodes": 70},
        output={"include": []},
        **given,
    )
    assert len(compared) >= (1 if model == "rbc" else 3)


class Branching(Dmp):
    """The same household, in NumPy that could not be recorded."""

    def household(self, p, now, u, market_goods):
        return super().household(p, now, u, np.select([u < 2], [market_goods], np.nan))


def test_a_users_subclass_runs_as_numpy_and_agrees():
    ours, theirs = (
        macrosweep.solve(model, output={"include": ["ergodic"]}, **DEEP_RECESSIONS)
        for model in ("dmp", Branching)
    )
    assert ours.solved_by == theirs.solved_by == "local_basis"
    assert theirs.arrays["ergodic"][0, :2] == pytest.approx(ours.arrays["ergodic"][0, :2], rel=1e-4)


def test_a_method_that_is_replaced_after_a_solve_takes_effect(monkeypatch):
    def mean_unemployment(**given):
        return macrosweep.solve("dmp", output={"include": ["ergodic"]}, **DEEP_RECESSIONS, **given).arrays[
            "ergodic"
        ][0, 0]

    usual, wanted, household = mean_unemployment(), mean_unemployment(benefit_is_resource=True), Dmp.household
    monkeypatch.setattr(
        Dmp, "household", lambda self, p, *rest: household(self, p.replace(benefit_is_resource=True), *rest)
    )
    assert mean_unemployment() == pytest.approx(wanted, rel=1e-5) != usual


def test_a_hard_solution_can_be_pickled():
    solution = macrosweep.solve("dmp", output={"include": []}, **DEEP_RECESSIONS)
    assert pickle.loads(pickle.dumps(solution)).policy([0.08]).equals(solution.policy([0.08]))
