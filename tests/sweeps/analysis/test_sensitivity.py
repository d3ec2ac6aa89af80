import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import macrosweep.accessor  # noqa: F401
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.parameters import Parameter
from macrosweep.sweeps.analysis.sensitivity import complete_subgrid
from macrosweep.sweeps.spec.designs import build_design
from tests.known_sweeps import failing, known_sweep

Y = "steady_state.y"
NAMES = ["x1", "x2", "x3"]
# Ishigami's function has variances that can be integrated by hand.
_V1, _V2, _V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
FIRST = np.array([_V1, _V2, 0]) / (_V1 + _V2 + _V13)
TOTAL = np.array([_V1 + _V13, _V2, _V13]) / (_V1 + _V2 + _V13)


class Inputs(Model):
    parameters = tuple(Parameter(name, name, 1.0) for name in NAMES)


def ishigami(p):
    return np.sin(p.x1) + 7 * np.sin(p.x2) ** 2 + 0.1 * p.x3**4 * np.sin(p.x1)


def midpoints(count):
    return np.pi * (2 * (np.arange(count) + 0.5) / count - 1)


def sampled(
    kind, samples, names=NAMES, grid=None, span=(-np.pi, np.pi), seed=0, status=None, y=ishigami, **more
):
    ranges = {name: span if isinstance(span, dict) else list(span) for name in names}
    cases, design = build_design(
        {"kind": kind, "samples": samples, "seed": seed, "ranges": ranges, **more}, Inputs(), {}
    )
    return known_sweep(grid, cases.columns, design=design, status=status, y=y)


def test_shares_on_a_grid_are_exact():
    # For y = a + 2b + 3ab with a, b = -1 or 1, the three terms have variances 1, 4 and 9.
    grid = {"a": [-1.0, 1.0], "fixed": [1.0], "b": [-1.0, 1.0], "idle": ["p", "q", "r"]}
    shares = known_sweep(grid, y=lambda p: 50 + p.a + 2 * p.b + 3 * p.a * p.b).sweep.sensitivity(Y)
    assert list(shares.index) == ["b", "a", "idle"]
    np.testing.assert_allclose(shares, np.array([[4, 13], [1, 10], [0, 0]]) / 14, atol=1e-14)


def test_a_fine_grid_gives_ishigamis_indices():
    shares = known_sweep(dict.fromkeys(NAMES, midpoints(80)), y=ishigami).sweep.sensitivity(Y).loc[NAMES]
    np.testing.assert_allclose(shares, np.column_stack([FIRST, TOTAL]), atol=1e-3)


@pytest.mark.parametrize(
    ("ds", "tolerance", "method"),
    [
        (lambda: sampled("sobol", 4096), 0.01, "4,096 Sobol samples"),
        (lambda: sampled("sobol", 1024, NAMES[1:], {"x1": midpoints(12)}), 0.01, "1,024 Sobol samples"),
        (lambda: sampled("sobol", 1024, indices=False), 0.002, "polynomial"),
        (lambda: sampled("latin_hypercube", 1000), 0.002, "polynomial"),
        (lambda: sampled("latin_hypercube", 300, NAMES[1:], {"x1": midpoints(12)}), 0.002, "polynomial"),
    ],
)
def test_samples_give_ishigamis_indices(ds, tolerance, method):
    found = ds().sweep.sensitivity(Y)
    assert method in found.attrs["method"]
    for kind, truth in (("first_order", FIRST), ("total", TOTAL)):
        low, share, high = (found.loc[NAMES, kind + end] for end in ("_low", "", "_high"))
        np.testing.assert_allclose(share, truth, atol=tolerance)
        assert ((low <= truth + 1e-12) & (truth <= high) & (high - low < 0.15)).all()


@pytest.mark.parametrize(("kind", "samples"), [("sobol", 128), ("latin_hypercube", 300)])
def test_intervals_cover_the_truth(kind, samples):
    covered = []
    for seed in range(12):
        found = sampled(kind, samples, seed=seed).sweep.sensitivity(Y).loc[NAMES]
        covered += [*(found.first_order_low <= FIRST) & (found.first_order_high >= FIRST)]
        covered += [*(found.total_low <= TOTAL) & (found.total_high >= TOTAL)]
    # 95% coverage, less two standard errors of a share of so few trials.
    assert np.mean(covered) >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / len(covered))


def test_a_log_range_is_sampled_evenly_in_logs():
    span = {"start": 0.01, "stop": 100, "scale": "log"}
    ds = sampled("latin_hypercube", 40, NAMES[:2], span=span, y=lambda p: np.log(p.x1 * p.x2**2))
    np.testing.assert_allclose(ds.sweep.sensitivity(Y).total, [0.8, 0.2], atol=1e-9)


