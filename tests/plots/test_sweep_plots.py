import json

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
    assert {"not converged (1)", "at $c$ = 5", "Steady-state $y$", "1000"} <= texts(figure)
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
    assert "share of workers" in panel.get_xlabel().replace(
        "\n", " "
    ) and "per searcher" in panel.get_ylabel().replace("\n", " ")

    figure = ds.sweep.plot_irf(["u", "v"], hue="benefit", at={"ces_sigma": 2})
    (line,) = [line for line in figure.axes[1].lines if line.get_label().strip() == "0.9"]
    np.testing.assert_array_equal(line.get_ydata(), point.irf.sel(variable="v"))
    assert {"1.05 (no steady state)", "Months after the shock"} <= texts(figure)


def test_named_cases_are_lines():
    ds = known_sweep({"b": [1.0, 2.0]}, {"case": ["US", "EU"], "a": [1.0, 3.0]}, y=lambda p: p.a * p.b)
    panel = ds.sweep.plot_lines(Y, "b", "case", labels={"EU": "Europe"}).axes[0]
    drawn = [
        (line.get_label().strip(), line.get_linestyle(), line.get_ydata().tolist()) for line in panel.lines
    ]
    assert drawn == [("US", "-", [1, 2]), ("Europe", "-", [3, 6])]


def test_own_labels_are_text_unless_they_are_called_latex():
    options = {"labels": {"a": r"$\alpha$"}, "title": ""}
    assert cube().sweep.plot_lines(Y, "a", **options).axes[0].get_xlabel() == r"\$\alpha\$"
    panel = cube().sweep.plot_heatmap(f"mine: {Y}", "a", "b", **options, latex=True).axes[0]
    assert (panel.get_xlabel(), panel.get_title("left")) == (r"$\alpha$", "") and "mine" in texts(
        panel.figure
    )
    with pytest.raises(InputError, match="cannot set the LaTeX"):
        cube().sweep.plot_lines(Y, "a", labels={"a": r"$\nosuch$"}, latex=True)


def test_masked_points_are_left_blank_and_held_values_are_named():
    ds = cube().assign_attrs(spec=json.dumps({"grid": GRID})).sel(c=5)
    ds = ds.where(ds.a < 3)
    assert {"ok (7)", "not converged (1)", "at $c$ = 5"} <= texts(ds.sweep.plot_status())
    assert not any("pending" in text for text in texts(ds.sweep.plot_heatmap(Y)))


def test_a_script_that_the_font_lacks_gets_another_font_or_advice():
    # Of matplotlib's own fonts only STIX has the first, and no font has both it and the Tangut one.
    figure = cube().sweep.plot_lines(Y, "a", labels={"a": "ⓐ"})
    assert "ⓐ" in texts(figure) and figure.axes[0].xaxis.label.get_fontproperties().get_file()
    with pytest.warns(UserWarning, match="No installed font has ⓐ𗀀.*Noto Sans CJK"):
        cube().sweep.plot_lines(Y, "a", labels={"a": "𗀀ⓐ"})


def test_responses_in_percent(tmp_path_factory):
    point = solved_sweep("grid", tmp_path_factory).sel(benefit=0.9, ces_sigma=2)
    v, u = point.sweep.plot_irf(["v", "u"], percent=True, points="u").axes
    np.testing.assert_allclose(
        v.lines[1].get_ydata(), (100 * point.irf / point.steady_state).sel(variable="v")
    )
    np.testing.assert_allclose(u.lines[1].get_ydata(), 100 * point.irf.sel(variable="u"))
    assert (v.get_ylabel(), u.get_ylabel()) == ("Percent of steady state", "Percentage points")


def test_each_innovation_is_a_line_unless_one_is_chosen():
    ds = known_sweep({"a": [1.0, 2.0]}, y=lambda p: 0 * p.a)
    ds = ds.assign_coords(innovation=["e_z", "e_g"], horizon=[0, 1])
    ds["irf"] = ds.a * ds.innovation.copy(data=[1, -1]) / (1 + ds.horizon) + ds.steady_state
    for options, expected in [
        ({"at": {"a": 2}}, [[2, 1], [-2, -1]]),
        ({"hue": "a", "innovation": "e_g", "percent": True}, [[-100, -50], [-200, -100]]),
    ]:
        panel = ds.sweep.plot_irf(**options).axes[0]
        assert [list(line.get_ydata()) for line in panel.lines[1:]] == expected
    assert panel.get_ylabel() == "100 × change"


def test_a_policy_of_several_states_is_drawn_along_the_chosen_one():
    ds = known_sweep(y=lambda p: 1).assign_coords(state=["k", "n"], node=[0, 1])
    ds["policy_state"] = ("state", "node"), [[1.0, 2.0], [5.0, 6.0]]
    ds["policy"] = 10 * ds.policy_state * ds.steady_state
    panel = ds.sweep.plot_policy(state="n").axes[0]
    assert (panel.lines[0].get_xydata().tolist(), panel.get_xlabel()) == (
        [[5, 50], [6, 60]],
        "$n$, last period",
    )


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
