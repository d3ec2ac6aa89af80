import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.calibration.descent import Loss, find_minima
from macrosweep.sweeps.load import load_spec
from tests.in_process import swept

# With a cost-push shock u, x = -φ u / (1 + κ φ) and π = u / (1 + κ φ).
# So var π + λ var x is least at φ = κ / λ.
POLICY = """var x pi; varexo u; parameters kappa lambda phi unused;
kappa = 0.3; lambda = 0.1; phi = 1.5; unused = 1;
model(linear); x = x(+1) - (phi*pi - pi(+1)); pi = 0.99*pi(+1) + kappa*x + u; end;
shocks; var u; stderr 0.01; end; stoch_simul(irf=0);"""
LOSS = "ergodic.pi.std^2 + lambda * ergodic.x.std^2"


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "policy.mod").write_text(POLICY)
    return lambda lambdas, **table: swept(
        {
            "model": str(tmp_path / "policy.mod"),
            "grid": {"lambda": lambdas},
            "calibrate": {"free": ["phi"]} | table,
        }
    )


def test_the_gap_to_the_planner_is_least_at_the_hosios_condition():
    elasticities = [0.3, 0.5, 0.7]
    calibrate = {"free": ["bargaining_weight"], "minimise": "welfare.gap_to_planner"}
    spec = {"model": "dmp", "parameters": {"benefit_is_resource": True}, "output": {"include": []}}
    ds = swept(spec | {"grid": {"matching_elasticity": elasticities}, "calibrate": calibrate})
    assert ds.sweep["bargaining_weight"].values == pytest.approx(elasticities, abs=1e-3)
    assert abs(ds.objective).max() < 1e-9 and (ds.on_bound == 0).all()


def test_a_gap_to_the_planner_that_cannot_exist_is_refused_before_solving():
    calibrate = {"free": ["bargaining_weight"], "minimise": "welfare.gap_to_planner"}
    with pytest.raises(InputError, match="Set benefit_is_resource = true"):
        load_spec({"model": "dmp", "calibrate": calibrate})
    for fine in ({"parameters": {"benefit": 0}}, {"grid": {"benefit_is_resource": [True, False]}}):
        assert load_spec({"model": "dmp", "calibrate": calibrate} | fine).calibrate.objective


def test_an_optimum_does_not_depend_on_the_objectives_units():
    calibrate = {"free": ["depreciation"], "minimise": "1e-30 * (steady_state.k - 25)^2"}
    ds = swept({"model": "rbc", "calibrate": calibrate, "output": {"include": []}})
    assert ds.sweep["steady_state.k"].item() == pytest.approx(25, rel=1e-4)


def test_an_objective_that_is_rounding_error_has_no_optimum():
    calibrate = {"free": ["shock_persistence"], "minimise": "ergodic.z.skewness"}
    ds = swept({"model": "dmp", "calibrate": calibrate, "output": {"include": []}})
    assert ds.status == Status.TARGET_MISSED and "does not move" in ds.reason.item()


def test_three_parameters_are_recovered_from_five_moments():
    truth = {"capital_share": 0.28, "shock_persistence": 0.9, "shock_sd": 0.017}
    names = [
        "ergodic.k.mean",
        "ergodic.y.std",
        "ergodic.c.std / ergodic.y.std",
        "ergodic.y.autocorrelation",
        "ergodic.i.mean",
    ]
    made = swept({"model": "rbc", "parameters": truth}).sweep
    calibrate = {
        "free": list(truth),
        "targets": {name: made[name].item() for name in names},
        "weights": [1, 2, 3, 4, 5],
    }
    ds = swept({"model": "rbc", "calibrate": calibrate, "output": {"include": []}})
    assert ds.parameters.sel(parameter=list(truth)).values == pytest.approx(list(truth.values()), rel=1e-5)
    assert ds.loss < 1e-12


def test_weights_give_the_weighted_least_squares_estimate():
    targets, weights = np.array([0.02, 0.06]), np.array([1.0, 5.0])
    names = ["depreciation", "2 * depreciation"]
    calibrate = {
        "free": ["depreciation"],
        "targets": dict(zip(names, targets, strict=True)),
        "weights": {names[1]: 5},
    }
    ds = swept({"model": "rbc", "calibrate": calibrate, "output": {"include": []}})
    slopes = [1, 2] / targets
    best = weights @ slopes / (weights @ slopes**2)
    assert ds.sweep["depreciation"].item() == pytest.approx(best, rel=1e-6)
    assert ds.loss.item() == pytest.approx(weights @ (slopes * best - 1) ** 2)


