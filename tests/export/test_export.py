import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from pyarrow import parquet

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.export import tables
from macrosweep.export.formats import spreadsheet_text, stata_names
from tests.known_sweeps import failing, known_sweep
from tests.solved_sweeps import KINDS, ODD_NAMES, solved_sweep, sweep_folder

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = "steady_state.y"
READERS = {
    "csv": lambda path: pd.read_csv(path, engine="pyarrow"),
    "parquet": pd.read_parquet,
    "dta": lambda path: pd.read_stata(path).rename(columns={"steady_state_c": "steady_state.c"}),
}


def small():
    grid = {"a": [-1.0, 2.0], "b": [10.0, 30.0]}
    return known_sweep(grid, y=lambda p: p.a / p.b, status=failing(lambda p: p.a * p.b == 60))


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_reads_back_to_the_last_digit(kind, tmp_path, tmp_path_factory):
    ds = solved_sweep(kind, tmp_path_factory)
    for suffix, read in READERS.items():
        frame = read(ds.sweep.export(tmp_path / f"out.{suffix}"))
        np.testing.assert_array_equal(frame["steady_state.c"], ds.sweep["steady_state.c"].values.ravel())
        assert frame.status.value_counts().to_dict() == ds.sweep.counts()
    with xr.open_dataset(ds.sweep.export(tmp_path / "out.nc"), engine="h5netcdf") as back:
        xr.testing.assert_equal(back.drop_vars("reason"), ds.drop_vars("reason"))
        assert back.reason.values.tolist() == ds.reason.values.tolist()
        assert back.sweep.check("steady_state.c > 0") == ds.sweep.check("steady_state.c > 0")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("options", [{"solved": True}, {"long": "steady_state"}])
def test_slabs_join_up(suffix, options, tmp_path, monkeypatch):
    ds = small().isel(a=[1, 0], b=[1, 0])
    whole = READERS[suffix](ds.sweep.export(tmp_path / f"whole.{suffix}", **options))
    monkeypatch.setattr(tables, "CELLS_PER_SLAB", 1)
    pd.testing.assert_frame_equal(
        READERS[suffix](ds.sweep.export(tmp_path / f"parts.{suffix}", **options)), whole
    )


def test_a_stacked_grid_goes_to_netcdf(tmp_path):
    with xr.open_dataset(small().stack(cell=["a", "b"]).sweep.export(tmp_path / "a.nc")) as back:
        pd.testing.assert_frame_equal(back.sweep.table(Y), small().sweep.table(Y))


def test_meanings_and_units_travel(tmp_path, tmp_path_factory):
    ds = solved_sweep("grid", tmp_path_factory)
    field = parquet.read_schema(ds.sweep.export(tmp_path / "a.parquet", "ergodic.u.mean")).field(
        "ergodic.u.mean"
    )
    assert field.metadata[b"units"] == b"share of workers"
    with pd.read_stata(ds.sweep.export(tmp_path / "a.dta", "ergodic.u.mean"), iterator=True) as reader:
        assert reader.variable_labels()["ergodic_u_mean"].endswith("unemployment rate [share of workers]")


def test_csv_holds_no_formulas(tmp_path, tmp_path_factory):
    ds = solved_sweep("cases_by_words", tmp_path_factory)
    frame = pd.read_csv(ds.sweep.export(tmp_path / "a.csv", "@k: -steady_state.k"))
    assert frame["case"].unique().tolist() == ["'=1+1", *ODD_NAMES[1:]]
    assert frame["'@k"][0] < 0
    assert [spreadsheet_text(text) for text in ("-0.5", "-1+2", " +x", "a=b")] == [
        "-0.5",
        "'-1+2",
        "' +x",
        "a=b",
    ]


def test_a_workbook_holds_numbers_as_numbers_and_text_as_text(tmp_path, tmp_path_factory):
    ds = solved_sweep("cases_by_words", tmp_path_factory)
    path = ds.sweep.export(tmp_path / "a.xlsx", "=k: steady_state.k")
    frame = pd.read_excel(path)
    assert frame["case"].unique().tolist() == ODD_NAMES
    np.testing.assert_allclose(frame["=k"], ds.sweep["steady_state.k"].values.ravel(), rtol=1e-15)
    assert {cell.data_type for row in openpyxl.load_workbook(path).active.rows for cell in row} == {"s", "n"}


