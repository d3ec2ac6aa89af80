import numpy as np
import pytest

from macrosweep.solvers.equations.derivatives import Derivatives
from macrosweep.solvers.numerics.basis import Piecewise
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.solvers.symbolic.expressions import FUNCTIONS, ONE, call, symbols
from macrosweep.solvers.symbolic.fusion import PROBLEMS_AT_ONCE, Fused
from macrosweep.solvers.symbolic.tangents import tangents

x, y, scale = symbols("x y scale")
POINTS = {"x": np.array([0.3, 0.8, -0.4, 1.7, 0.5]), "y": np.array([0.6, 2.0, -1.0, 1.0, 0.4])}
EDGES = np.array(
    [0.0, -0.0, 1.0, -1.0, -2.0, 5e-324, 1e-310, 1e-100, -745.1, 709.7, 710.0, np.inf, -np.inf, np.nan]
)


def computed(roots, points, table=None):
    fused = Fused([x, y], roots)
    run = fused.on(fused.registers({"scale": 3.0}.get), table, points["x"][None])
    return run(points["y"][None], np.arange(len(points["x"])))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_function_and_its_derivatives_agree_with_numpy_and_casadi(function):
    root = call(function, *(x, y)[: FUNCTIONS[function]])
    moves = tangents([root], {x: {x: ONE}, y: {y: ONE}})[0]
    found = computed([root, *(moves.get(each, 0 * x) for each in (x, y))], POINTS)
    exact = Derivatives([root], [("x", 0), ("y", 0)])
    slopes = exact.jacobian(exact(lambda name, _: POINTS[name], (5,))[1])[:, 0].T
    with np.errstate(all="ignore"):
        value = Evaluator([root])(lambda name, _: POINTS[name])[0]
    assert found[0] == pytest.approx(value, rel=1e-13, nan_ok=True)
    defined = np.isfinite(slopes + value)
    assert found[1:][defined] == pytest.approx(slopes[defined], rel=1e-13)


def test_a_root_of_a_variable_at_its_bound_has_no_slope():
    slope = tangents([np.maximum(x, 0) ** y], {x: {x: ONE}})[0][x]
    assert computed([slope], {"x": np.array([-1.0]), "y": np.array([0.5])}) == 0


@pytest.mark.parametrize("function", [np.exp, np.log, np.expm1, np.log1p])
def test_the_vector_functions_are_within_two_units_in_the_last_place(function):
    random = np.random.default_rng(0)
    sizes = np.exp(np.concatenate([random.uniform(-740, 709, 20_000), random.normal(0, 2, 40_000)]))
    points = np.concatenate([EDGES, sizes, -sizes, 1 + 1e-9 * sizes])
    with np.errstate(all="ignore"):
        wanted = function(points.astype(np.longdouble)).astype(float)
    found, finite = computed([function(x)], {"x": points, "y": points})[0], np.isfinite(wanted)
    np.testing.assert_array_equal(found[~finite], wanted[~finite])
    np.testing.assert_array_max_ulp(found[finite], wanted[finite], 2)


@pytest.mark.parametrize(
    "function",
    [
        np.maximum,
        np.minimum,
        np.not_equal,
        lambda a, b: np.where(a > b, a, 2.0),
        lambda a, b: (a <= b) & (b < 2) | (a < 0),
    ],
)
def test_choices_treat_nan_and_infinity_as_numpy_does(function):
    left, right = (each.ravel() for each in np.meshgrid(EDGES, EDGES))
    np.testing.assert_array_equal(
        computed([function(x, y)], {"x": left, "y": right})[0], function(left, right)
    )


@pytest.mark.parametrize("seed", range(20))
def test_random_programs_agree_with_numpy_although_registers_are_reused(seed):
    random, nodes = np.random.default_rng(seed), [x, y, scale, scale / 4 + 1]
    for function in random.choice(["+", "-", "*", "max", "min", "sin", "abs"], 40).tolist():
        nodes.append(call(function, *random.choice(np.array(nodes[-10:]), FUNCTIONS[function])))
    roots = [*random.choice(np.array(nodes), 5), nodes[-1], x, scale]
    points = dict(zip("xy", random.uniform(-1, 1, (2, 2 * PROBLEMS_AT_ONCE + 3)), strict=True))
    wanted = Evaluator(roots)(lambda name, _: points.get(name, 3.0))
    np.testing.assert_allclose(computed(roots, points), np.broadcast_arrays(*wanted), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("size", [2, 3, 200])
def test_a_table_is_read_on_knots_that_gather_and_beyond_them(size):
    random = np.random.default_rng(size)
    basis, table = Piecewise(np.cumsum(random.uniform(0.1, 1, size) ** 8)), random.normal(size=(2, size))
    knots = basis.knots
    states = np.concatenate([knots, basis.between_nodes.ravel(), [knots[0] - 1, knots[-1] + 1, np.nan]])
    cell = call("cell", x, y)
    roots = [cell, call("between", y, cell, call("share", x, cell))]
    cells, found = computed(roots, {"x": states, "y": np.ones_like(states)}, (knots, basis.guide, table))
    np.testing.assert_array_equal(cells[:-1], knots[1:-1].searchsorted(states[:-1]))
    np.testing.assert_allclose(found[:-3], np.interp(states[:-3], knots, table[1]), atol=1e-7)
    assert np.isnan(found[-1])
