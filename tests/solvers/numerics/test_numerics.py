"""Root finders, bases and the linear solver, against NumPy."""

import numpy as np
from pytest import approx

from macrosweep.solvers.numerics.basis import Bounds, Chebyshev, Piecewise
from macrosweep.solvers.numerics.krylov import solve_expectational
from macrosweep.solvers.numerics.roots import find_root, solve_each, solve_system


def test_roots_are_found_across_flat_stretches_and_domain_edges():
    targets = np.array([-3.0, 0.5, 2.0])

    def function(x, rows):
        return np.minimum(x, 0) + np.maximum(x - 5, 0) - targets[rows] + 0 * np.sqrt(7.5 - x)

    with np.errstate(invalid="ignore"):
        assert find_root(function, np.full(3, 2.0)) == approx([-3, 5.5, 7])


def test_a_pole_or_no_crossing_is_not_a_root():
    with np.errstate(all="ignore"):
        assert np.isnan(find_root(lambda x, rows: -1 / (x - 0.3) * -1, np.ones(1))).all()
        assert np.isnan(find_root(lambda x, rows: 1 + x**2, np.ones(1))).all()


def test_systems_and_singular_matrices_fail_alone():
    radii = np.array([2.0, -1.0, 8.0])
    with np.errstate(all="ignore"):
        found = solve_system(
            lambda x, rows: np.array([x[0] ** 2 + x[1] ** 2 - radii[rows], x[0] - x[1]]), np.full((2, 3), 3.0)
        )
    assert found[0] == approx([1, np.nan, 2], nan_ok=True)
    inverse = solve_each(np.array([[[2.0]], [[0.0]]]), np.ones((2, 1, 1)))
    assert inverse.ravel() == approx([0.5, np.nan], nan_ok=True)


def test_chebyshev_reproduces_polynomials_and_extends_along_the_tangent():
    basis = Chebyshev(Bounds(np.full((1, 1, 1), 1.0), np.full((1, 1, 1), 3.0)), 5, in_logs=False)
    states = np.array([[[0.0, 1.3, 2.9, 4.0]]])
    assert basis.interpolate(basis.nodes[None] ** 3, states).ravel() == approx([-2, 1.3**3, 2.9**3, 54])


def test_straight_lines_match_numpy_in_any_order_and_continue_beyond_the_ends():
    rng = np.random.default_rng(0)
    knots, values = np.sort(rng.random(40)), rng.normal(size=(1, 1, 1, 40))
    states = np.concatenate([np.linspace(-1, 2, 500), knots, knots[::7], rng.uniform(-1, 2, 200), [np.nan]])
    line = values.ravel()
    ends = [np.polyval(np.polyfit(knots[end], line[end], 1), at) for end, at in (([0, 1], -1), ([-2, -1], 2))]
    wanted = approx(np.interp(states, [-1, *knots, 2], [ends[0], *line, ends[1]]), nan_ok=True)
    basis = Piecewise(knots)
    assert basis.interpolate(values, states[None, None]).ravel() == wanted
    first, weights = basis.stencil(states[None, None])
    assert (line[first[..., None] + [0, 1]] * weights).sum(axis=-1).ravel() == wanted


def test_the_expectational_solver_matches_a_dense_solve():
    rng = np.random.default_rng(0)
    basis, (unknowns, terms, shocks, nodes) = Piecewise(np.sort(rng.random(70))), (2, 3, 4, 70)
    transition = rng.dirichlet(np.ones(shocks), (1, shocks))
    stencil = basis.stencil(rng.uniform(basis.knots[0], basis.knots[-1], (1, shocks, nodes)))
    left, right = (
        rng.normal(0, 0.5, (unknowns, terms, 1, shocks, nodes)),
        rng.normal(0, 0.5, (terms, unknowns, 1, shocks, nodes)),
    )
    target = rng.normal(size=(unknowns, 1, shocks, nodes))
    weights = np.zeros((shocks, nodes, nodes))
    np.put_along_axis(weights, stencil.first[0, ..., None] + [0, 1], stencil.weights[0], axis=2)
    matrix = np.einsum(
        "itzn,zy,znm,tjym->iznjym", left[:, :, 0], transition[0], weights, right[:, :, 0], optimize=True
    )
    dense = np.linalg.solve(np.eye(target.size) + matrix.reshape(target.size, -1), target.ravel())
    assert solve_expectational(left, right, transition, stencil, target, np.array([1e-12])).ravel() == approx(
        dense, abs=1e-9
    )
