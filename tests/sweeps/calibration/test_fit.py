import numpy as np
import pytest

from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Parameter
from macrosweep.sweeps.calibration.scales import ParameterScale
from macrosweep.sweeps.calibration.search import find_roots
from macrosweep.sweeps.evaluate import evaluate, spec_layout
from macrosweep.sweeps.expressions.references import parse_reference
from macrosweep.sweeps.load import load_spec

BRT_TARGETS = {"ergodic.u.mean": 0.0589, "cycle.u.std": 0.1179, "slope.w.z": 0.47}


class Fitted:
    def __init__(self, model, free, targets, rows=None, options=None, **tables):
        calibrate = {"free": free, "targets": targets, **(options or {})}
        self.spec = load_spec(
            {"model": model, "calibrate": calibrate, "output": {"include": ["ergodic"]}} | tables
        )
        self.arrays = evaluate(self.spec, np.arange(self.spec.space.size) if rows is None else rows)
        self.status, self.reason = self.arrays["status"].tolist(), self.arrays["reason"].tolist()

    def __getitem__(self, name):
        return parse_reference(name, spec_layout(self.spec)).evaluate(self.arrays)


def test_the_fit_is_the_closed_form():
    shares = np.array([0.2, 0.33, 0.5])
    targets = {"steady_state.r": 0.02, "steady_state.k": 10}
    fit = Fitted("rbc", ["discount_factor", "depreciation"], targets, grid={"capital_share": shares})
    assert fit.status == [Status.OK] * 3
    assert fit["parameters.discount_factor"] == pytest.approx(1 / 1.02, rel=1e-6)
    assert fit["parameters.depreciation"] == pytest.approx(shares * 10 ** (shares - 1) - 0.02, rel=1e-4)


def test_brt_s_six_columns_are_refitted():
    fit = Fitted(
        "dmp",
        ["vacancy_cost", "benefit", "bargaining_weight"],
        BRT_TARGETS,
        parameters={"cap_filling_rate": False},
        grid={"matching_elasticity": [0.7, 0.3], "ces_sigma": [0.5, 1, 5]},
        simulation={"shocks": "continuous", "detrend": "mean"},
        output={},
    )
    assert fit.status == [Status.OK] * 6
    for index, (name, target) in enumerate(BRT_TARGETS.items()):
        assert fit[name] == pytest.approx(target, rel=1e-5)
        assert fit.arrays["target_gap"][:, index] == pytest.approx(fit[name] / target - 1, abs=1e-14)
    # Their Table 2, which rests on other random draws.
    assert fit["parameters.benefit"] == pytest.approx(
        [0.9716, 0.9777, 0.9815, 0.9243, 0.9302, 0.9328], abs=2e-3
    )
    assert fit["parameters.vacancy_cost"] == pytest.approx(
        [0.0794, 0.061, 0.0507, 0.3848, 0.3493, 0.3367], rel=0.03
    )


def test_a_point_depends_on_neither_its_block_nor_the_stored_statistics():
    sweep = ("dmp", ["vacancy_cost", "benefit"], {"ergodic.u.mean": 0.06, "cycle.u.std": 0.05})
    tables = {
        "grid": {"ces_sigma": [0.5, 1, 2], "separation_rate": [0.03, 0.035]},
        "simulation": {"samples": 4},
    }
    together, alone = Fitted(*sweep, **tables), Fitted(*sweep, rows=[4], **tables, output={})
    assert "cycle" not in together.arrays
    assert alone["cycle.u.std"] == pytest.approx(0.05, rel=1e-5)
    assert alone["parameters.benefit"] == pytest.approx(together["parameters.benefit"][4], rel=1e-9)


def test_the_planner_can_be_calibrated():
    fit = Fitted(
        "dmp", ["vacancy_cost"], {"ergodic.u.mean": 0.15}, grid={"allocation": ["market", "planner"]}
    )
    assert fit["ergodic.u.mean"] == pytest.approx(0.15, rel=1e-5)


def test_a_given_value_is_where_the_search_starts():
    # Capital at rest first rises and then falls with capital's share, so this target has two solutions.
    cases = {"low": {"capital_share": 0.05}, "high": {"capital_share": 0.7}}
    fixed = {"depreciation": 1, "discount_factor": 0.5}
    fit = Fitted("rbc", ["capital_share"], {"steady_state.k": 0.02}, cases=cases, parameters=fixed)
    low, high = shares = fit["parameters.capital_share"]
    assert low < 0.1 and high > 0.6
    assert (shares / 2) ** (1 / (1 - shares)) == pytest.approx(0.02, rel=1e-5)


def test_a_start_without_a_steady_state_is_replaced():
    fit = Fitted("dmp", ["benefit"], {"ergodic.u.std": 0.005}, parameters={"benefit": 1.2})
    assert fit["ergodic.u.std"] == pytest.approx(0.005, rel=1e-5)


