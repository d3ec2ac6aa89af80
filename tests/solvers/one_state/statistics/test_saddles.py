import numpy as np
import pytest
from pytest import approx

from tests.calibrations import DEEP_RECESSIONS, solve_many, solved


def test_proposition_4_holds_under_log_utility():
    rng = np.random.default_rng(0)
    ranges = {
        "discount_factor": (0.9, 0.995),
        "capital_share": (0.2, 0.5),
        "depreciation": (0.01, 0.9),
        "shock_persistence": (0.1, 0.95),
        "shock_sd": (0.002, 0.02),
    }
    found = solve_many("rbc", {name: rng.uniform(*ends, 200) for name, ends in ranges.items()}, ("saddles",))
    conditional, foreseen = (
        found[f"{kind}_steady_state"][..., :2] for kind in ("conditional", "perfect_foresight")
    )
    assert (np.diff([conditional[:, 0], foreseen[:, 0], foreseen[:, 1], conditional[:, 1]], axis=0) > 0).all()
    assert (found["saddle_ordering"] == 1).all()


def test_the_ordering_collapses_under_full_depreciation_and_can_fail_with_low_risk_aversion():
    ds = solved("rbc", "saddles", depreciation=1).to_dataset().sel(variable=["k", "c"])
    assert ds.conditional_steady_state.values == approx(ds.perfect_foresight_steady_state.values, rel=1e-8)
    assert ds.saddle_ordering == 0
    assert ds.saddle_slope.sel(variable="c").values == approx((1 - 0.33 * 0.99) / 0.99, rel=1e-6)
    assert ds.saddle_slope_ratio.sel(variable="c") == approx(1, rel=1e-6)
    assert solved("rbc", "saddles", risk_aversion=0.02).to_dataset().saddle_ordering == 0


@pytest.mark.parametrize(
    ("model", "state", "periods"), [("rbc", "k", 900), ("dmp", "u", 4000), ("dmp_lee", "u", 3000)]
)
def test_paths_converge_from_both_sides_and_transversality_holds(model, state, periods):
    ds = solved(model, "saddles", output={"saddle_periods": periods}).to_dataset()
    gap = ds.saddle_path.sel(variable=state) - ds.conditional_steady_state.sel(variable=state)
    assert (gap.sel(side="below", period=0) < 0).all() and (gap.sel(side="above", period=0) > 0).all()
    assert abs(gap.isel(period=-1)).max() < 1e-8
    assert (ds.transversality > 0).all()
    assert (ds.transversality.isel(period=-1) < 2e-3 * ds.transversality.isel(period=0)).all()


def test_nullclines_are_the_resource_constraint_and_the_beveridge_curve():
    rbc = solved("rbc", "saddles").to_dataset()
    k = rbc.policy_state
    assert rbc.nullcline.sel(variable="c").values == approx((rbc.shock_level * k**0.33 - 0.025 * k).values)
    dmp = solved("dmp_lee", "saddles").to_dataset().sel(shock=2)
    u, v = dmp.policy_state.values, dmp.nullcline.sel(variable="v").values
    assert 0.291 * u**0.6353 * v ** (1 - 0.6353) == approx(0.0283 * (1 - u))


def test_there_is_no_conditional_steady_state_while_nobody_hires():
    resting = (
        solved("dmp", "saddles", **DEEP_RECESSIONS).to_dataset().conditional_steady_state.sel(variable="u")
    )
    assert resting.isnull().values.tolist() == [True, True, False, False, False, False, False]
