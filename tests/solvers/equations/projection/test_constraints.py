import numpy as np
import pytest
from scipy.stats import norm

import macrosweep
from macrosweep.schema import Standard
from tests.solvers.equations.projection.files import IRREVERSIBLE, moment, solve

FLOOR = 0.975 * 0.1 * (0.33 / (1 / 0.96 - 0.9)) ** (1 / 0.67)
WAYS = {
    "min": "0 = min(mu, i - 0.975*STEADY_STATE(i));",
    "max": f"i = max({FLOOR}, i - mu);",
    "abs": f"mu + i - {FLOOR} = abs(i - {FLOOR} - mu);",
    "mcp": f"[mcp = 'i > {FLOOR}'] mu = 0;",
}


@pytest.fixture(scope="module")
def on_a_chain():
    calibration = {
        "discount_factor": 0.96,
        "depreciation": 0.1,
        "risk_aversion": 2,
        "investment_floor": 0.975,
    }
    shock = {"shock_persistence": 0.9, "shock_sd": 0.013, "shock_states": 41, "shock_scale": "log"}
    return macrosweep.solve("rbc", output={"include": ["ergodic"]}, **calibration, **shock)


@pytest.mark.parametrize("way", WAYS)
def test_irreversible_investment_agrees_with_the_model_on_a_fine_chain(tmp_path, on_a_chain, way):
    solution = solve(tmp_path, IRREVERSIBLE.format(WAYS[way]))
    for name in ("k", "c", "i"):
        assert moment(solution, name, "mean") == pytest.approx(moment(on_a_chain, name, "mean"), rel=0.005)
        assert moment(solution, name, "std") == pytest.approx(moment(on_a_chain, name, "std"), rel=0.02)
    share = on_a_chain.arrays["binding_share"].item()
    assert solution.arrays["binding_share"].item() == pytest.approx(share, abs=0.04)
    path = solution.simulate({"e": [-0.04, 0, 0.08]})
    assert path.i.values[:2] == pytest.approx(FLOOR, rel=1e-7)
    assert path.mu.values[0] > 0.01 and abs(path.mu.values[2]) < 1e-8


def test_an_option_is_priced_as_the_normal_distribution_says(tmp_path):
    text = """var x payoff price; varexo e; model; x = 1 + 0.5*(x(-1) - 1) + e;
    [name = 'floor'] payoff = max(x, 0.99); price = payoff(+1); end;
    initval; x = 1; payoff = 1; price = 1; end; shocks; var e; stderr 0.01; end;"""
    solution = solve(tmp_path, text)
    path = solution.simulate({"e": [-0.02, 0, 0.02]})
    above = (1 + 0.5 * (path.x.values - 1) - 0.99) / 0.01
    assert path.price.values == pytest.approx(
        0.99 + 0.01 * (above * norm.cdf(above) + norm.pdf(above)), abs=1e-4
    )
    shares = solution.to_dataset().binding_share
    assert "floor" in shares.constraint.item()
    assert shares.item() == pytest.approx(norm.cdf(-np.sqrt(0.75)), abs=0.015)


def test_a_constraint_that_binds_in_the_steady_state(tmp_path):
    text = """var c b mu y; varexo e; model; y = 0.8*y(-1) + e; c + 1.02*b(-1) = exp(y) + b;
    1/c = 0.96*1.02/c(+1) + mu; 0 = min(mu, 1 - b); end;
    initval; b = 1; c = 0.98; mu = 0.02; end; shocks; var e; stderr 0.04; end;"""
    solution = solve(tmp_path, text)
    path = solution.simulate({"e": [0, 0.1, 0.1, -0.2]})
    assert solution.arrays["judged_by"] == Standard.MEAN_ERROR
    assert 0.6 < solution.arrays["binding_share"].item() < 0.95
    assert (path.b <= 1 + 1e-9).all() and (path.mu >= -1e-9).all()
    assert path.b.values[2] < 0.99 and abs(path.mu.values[2]) < 1e-9


def test_a_lower_bound_on_interest_deepens_a_recession(tmp_path):
    text = """var y p r d g; varexo e_d e_g; parameters bound; bound = 1; model;
    1/y = 0.99*exp(d)*r/y(+1)/p(+1);
    100*(p - 1.005)*p = 1 - 6 + 5*y*exp(g) + 0.99*100*(p(+1) - 1.005)*p(+1);
    r = max(bound, 1.005/0.99*(p/1.005)^2); d = 0.6*d(-1) + e_d; g = 0.5*g(-1) + e_g; end;
    initval; y = 1; p = 1.005; r = 1.015; end; shocks; var e_d; stderr 0.012; var e_g; stderr 0.005; end;"""
    bounded, free = (solve(tmp_path, text, bound=bound) for bound in (1.0, 0.5))
    assert 0.002 < bounded.arrays["binding_share"].item() < 0.1
    assert free.arrays["binding_share"].item() == 0
    slumps = [each.simulate({"e_d": [0.045]}) for each in (bounded, free)]
    assert slumps[0].r.item() == 1 > slumps[1].r.item()
    assert slumps[0].y < slumps[1].y - 0.002


def test_a_steady_state_beyond_an_mcp_bound_is_refused(tmp_path):
    solution = solve(tmp_path, IRREVERSIBLE.format("[mcp = 'i > 0.4'] mu = 0;"))
    assert solution.status == "invalid" and "steady state of i is beyond its bound" in solution.reason
