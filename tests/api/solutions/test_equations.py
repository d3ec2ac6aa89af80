import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError

GROWTH = """
var k c z; varexo e u; parameters alpha beta rho;
alpha = 0.36; beta = 0.96; rho = 0.9;
model;
  1 / c = beta * alpha * exp(z(+1)) * k^(alpha - 1) / c(+1);
  c + k = exp(z) * k(-1)^alpha;
  z = rho * z(-2) + e + u;
end;
initval; k = 0.2; c = 0.4; end;
shocks; var e; stderr 0.01; end;
stoch_simul(order = 2);
"""
CAPITAL = (0.36 * 0.96) ** (1 / 0.64)


@pytest.fixture
def solve(tmp_path):
    def solved(*method, text=GROWTH, **options):
        (tmp_path / "model.mod").write_text(text)
        options["output"] = {"include": ["ergodic"]} | options.get("output", {})
        return macrosweep.solve(str(tmp_path / "model.mod"), *method, **options)

    return solved


def test_a_simulation_takes_innovations_in_their_own_units_even_without_variance(solve):
    path = solve().simulate({"u": [0.1, 0, 0]})
    gap = np.array([0.1, 0.036, 0.09 + 0.36 * 0.036])
    assert path.k.values == pytest.approx(CAPITAL * (1 + gap + gap**2 / 2))


@pytest.mark.parametrize(
    ("shocks", "words"),
    [
        ([0.1], "by name"),
        ({"ee": [1]}, "unknown innovation"),
        ({"e": [1], "u": [1, 2]}, "equally long"),
        ({"e": [np.nan]}, "finite"),
    ],
)
def test_bad_innovations_are_refused(solve, shocks, words):
    with pytest.raises(InputError, match=words):
        solve().simulate(shocks)


def test_responses_are_to_one_standard_deviation_by_default(solve):
    solution = solve("linear")
    assert solution.irf().z.sel(innovation="e")[:3].values == pytest.approx([0.01, 0, 0.009])
    assert solution.irf(-2, periods=1, relative=True).k.values == pytest.approx(np.array([[-0.02], [0]]))
    with pytest.raises(InputError, match="steady state"):
        solution.irf(state=0.2)


def test_decision_rules_name_their_terms(solve):
    rules = solve("third_order").decision_rules().sel(variable="k")
    expected = {
        "k(-1)": 0.36,
        "z(-2)": 0.9 * CAPITAL,
        "k(-1)*e": 0.36,
        "e*e*u": CAPITAL / 2,
        "(risk)": 0,
        "(risk)*e": 0,
    }
    assert rules.sel(term=list(expected)).values == pytest.approx(list(expected.values()), abs=1e-12)


def test_the_covariance_is_exact(solve):
    covariance = solve("linear").covariance()
    assert covariance.sel(variable="z", other="z") == pytest.approx(1e-4 / 0.19)


def test_only_the_variables_asked_for_are_reported(solve):
    every, some = solve().to_dataset(), solve(output={"variables": ["z", "k"]})
    assert some.to_dataset().ergodic.equals(every.ergodic.sel(variable=["z", "k"]))
    assert list(some.simulate({"e": [0.1]})) == ["z", "k"]


def test_a_variable_may_have_the_name_of_a_dimension(solve):
    solution = solve(text="var period; varexo e; model; period = e; end;")
    assert solution.simulate({"e": [1, 2]}).period.values.tolist() == [1, 2]


def test_a_model_too_large_for_its_order_is_refused(solve):
    text = "var x; varexo e; model; x = 0.5 * sin(x(-60)) + e; end;"
    with pytest.raises(InputError, match="the limit is 5,000,000"):
        solve("third_order", text=text)


def test_perturbation_says_that_it_ignores_a_kink(solve):
    with pytest.warns(UserWarning, match="ignores the max"):
        solution = solve(text="var x; varexo e; model; x = max(e, -1); end;")
    assert solution.simulate({"e": [-3]}).x.item() == -3
