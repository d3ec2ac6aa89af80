import openpyxl
import pandas as pd
import pytest

from macrosweep.errors import InputError
from tests.solved_sweeps import ODD_NAMES, solved_sweep, sweep_folder


@pytest.fixture
def grid(tmp_path_factory):
    return solved_sweep("grid", tmp_path_factory)


def test_the_calibration_gives_each_parameter_as_it_was_used(grid):
    table = grid.sweep.calibration()
    assert table.loc["benefit"].tolist() == ["Benefit", "b", "varied", (0.8, 0.92)]
    assert table.loc["matching", ["source", "value"]].tolist() == ["default", "ces"]
    assert table.loc["cap_filling_rate", "value"] is True
    assert "shock_values" not in table.index
    point = grid.sweep.calibration("vacancy_cost", "benefit", at={"benefit": 0.9, "ces_sigma": 2})
    cost = grid.parameters.sel(benefit=0.9, ces_sigma=2, parameter="vacancy_cost").item()
    assert point[["source", "value"]].to_numpy().tolist() == [["implied", cost], ["set", 0.9]]


def test_a_fitted_parameter_and_its_target(tmp_path, tmp_path_factory):
    sweep = solved_sweep("one_point", tmp_path_factory).sweep
    rate = 0.33 * 25 ** (0.33 - 1) - (1 / 0.99 - 1)
    text = sweep.export(tmp_path / "a.tex", table="calibration", digits=2).read_text()
    assert rf"Depreciation & $\delta$ & {rate:.2g} & fitted \\" in text
    assert sweep.moments().loc["steady_state.k"].tolist() == [True, 25, pytest.approx(25, rel=1e-3)]
    data = {"steady_state.k": 25, "K/Y: steady_state.k / steady_state.y": 8}
    lines = sweep.export(tmp_path / "b.tex", data=data, digits=3).read_text().splitlines()
    assert rf"K/Y & 8.00 & {25**0.67:.2f} \\" in lines
    assert [r"$^\dagger$ &" in line for line in lines].count(True) == 1


def test_the_model_stands_beside_the_data_for_each_value_of_an_axis(
    grid, tmp_path, command, tmp_path_factory
):
    (tmp_path / "us.csv").write_text("statistic,value\ncycle.u.std,0.19\n")
    folder, out = sweep_folder("grid", tmp_path_factory), tmp_path / "a.csv"
    done = command("export", folder, out, "--data", tmp_path / "us.csv", "--across", "benefit")
    assert done.exit_code == 0, done.output
    (row,) = pd.read_csv(out).to_dict("records")
    std = grid.cycle.sel(variable="u", moment="std", ces_sigma=1)
    assert (row["data"], row["0.9"], row["ces_sigma"]) == (0.19, pytest.approx(std.sel(benefit=0.9)), 1)
    assert pd.isna(row["1.05"])


def test_named_cases_head_the_columns_and_stay_text(tmp_path, tmp_path_factory):
    sweep = solved_sweep("cases_by_words", tmp_path_factory).sweep
    book = openpyxl.load_workbook(sweep.export(tmp_path / "a.xlsx", "capital_share", table="calibration"))
    head, row = book["calibration"].rows
    assert [(cell.value, cell.data_type) for cell in head[4:]] == [(name, "s") for name in ODD_NAMES]
    assert [cell.value for cell in row[4:]] == [0.3, 0.36, 1.5]


@pytest.mark.parametrize(
    ("name", "columns", "options", "message"),
    [
        ("a.tex", [], {"table": "moments"}, "no targets"),
        ("a.tex", [], {"table": "calibraton"}, "Did you mean 'calibration'"),
        ("a.tex", ["benfit"], {"table": "calibration"}, "Did you mean 'benefit'"),
        ("a.tex", [], {"data": {"cycle.x.std": 1}}, "no variable 'x'"),
        ("a.nc", [], {"table": "calibration"}, "needs a .tex, .csv or .xlsx"),
    ],
)
def test_mistakes_are_named(grid, name, columns, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        grid.sweep.export(tmp_path / name, *columns, **options)