def test_an_unreachable_target_gets_its_own_status_and_no_statistics():
    # At full depreciation k = (αβ)^(1/(1 − α)), which is still above the target when α is 0.9.
    grid = {"capital_share": [0.33, 0.9, 2]}
    fit = Fitted("rbc", ["depreciation"], {"steady_state.k": 0.25}, grid=grid)
    assert fit.status == [Status.OK, Status.TARGET_MISSED, Status.INVALID]
    assert "steady_state.k" in fit.reason[1] and "depreciation ran into its bound 1" in fit.reason[1]
    assert np.isnan(fit.arrays["ergodic"][1:]).all() and np.isnan(fit.arrays["steady_state"][1:]).all()
    closest = (0.9 * 0.99) ** 10
    assert fit.arrays["target_gap"][1, 0] == pytest.approx(closest / 0.25 - 1)
    assert fit["parameters.depreciation"][1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("free", "targets", "options", "reason"),
    [
        ("risk_aversion", {"steady_state.k": 20}, {}, "risk_aversion moves none of the targets"),
        ("depreciation", {"steady_state.k": 1}, {"max_iterations": 1}, "calibrate.max_iterations"),
        ("depreciation", {"ergodic.multiplier.skewness": 1}, {}, "ergodic.multiplier.skewness is undefined"),
    ],
)
def test_a_miss_says_why(free, targets, options, reason):
    fit = Fitted("rbc", [free], targets, options=options)
    assert fit.status == [Status.TARGET_MISSED]
    assert reason in fit.reason[0]


def test_a_miss_at_the_edge_of_the_model_names_the_obstacle():
    fit = Fitted(
        "dmp",
        ["steady_unemployment"],
        {"steady_state.u": 0.02},
        parameters={"benefit": 0.5, "shock_sd": 1e-6},
    )
    assert fit.status == [Status.TARGET_MISSED]
    assert "just beyond, steady_unemployment needs a job finding rate of 1" in fit.reason[0]


def test_a_targets_file_is_read_afresh(tmp_path):
    (tmp_path / "s.toml").write_text('model = "rbc"\n[calibrate]\nfree = ["depreciation"]\ntargets = "t.csv"')
    for value in (10, 20):
        (tmp_path / "t.csv").write_text(f"statistic,value\nsteady_state.k,{value}")
        assert load_spec(tmp_path / "s.toml").calibrate.targets == {"steady_state.k": value}


@pytest.mark.parametrize(
    ("free", "targets", "tables", "message"),
    [
        (["benefit"], BRT_TARGETS, {}, "1 free and 3 in targets"),
        (["shock_persistence"], {"cycle.u.autocorrelation": 0.8}, {}, 'shocks = "continuous"'),
        ([], {}, {}, "at least one"),
        (["benfit"], {"ergodic.u.mean": 0.06}, {}, "Did you mean 'benefit'"),
        (["shock_states"], {"ergodic.u.mean": 0.06}, {}, "not continuous"),
        (["benefit"], {"ergodic.u.mena": 0.06}, {}, "calibrate.targets.*Did you mean 'mean'"),
        (["benefit"], {"ergodic.u.mean": "high"}, {}, "must be a number"),
        (["benefit", "benefit"], {"ergodic.u.mean": 0.06, "ergodic.u.std": 0.01}, {}, "benefit twice"),
        (["benefit", "ces_sigma"], {"ergodic.u.mean": 0.06, "Ergodic.U.Mean": 0.07}, {}, "twice"),
        (
            ["benefit"],
            {"ergodic.u.mean": 0.06},
            {"grid": {"benefit": [0.9]}},
            "cannot also vary as grid.benefit",
        ),
        (
            ["vacancy_cost"],
            {"ergodic.u.mean": 0.06},
            {"parameters": {"steady_unemployment": 0.05}},
            "are a pair",
        ),
    ],
)
def test_bad_calibrations(free, targets, tables, message):
    with pytest.raises(InputError, match=message):
        Fitted("dmp", free, targets, **tables)


def test_the_search_finds_planted_roots_around_regions_that_fail():
    rng = np.random.default_rng(0)
    roots, mixing = rng.uniform(-2, 2, (200, 3)), np.eye(3) + rng.uniform(-0.3, 0.3, (200, 3, 3))

    def residuals(rows, x):
        values = np.einsum("bij,bj->bi", mixing[rows], np.expm1(x - roots[rows]))
        return np.where((x > roots[rows] + 0.5).any(axis=1, keepdims=True), np.nan, values)

    start, bound = roots - rng.uniform(0, 2, roots.shape), np.full(3, 10.0)
    found = find_roots(
        residuals, start, residuals(np.arange(200), start), -bound, bound, aim=1e-9, max_steps=50
    )
    assert found.x == pytest.approx(roots, abs=1e-7)


@pytest.mark.parametrize("bounds", ["(0, 1)", "[0, 1]", "[0, inf)", "(0, inf)", "(-inf, 1]", "(-inf, inf)"])
def test_the_search_scale_covers_the_bounds_and_never_leaves_them(bounds):
    parameter = Parameter("x", "", bounds=bounds)
    scale = ParameterScale([parameter])
    assert parameter.contains(scale.from_search(np.linspace(scale.low, scale.high, 99))).all()
    values = np.array([[1e-6], [0.3], [0.999]])
    assert scale.from_search(scale.to_search(values)) == pytest.approx(values)
