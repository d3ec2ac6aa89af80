import numpy as np
import pytest
from numpy.testing import assert_allclose

from macrosweep.errors import InputError
from macrosweep.solvers.numerics.rational_expectations import solve_blanchard_kahn, solve_linear


def new_keynesian(inflation_response):
    """Output gap and inflation under a Taylor rule: determinate when the response exceeds one."""
    beta, slope = 0.99, 0.1
    lead = np.array([[1, 1], [0, beta]])
    return np.linalg.solve(lead, [[1, inflation_response], [-slope, 1]]), np.linalg.solve(lead, [[1], [0]])


def test_saddle_path_matches_undetermined_coefficients():
    # x' = x/2 + s and E y' = x + 2y with s' = 0.8 s. Guessing y = ax + bs: a/2 = 1 + 2a, a + 0.8b = 2b.
    solution = solve_blanchard_kahn([[0.5, 0], [1, 2]], [1, 0], 1, persistence=0.8)

    assert solution.verdict == "determinate"
    assert_allclose(solution.eigenvalues, [0.5, 0.8, 2])
    assert_allclose(solution.policy, [[-2 / 3, -5 / 9]])
    assert_allclose(solution.simulate([1, 0]), [[0, -5 / 9, 1], [1, -2 / 3 - 0.8 * 5 / 9, 0.8]], atol=1e-14)
    assert solution.sunspot_impact.shape == (3, 0)


def test_stable_forward_equation_admits_sunspots():
    solution = solve_blanchard_kahn(0.5, None, 0)

    assert solution.verdict == "indeterminate"
    assert np.isnan(solution.policy).all()
    assert_allclose(solution.simulate(sunspots=[1, 0, 2]), [[1], [0.5], [2.25]])


@pytest.mark.parametrize("n", [[1, 0], None])
def test_too_many_unstable_roots_are_explosive_with_or_without_shocks(n):
    solution = solve_blanchard_kahn([[1.5, 0], [1, 2]], n, 1)

    assert solution.verdict == "explosive"
    assert_allclose(solution.eigenvalues[-2:], [1.5, 2])
    assert np.isnan(solution.transition).all()
    with pytest.raises(InputError, match="no bounded solution"):
        solution.simulate([0.0])


def test_the_right_count_of_roots_is_not_enough():
    # The unstable root belongs to the predetermined variable, where no jump can reach it.
    assert solve_blanchard_kahn([[2, 0], [0, 0.5]], None, 1).verdict == "explosive"


def test_taylor_principle_with_complex_roots():
    active = solve_blanchard_kahn(*new_keynesian(1.5), 0)

    assert active.verdict == "determinate"
    assert abs(active.eigenvalues[-1].imag) > 0.1
    assert_allclose(active.policy, np.array([[-1], [-0.1]]) / 1.15)
    assert solve_blanchard_kahn(*new_keynesian(0.9), 0).verdict == "indeterminate"


def test_sunspot_paths_obey_the_equations_in_expectation():
    m, n = new_keynesian(0.9)
    solution = solve_blanchard_kahn(m, n, 0)
    shocks, sunspots = np.random.default_rng(0).normal(size=(2, 200))
    path = solution.simulate(shocks, sunspots)

    assert_allclose((path @ solution.transition.T)[:, :2], path @ np.hstack([m, n]).T, atol=1e-12)
    assert np.abs(path - solution.simulate(shocks)).max() > 0.5
    assert np.abs(path).max() < 20


def test_repeated_roots_without_a_full_set_of_eigenvectors():
    # y2 = -s/2, and then y1 = -y2/2.
    solution = solve_blanchard_kahn([[2, 1], [0, 2]], [0, 1], 0)

    assert_allclose(solution.policy, [[0.25], [-0.5]])


def test_repeated_unit_root_is_stable():
    companion = [[2, -1], [1, 0]]
    solution = solve_linear(np.eye(2), companion, [1, 0], None)

    assert solution.verdict == "determinate"
    assert_allclose(solution.simulate([1, 0, 0])[:, 0], [1, 2, 3])