def test_the_best_rule_is_the_closed_form_or_says_that_it_is_on_a_bound(policy):
    ds = policy([0.02, 0.1, 0.15, 0.28], minimise=LOSS, bounds={"phi": [1.2, 5]})
    assert ds.sweep["phi"].values == pytest.approx([5, 3, 2, 1.2], rel=1e-5)
    assert ds.on_bound.values.ravel().tolist() == [1, 0, 0, -1]
    assert ds.warning.values[0] == "the optimum is on the upper bound of phi, 5"
    assert ds.objective.values == pytest.approx(ds.sweep[LOSS].values)
    most = policy([0.1], maximize=f"-({LOSS})")
    assert most.sweep["phi"].item() == pytest.approx(3, rel=1e-5) and most.objective < 0


def test_an_optimum_at_the_edge_of_determinacy_says_so(policy):
    ds = policy([0.6], minimise=LOSS, bounds={"phi": [0, 5]})
    assert ds.sweep["phi"].item() == pytest.approx(1, abs=1e-3)
    assert ds.on_bound.item() == -1 and "edge of what can be solved" in ds.warning.item()


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({"minimise": "ergodic.pi.std"}, "keeps improving as phi goes to inf"),
        ({"minimise": LOSS, "free": ["phi", "unused"]}, "unused does not move"),
        ({"minimise": LOSS, "max_iterations": 1}, "calibrate.max_iterations"),
    ],
)
def test_what_is_no_optimum_is_not_ok(policy, table, reason):
    ds = policy([0.1], **table)
    assert ds.status == Status.TARGET_MISSED and reason in ds.reason.item()


def test_a_ratio_of_variables_that_are_not_stored_can_be_a_target():
    calibrate = {"free": ["depreciation"], "targets": {"steady_state.i / steady_state.k": 0.07}}
    ds = swept({"model": "rbc", "calibrate": calibrate, "output": {"include": [], "variables": ["y"]}})
    assert ds.sweep["depreciation"].item() == pytest.approx(0.07, rel=1e-5)
    assert macrosweep.solve("rbc", depreciation=0.07).steady_state["y"] == pytest.approx(
        ds.steady_state.item(), rel=1e-5
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "needs one of targets, minimise and maximise"),
        ({"minimise": "ergodic.u.std", "targets": {"ergodic.u.mean": 1}}, "not targets and minimise"),
        ({"minimise": "ergodic.u.std > 0"}, "calibrate.minimise.*expected a number"),
        ({"maximise": "1 + 1"}, "names no statistic"),
        ({"minimise": "ergodic.u.std", "bounds": {"benefit": [0.9, 0.1]}}, "the lower first"),
        ({"minimise": "ergodic.u.std", "bounds": {"benefit": [-1, 0.5]}}, "must lie within"),
        ({"minimise": "ergodic.u.std", "bounds": {"ces_sigma": [1, 2]}}, "is not free"),
        ({"targets": {"ergodic.u.mean": 1, "ergodic.u.std": 1}}, 'add weights = "equal"'),
        ({"targets": {"ergodic.u.mean": 1}, "weights": {"ergodic.u.men": 1}}, "Did you mean"),
        ({"targets": {"ergodic.u.mean": 1}, "weights": [0]}, "weight above 0"),
        ({"targets": {"ergodic.u.mean": 1}, "weights": [-1]}, "greater than or equal to 0"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(InputError, match=message):
        load_spec({"model": "dmp", "calibrate": {"free": ["benefit"]} | table})


@pytest.mark.parametrize("squares", [True, False])
def test_the_descent_follows_curved_valleys_alike_in_any_batch(squares):
    rng = np.random.default_rng(0)
    centres = rng.uniform(-1, 1, (40, 3))

    def minimise(kept):
        def terms(rows, x):
            a, b, c = (x - centres[kept][rows]).T
            residuals = np.column_stack([10 * (b - a**2), a, np.expm1(c + a), 1 + 0 * a])
            return residuals if squares else (residuals**2).sum(axis=1, keepdims=True)

        start = np.zeros((len(kept), 3))
        first = terms(np.arange(len(kept)), start)
        return find_minima(
            Loss(terms, squares), start, first, start - 3, start + 3, tolerance=1e-5, max_steps=50
        )

    found = minimise(np.arange(40))
    assert found.x == pytest.approx(centres, abs=1e-5) and not found.out_of_steps.any()
    assert minimise(np.array([7])).x[0] == pytest.approx(found.x[7], abs=1e-9)


def test_the_descent_agrees_with_scipy_within_bounds():
    from scipy.optimize import lsq_linear

    rng = np.random.default_rng(1)
    matrices, aims, start = rng.normal(size=(30, 6, 4)), 3 * rng.normal(size=(30, 6)), np.zeros((30, 4))
    loss = Loss(lambda rows, x: np.einsum("bij,bj->bi", matrices[rows], x) - aims[rows], True)
    found = find_minima(loss, start, -aims, start - 1, start + 1, tolerance=1e-6, max_steps=50)
    exact = [lsq_linear(a, b, (-1, 1), method="bvls").x for a, b in zip(matrices, aims, strict=True)]
    assert found.x == pytest.approx(np.array(exact), abs=1e-5)
