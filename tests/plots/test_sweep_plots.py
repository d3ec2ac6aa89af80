import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot as plt

import macrosweep.accessor  # noqa: F401
from macrosweep.errors import InputError
from macrosweep.plots.marks import STATUS_MARKS
from macrosweep.schema import Status
from tests.known_sweeps import failing, known_sweep
from tests.solved_sweeps import ODD_NAMES, solved_sweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = "steady_state.y"
GRID = {"a": [3.0, 1.0, 2.0], "b": [1.0, 10.0, 100.0, 1000.0], "c": [0.0, 5.0]}


@pytest.fixture(autouse=True)
def headless():
    mpl.use("agg")
    yield
    plt.close("all")


def cube():
    broken = failing(lambda p: (p.a == 2) & (p.b == 10) & (p.c == 5))
    return known_sweep(GRID, y=lambda p: p.a * p.b + p.c, status=broken, defaults={"c": 4.0})


def texts(figure):
    figure.draw_without_rendering()
    return {text.get_text().strip() for text in figure.findobj(mpl.text.Text)}


def test_lines_break_at_a_failed_point_and_mark_it():
    before = dict(mpl.rcParams)
    figure = cube().sweep.plot_lines(Y, "a", "b")
    panel = figure.axes[0]
    np.testing.assert_array_equal(panel.lines[1].get_xydata(), [[1, 15], [2, np.nan], [3, 35]])
    assert panel.collections[0].get_offsets()[:, 0].tolist() == [2]
    assert {"not converged (1)", "at c=5", "steady-state y [unit-free]", "1000"} <= texts(figure)
    assert dict(mpl.rcParams) == before


def test_a_heat_map_puts_each_value_in_its_cell():
    panel = cube().sweep.plot_heatmap(Y, "a", "b", at={"c": 5}, contours=[500]).axes[0]
    expected = np.outer(GRID["b"], [1, 2, 3]) + 5
    expected[1, 1] = np.nan
    np.testing.assert_array_equal(panel.collections[0].get_array().filled(np.nan), expected)
    assert panel.collections[-1].get_offsets().tolist() == [[2, 10]]
    assert (panel.get_xscale(), panel.get_yscale()) == ("linear", "log")


def test_a_status_map_shows_a_failure_on_a_hidden_axis():
    figure = cube().sweep.plot_status("a", "b")
    colors = figure.axes[0].collections[0].get_array()
    failed = (colors == mpl.colors.to_rgba(STATUS_MARKS[Status.NOT_CONVERGED][0])).all(axis=-1)
    assert np.argwhere(failed).tolist() == [[1, 1]]
    assert {"ok (23)", "not converged (1)"} <= texts(figure)


def test_a_one_at_a_time_parameter_is_drawn_through_the_baseline():
    design = {"kind": "one_at_a_time", "baseline": {"a": 2.0, "b": 5.0}}
    ds = known_sweep(
        cases={"a": [2.0, 1.0, 3.0, 2.0], "b": [5.0, 5.0, 5.0, 9.0]}, design=design, y=lambda p: p.a * p.b
    )
    (line,) = ds.sweep.plot_lines(Y, "a").axes[0].lines
    assert line.get_xydata().tolist() == [[1, 5], [2, 10], [3, 15]] and line.get_linestyle() == "-"


@pytest.mark.parametrize("plot", ["plot_lines", "plot_heatmap"])
def test_a_sweep_with_nothing_solved_or_no_axes_still_draws(plot):
    lost = known_sweep(GRID, y=lambda p: 1, status=failing(lambda p: p.a > 0, Status.PENDING))
    assert any(text.startswith("pending (") for text in texts(getattr(lost.sweep, plot)(Y)))
    assert "the only point" in texts(getattr(known_sweep(y=lambda p: 1).sweep, plot)(Y))


def test_names_are_not_read_as_mathtext(tmp_path_factory):
    ds = solved_sweep("cases_by_words", tmp_path_factory)
    drawn = texts(ds.sweep.plot_policy("c", hue="case"))
    assert f"{ODD_NAMES[2]} (invalid)" in drawn and any(r"\$x^\$" in text for text in drawn)


def test_policies_and_responses_are_the_stored_ones(tmp_path_factory):
    ds = solved_sweep("grid", tmp_path_factory)
    point = ds.sel(benefit=0.9, ces_sigma=2)
    panel = ds.sweep.plot_policy("theta", at={"benefit": 0.9, "ces_sigma": 2}).axes[0]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in panel.lines], point.policy.sel(variable="theta")
    )
    np.testing.assert_array_equal(panel.lines[0].get_xdata(), point.policy_state)
    assert "share of workers" in panel.get_xlabel() and "vacancies per searcher" in panel.get_ylabel()

    figure = ds.sweep.plot_irf(["u", "v"], hue="benefit", at={"ces_sigma": 2})
    (line,) = [line for line in figure.axes[1].lines if line.get_label().strip() == "0.9"]
    np.testing.assert_array_equal(line.get_ydata(), point.irf.sel(variable="v"))
    assert {"1.05 (no steady state)", "time since the shock [months]"} <= texts(figure)


def test_mistakes_are_named_and_leave_no_figure():
    for draw, message in [
        (lambda sweep: sweep.plot_irf(), 'Add "irf" to `include`'),
        (lambda sweep: sweep.plot_heatmap(Y, "a", "a"), "two different axes"),
        (lambda sweep: sweep.plot_lines(Y, "d"), "no axis 'd'"),
        (lambda sweep: sweep.plot_lines("steady_state.x"), "no variable 'x'"),
    ]:
        with pytest.raises(InputError, match=message):
            draw(cube().sweep)
    assert not plt.get_fignums()