def test_unsolved_points_shrink_the_grid_and_say_so():
    grid = {"a": [1.0, 2.0, 3.0, 4.0], "b": [1.0, 2.0, 3.0]}
    ds = known_sweep(grid, y=lambda p: p.a + p.b, status=failing(lambda p: (p.a == 4) & (p.b > 1)))
    with pytest.warns(UserWarning, match="2 of 12 points .* grid of 9 points without a = 4"):
        np.testing.assert_allclose(ds.sweep.sensitivity(Y), 0.5)


def test_shares_of_what_hardly_moves_carry_a_warning():
    with pytest.warns(UserWarning, match="numerical error"):
        known_sweep({"a": [1.0, 2.0]}, y=lambda p: 1 + 1e-7 * p.a).sweep.sensitivity(Y)


def test_an_axis_left_with_one_value_has_no_share():
    ds = known_sweep(
        {"a": [1.0, 2.0], "b": [1.0, 2.0]}, y=lambda p: p.a + p.b, status=failing(lambda p: p.a == 2)
    )
    with pytest.warns(UserWarning, match="without a = 2"):
        np.testing.assert_array_equal(ds.sweep.sensitivity(Y).total, [1, np.nan])


def test_a_sobol_sample_with_an_unsolved_case_is_left_out_whole():
    ds = sampled("sobol", 1024, status=failing(lambda p: (p.case == 3) | (p.case == 1024 * 4 + 7)))
    with pytest.warns(UserWarning, match="Left out: 2 of 1,024 samples. That biases"):
        np.testing.assert_allclose(ds.sweep.sensitivity(Y).total[NAMES], TOTAL, atol=0.02)


@pytest.mark.parametrize(
    ("ds", "reason"),
    [
        (lambda: known_sweep(y=lambda p: 1), "one point"),
        (lambda: known_sweep({"a": [1.0, 2.0]}, y=lambda p: 1 + 1e-15 * p.a), "the same at every"),
        (lambda: known_sweep({"a": [1.0, 2.0]}, y=lambda p: np.nan), "No solved point"),
        (lambda: sampled("sobol", 4), "too few"),
        (lambda: sampled("latin_hypercube", 60, y=lambda p: np.sin(40 * p.x1)), "No polynomial fits"),
    ],
)
def test_no_shares_are_made_up(ds, reason):
    with pytest.warns(UserWarning, match=reason):
        assert ds().sweep.sensitivity(Y).empty


@settings(max_examples=60, derandomize=True, deadline=None)
@given(arrays(bool, array_shapes(max_dims=3, max_side=5), elements=st.booleans()).filter(np.any))
def test_the_subgrid_is_complete_and_never_empty(known):
    kept = known[np.ix_(*complete_subgrid(known))]
    assert kept.size and kept.all()


@pytest.mark.parametrize(("a", "method"), [(2.0, "central difference"), (7.0, "one-sided difference")])
def test_elasticities_of_a_power_law_are_exact(a, method):
    grid = {"a": [7.0, 1.0, 2.0, 3.0], "b": [1.0, 5.0], "word": ["p", "q"]}
    ds = known_sweep(grid, y=lambda p: -(p.a**3) / p.b**0.5, status=failing(lambda p: p.a == 3))
    found = ds.sweep.elasticities(Y, at={"a": a, "b": 1})
    assert found.elasticity.to_dict() == pytest.approx({"a": 3, "b": -0.5})
    assert found.derivative["a"] == pytest.approx(-3 * a**2)
    assert found.method["a"] == method


def test_derivatives_across_zero_are_taken_in_levels():
    ds = known_sweep({"a": [-1.0, 0.5, 3.0]}, y=lambda p: p.a**2 - 2, defaults={"a": 0.4})
    found = ds.sweep.elasticities(Y).loc["a"]
    assert (found.derivative, found.elasticity) == pytest.approx((1, 0.5 / -1.75))


def test_elasticities_in_designs():
    def power(p):
        return p.x1**2 / p.x2 * xr.where(p.word == "p", 1, p.x2)

    values = {"x1": [2.0, 1.0, 3.0, 2.0], "x2": [5.0, 5.0, 5.0, 6.0]}
    design = {"kind": "one_at_a_time", "baseline": {"x1": 2.0, "x2": 5.0}}
    words = {"word": ["p", "q"]}
    for ds in (
        known_sweep(words, values, design=design, y=power),
        sampled("sobol", 32, NAMES[:2], words, (1, 2), y=power),
    ):
        assert ds.sweep.elasticities(Y).elasticity.to_dict() == pytest.approx({"x1": 2, "x2": -1})
        assert ds.sweep.elasticities(Y, at={"word": "q"}).elasticity["x2"] == pytest.approx(0, abs=1e-9)
