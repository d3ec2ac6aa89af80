"""Settings as axes, and parameters as formulas: each point equals the plain solve that it stands for."""

import numpy as np
import pytest

import macrosweep
from macrosweep.errors import InputError
from macrosweep.schema import Status
from macrosweep.sweeps.load import load_spec
from tests.in_process import swept
from tests.sweeps.history.test_reuse import plan_for

QUICK = {"samples": 3, "periods": 80}


def test_each_setting_reaches_its_points():
    grid = {
        "simulation": {"seed": [0, 5]},
        "depreciation": [0.02, 0.05],
        "Detrend": ["hp", "none"],
        "nodes": [9],
    }
    cases = {"usual": {}, "stiff": {"hp_lambda": 1e5}}
    spec = {"model": "rbc", "grid": grid, "cases": cases, "simulation": QUICK}
    ds = swept(spec)
    assert ds.status.dims == ("case", "seed", "depreciation", "detrend", "solver_nodes")
    assert "units" not in ds.cycle.attrs and load_spec(load_spec(spec).to_dict()) == load_spec(spec)
    for case, seed, detrend in (("usual", 5, "hp"), ("stiff", 0, "hp"), ("stiff", 5, "none")):
        simulation = QUICK | cases[case] | {"seed": seed, "detrend": detrend}
        alone = macrosweep.solve("rbc", depreciation=0.05, simulation=simulation, solver={"nodes": 9})
        at = {"case": case, "seed": seed, "detrend": detrend, "depreciation": 0.05, "solver_nodes": 9}
        np.testing.assert_allclose(ds.cycle.sel(at), alone.to_dataset().cycle, atol=1e-9)


def test_a_calibration_uses_each_point_s_settings():
    calibrate = {"free": ["shock_sd"], "targets": {"cycle.y.std": 0.02}}
    ds = swept(
        {"model": "rbc", "grid": {"hp_lambda": [100, 1600]}, "calibrate": calibrate, "simulation": QUICK}
    )
    assert ds.sweep["cycle.y.std"].values == pytest.approx(0.02, rel=1e-5)
    assert ds.sweep.check("decreasing(shock_sd, hp_lambda)")


def test_a_parameter_keeps_its_name_beside_a_setting(tmp_path):
    text = "var y; varexo e; parameters seed; seed = 0.5; model; y = seed*y(-1) + e; end;"
    (tmp_path / "m.mod").write_text(text + "shocks; var e = 1; end;")
    grid = {"seed": [0.0, 0.6], "simulation.seed": [1, 2]}
    ds = swept({"model": str(tmp_path / "m.mod"), "grid": grid, "output": {"include": ["ergodic"]}})
    assert ds.sweep["ergodic.y.std"].sel(simulation_seed=2).values == pytest.approx([1, 1.25])


def test_formulas_follow_axes_defaults_and_each_other():
    formulas = {"shock_sd": "depreciation / 4", "depreciation": "capital_share * (1 - discount_factor) * 10"}
    ds = swept(
        {"model": "rbc", "parameters": formulas, "grid": {"capital_share": [0.2, 0.4]}, "simulation": QUICK}
    )
    assert ds.sweep["shock_sd"].values == pytest.approx([0.005, 0.01])
    plain = macrosweep.solve("rbc", capital_share=0.4, depreciation=0.04)
    assert ds.sweep["steady_state.k"][1] == pytest.approx(plain.steady_state["k"])
    assert macrosweep.solve("rbc", capital_share=0.4, **formulas).steady_state == pytest.approx(
        plain.steady_state
    )


def test_a_formula_follows_a_fitted_parameter_and_may_leave_its_bounds():
    calibrate = {"free": ["capital_share"], "targets": {"steady_state.i / steady_state.k": 0.03}}
    spec = {"model": "rbc", "parameters": {"depreciation": "capital_share / 10"}, "output": {"include": []}}
    assert swept(spec | {"calibrate": calibrate}).sweep["capital_share"] == pytest.approx(0.3, rel=1e-5)
    spec |= {
        "parameters": {"depreciation": "sqrt(capital_share - 0.3) * 2"},
        "grid": {"capital_share": [0.2, 0.31, 0.9]},
    }
    assert swept(spec).status.values.tolist() == [Status.INVALID, Status.OK, Status.INVALID]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"grid": {"seed": [0, 1]}, "simulation": {"seed": 3}}, "given twice, as simulation.seed"),
        ({"grid": {"seed": [0], "simulation.seed": [1]}}, "gives seed twice"),
        ({"grid": {"seed": [0, 0.5]}}, "whole number"),
        ({"grid": {"hp_lambda": [0, 1]}}, "grid.hp_lambda: must lie in"),
        ({"grid": {"hp_lamda": [1]}}, "Did you mean 'hp_lambda'"),
        ({"grid": {"detrend": ["hp", "bk"]}}, "cannot be 'bk'"),
        ({"grid": {"samples": [1, 10**4], "periods": [100, 10**4]}}, "over the limit"),
        ({"parameters": {"benefit": "ces_sigma", "ces_sigma": "benefit"}}, "go in a circle"),
        ({"parameters": {"benefit": "benfit / 2"}}, "Did you mean 'benefit'"),
        ({"parameters": {"benefit": "vacancy_cost"}}, "derives from other parameters"),
        (
            {"parameters": {"benefit": "bargaining_weight", "bargaining_weight": "hosios"}},
            "which is 'hosios'",
        ),
        ({"parameters": {"benefit": "ergodic.u.mean"}}, "no formula of other parameters"),
        ({"parameters": {"benefit": "ces_sigma"}, "grid": {"benefit": [0.5]}}, "given twice"),
    ],
)
def test_mistakes(tables, message):
    with pytest.raises(InputError, match=message):
        load_spec({"model": "dmp"} | tables)


def test_points_are_reused_only_where_settings_and_formulas_agree(tmp_path):
    def spec(grid, formula="capital_share / 10", **simulation):
        tables = {"parameters": {"depreciation": formula}, "simulation": QUICK | simulation}
        return {"model": "rbc", "grid": {"capital_share": [0.3, 0.4]} | grid} | tables

    def unsolved(spec):
        return plan_for(spec, tmp_path)[0]

    macrosweep.run(spec({"seed": [0, 4]}), tmp_path, prefect=False, workers=1, quiet=True)
    assert unsolved(spec({"seed": [4, 5, 0]})) == 2
    assert unsolved(spec({})) == 0
    assert unsolved(spec({}, seed=1)) == 2
    assert unsolved(spec({"seed": [0], "hp_lambda": [100]})) == 2
    assert unsolved(spec({"seed": [0], "detrend": ["hp", "mean"]})) == 2
    assert unsolved(spec({"seed": [0, 4]}, "capital_share / 11")) == 4
