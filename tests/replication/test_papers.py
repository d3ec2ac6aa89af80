import numpy as np
import pytest
from pytest import approx

import macrosweep
from macrosweep.replication import bprt, brt, brt_figures


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_table_3_at_the_printed_parameters(command, tmp_path):
    result = command("replicate", "brt", "--no-prefect", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "published" in result.stdout
    assert [is_png(path) for path in tmp_path.glob("figure-*.png")] == [True] * 3
    ours = brt.moments(macrosweep.open_sweep(tmp_path).load())
    for name, tolerance in {
        "skewness of f": 0.06,
        "skewness of u": 0.06,
        "excess kurtosis of f": 0.3,
        "excess kurtosis of u": 0.3,
    }.items():
        assert ours[name].sel(cap_filling_rate=False).values == approx(brt.TABLE_3[name], abs=tolerance)
    capped = ours["skewness of u"].sel(cap_filling_rate=True).values
    assert capped[3:] == approx(brt.TABLE_3["skewness of u"][3:], abs=0.06)
    assert (capped[1:3] > 3).all()


def test_the_responses_of_figures_2_and_3():
    calibrations = [brt.printed_parameters(position) for position in range(6)]
    peaks, impacts, later = np.array([*brt_figures.responses(calibrations, 100).readings().values()])
    assert peaks == approx(brt.FIGURES["peak of u"], rel=0.1)
    assert (np.sign(impacts) == np.sign(brt.FIGURES["real rate on impact"])).all()
    for falling in (peaks, later, -impacts[:5]):
        assert (np.delete(np.diff(falling), 2) < 0).all()
    assert later == approx(brt.FIGURES["peak of the real rate"], rel=0.1)


def test_refitting_recovers_table_2(command, tmp_path):
    result = command("replicate", "brt", "--refit", "--samples", 200, "--no-prefect", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "Table 2" in result.stdout
    ds = macrosweep.open_sweep(tmp_path).load()
    assert np.abs(ds.target_gap).max() < 1e-3
    for name, fitted in brt.fitted(ds).items():
        assert fitted.values.ravel() == approx(brt.TABLE_2[name], rel=0.04), name


def test_lees_figures(command, tmp_path):
    result = command("replicate", "lee", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "27.650044" in result.stdout
    assert [is_png(path) for path in tmp_path.glob("*.png")] == [True] * 3


@pytest.mark.parametrize("words", [("brt", "--samples", "0"), ("lee", "--out", "s3://bucket/figures")])
def test_bad_options_exit_2(command, words):
    assert command("replicate", *words).exit_code == 2


def test_table_2b_of_search_with_capital(command):
    rows = bprt.table(300)
    assert [ours for _, _, ours, _ in rows] == approx([published for _, published, _, _ in rows], rel=0.06)
    result = command("replicate", "bprt", "--samples", "2")
    assert result.exit_code == 0 and "21.14" in result.stdout
