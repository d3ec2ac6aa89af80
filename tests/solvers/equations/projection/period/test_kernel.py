import numpy as np
import pytest

from macrosweep.solvers.equations.derivatives import Derivatives
from macrosweep.solvers.equations.evaluation import Evaluator
from macrosweep.solvers.equations.expressions import FUNCTIONS, call, symbols
from macrosweep.solvers.equations.projection.period.expectations import ONE
from macrosweep.solvers.equations.projection.period.kernel import run
from macrosweep.solvers.equations.projection.period.ordering import solved_for
from macrosweep.solvers.equations.projection.period.steps import Registers, tangents

x, y = symbols("x y")
POINTS = {"x": np.array([0.3, 0.8, -0.4, 1.7, 0.5]), "y": np.array([0.6, 2.0, -1.0, 1.0, 0.4])}


def computed(roots, points):
    registers = Registers([], [], [x, y], roots)
    values = np.zeros((registers.size, 8))
    values[: len(registers.numbers)] = np.reshape(registers.numbers, (-1, 1))
    count = len(points["x"])
    values[registers.of([x, y]), :count] = points["x"], points["y"]
    for pace in (0, 2):
        run(registers.steps(roots, pace), values, np.ones(values.shape[1], dtype=bool))
    return values[registers.of(roots), :count]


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


@pytest.mark.parametrize("residual", [y - np.exp(-x) / 2, np.log(x / y) - 0.3, 3 - (y - 2 * x), x, -x + y])
def test_a_formula_solves_its_equation(residual):
    formula = Evaluator([solved_for(residual, "x")])(lambda name, _: 0.7)[0]
    assert Evaluator([residual])(lambda name, _: formula if name == "x" else 0.7)[0] == pytest.approx(
        0, abs=1e-15
    )


@pytest.mark.parametrize("residual", [x * y - 1, x + x * x, y / x - 1, x**2 - y, x(-1) - y])
def test_no_formula_is_given_that_could_be_wrong(residual):
    assert solved_for(residual, "x") is None