def test_singular_leading_matrix_gives_an_infinite_root():
    # x = 1 + x(-1)/2 + eps, and the static y = 3x + 4 written at the earlier date.
    solution = solve_linear([[1, 0], [0, 0]], [[0.5, 0], [3, -1]], [1, 0], None, constant=[1, 4])

    assert solution.verdict == "determinate"
    assert_allclose(np.abs(solution.eigenvalues), [0.5, np.inf])
    assert_allclose(solution.simulate([0, 1, 0], initial=[2, 10]), [[2, 10], [3, 13], [2.5, 11.5]])


def test_constant_in_a_forward_equation():
    solution = solve_linear(1, 2, None, 1, constant=3)

    assert_allclose(solution.constant + solution.transition @ [7.0], [-3])


def test_redundant_forecast_errors_are_not_sunspots():
    assert solve_linear(1, 2, 1, [[1, 2]]).verdict == "determinate"
    assert solve_linear(1, 0.5, 1, [[1, 2]]).sunspot_impact.shape == (1, 1)


@pytest.mark.parametrize("seed", range(30))
def test_verdict_counts_roots_whatever_the_units(seed):
    random = np.random.default_rng(seed)
    size, unstable, jumps = 6, random.integers(1, 4), random.integers(1, 4)
    roots = np.concatenate([random.uniform(-0.9, 0.9, size - unstable), random.uniform(1.1, 3, unstable)])
    vectors, lead = random.normal(size=(2, size, size))
    lag = lead @ vectors @ np.diag(roots) @ np.linalg.inv(vectors)
    psi, pi = random.normal(size=(size, 2)), random.normal(size=(size, jumps))
    rows, units = 10.0 ** random.uniform(-6, 6, (size, 1)), 10.0 ** random.uniform(-6, 6, size)

    plain = solve_linear(lead, lag, psi, pi)
    scaled = solve_linear(rows * lead * units, rows * lag * units, rows * psi, rows * pi)

    expected = ["determinate", "indeterminate", "explosive"][np.sign(jumps - unstable)]
    assert plain.verdict == scaled.verdict == expected
    assert_allclose(np.abs(scaled.eigenvalues), np.sort(np.abs(roots)), rtol=1e-6)
    if expected != "explosive":
        assert plain.sunspot_impact.shape[1] == jumps - unstable
        assert_allclose(units[:, None] * scaled.impact, plain.impact, atol=1e-6)
        surprise = lead @ plain.impact - psi
        assert_allclose(pi @ np.linalg.lstsq(pi, surprise)[0], surprise, atol=1e-8)
        assert_allclose(lead @ plain.transition @ plain.impact, lag @ plain.impact, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_linear([[1, 0]], 1, 1, 1), "gamma0 must be square"),
        (lambda: solve_linear([], [], None, None), "gamma0 must be square"),
        (lambda: solve_linear(np.eye(2), np.eye(3), None, None), "gamma1 must have 2 rows"),
        (lambda: solve_linear(np.eye(2), [[1, 0], [1]], None, None), "rows differ"),
        (lambda: solve_linear(1, 1j, None, None), "gamma1 must be a matrix of real numbers"),
        (lambda: solve_linear(1, 1, "x", None), "psi must be a matrix of real numbers"),
        (lambda: solve_linear(1, 1, 1, np.nan), r"pi\[0, 0\] is nan"),
        (lambda: solve_linear(np.ones((2, 2)), np.ones((2, 2)), None, None), "do not determine"),
        (lambda: solve_linear(0, 0, None, None), "do not determine"),
        (lambda: solve_linear(np.broadcast_to(0.0, (9999, 9999)), 1, 1, 1), "over the limit"),
        (lambda: solve_blanchard_kahn(2, 1, 2), "predetermined must be"),
        (lambda: solve_blanchard_kahn(2, 1, 0, persistence=1.1), "not bounded"),
        (lambda: solve_blanchard_kahn(2, 1, 0).simulate([1], [1]), "no room for sunspots"),
        (lambda: solve_blanchard_kahn(0.5, 1, 0).simulate([1], [1, 2]), "equally many rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