def test_a_warning_is_a_column_only_if_a_point_has_one():
    ds = small()
    ds["warning"] = xr.full_like(ds.reason, "", dtype=object)
    assert list(ds.sweep.table(Y))[-1] == "reason"
    ds["warning"][0, 1] = "mind the chain"
    assert ds.sweep.table(Y).warning.tolist() == ["", "mind the chain", "", ""]


def test_stata_keeps_greek_names(tmp_path):
    assert {"σ_u", "μ2"} <= set(
        pd.read_stata(small().sweep.export(tmp_path / "a.dta", f"σ.u: {Y}", f"µ²: {Y}"))
    )


def test_stata_names_are_valid_and_distinct():
    long = [f"correlation.employment_wedge.{name}" for name in ("vacancy_wedge", "vacancy_wedge_two")]
    names = stata_names(["in", "5 %", "σ", "a.b", "a_b", *long])
    assert names[:5] == ["in_", "v_5", "σ", "a_b", "a_b_2"]
    assert len(set(names)) == 7 and max(map(len, names)) <= 32


def test_a_latex_table(tmp_path):
    lines = small().sweep.export(tmp_path / "a.tex", f"y_%: {Y}", digits=2).read_text().splitlines()
    assert lines[3:9] == [
        r"$a$ & $b$ & y\_\% \\",
        r"\midrule",
        r"$-1$ & 10 & $-0.10$ \\",
        r"$-1$ & 30 & $-0.03$ \\",
        r"2 & 10 & 0.20 \\",
        r"2 & 30 & -- \\",
    ]
    assert "not solved (1 not converged)" in lines[10]


def test_a_latex_table_with_an_axis_across(tmp_path):
    text = (
        small().sweep.export(tmp_path / "a.tex", f"y: {Y}", "log: log(a)", across="b", digits=2).read_text()
    )
    for row in (r"$a$ &  & 10 & 30 \\", r"$-1$ & log & n/a & n/a \\", r"2 & y & 0.20 & -- \\"):
        assert row in text.splitlines()


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler"
)
def test_latex_prints_names_as_they_stand(tmp_path, tmp_path_factory):
    cases, sobol = (solved_sweep(kind, tmp_path_factory).sweep for kind in ("cases_by_words", "sobol"))
    cases.export(tmp_path / "a.tex", "ergodic.k.mean", "euler_error", caption="100% #1 ~ `x` |y|")
    cases.export(tmp_path / "b.tex", "ergodic.k.mean", across="case")
    sobol.export(tmp_path / "c.tex", "ergodic.k.mean", caption="Long")
    cases.export(tmp_path / "d.tex", table="calibration")
    own = {"labels": {"k": r"$\hat k_t$"}, "latex": True, "caption": r"\emph{Data}"}
    cases.export(tmp_path / "e.tex", data={"ergodic.k.mean": -1e-7}, **own)
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        r"\input{a}\input{b}\input{c}\input{d}\input{e}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "main"], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    printed = subprocess.check_output(["pdftotext", "main.pdf", "-"], cwd=tmp_path, text=True)
    assert ODD_NAMES[2] in printed and "100% #1" in printed


@pytest.mark.parametrize(
    ("name", "columns", "options", "message"),
    [
        ("a.ods", [], {}, "must end in one of"),
        ("a.csv", ["steady_state.x"], {}, "no variable 'x'"),
        ("a.csv", [], {"across": "a"}, "need a .tex file"),
        ("a.csv", [], {"at": {"a": 5}}, "no value 5"),
        ("a.nc", [Y], {}, "whole arrays"),
        ("a.tex", [], {}, "needs its columns named"),
        ("a.tex", [f"c{each}: {Y}" for each in range(31)], {}, "at most 2,000 rows and 30 columns"),
    ],
)
def test_a_mistake_leaves_the_old_file(name, columns, options, message, tmp_path):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=message):
        small().sweep.export(tmp_path / name, *columns, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_places_that_cannot_be_written(tmp_path, tmp_path_factory):
    (tmp_path / "file").touch()
    with pytest.raises(MacrosweepError, match="Cannot write"):
        small().sweep.export(tmp_path / "file" / "a.csv")
    with pytest.raises(InputError, match="inside a run"):
        small().sweep.export(next(sweep_folder("grid", tmp_path_factory).glob("*.zarr")) / "a.csv")
