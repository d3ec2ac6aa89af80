import numpy as np
import pytest

from macrosweep.solvers.equations.derivatives import Derivatives
from macrosweep.solvers.symbolic.evaluation import Evaluator, sizes
from macrosweep.solvers.symbolic.expressions import FUNCTIONS, call
from tests.solvers.equations.written import a, x, y


def at(**values):
    return lambda name, lead: np.asarray(values[name]) + lead


def test_python_arithmetic_builds_the_expression_that_it_reads_as():
    written = 2 - np.float64(3) * np.exp(-x(1)) / y**2 + abs(x - 5) + (x > 1) + np.maximum(1 / y, 2**x)
    expected = 2 - 3 * np.exp(-3) / 16 + 3 + 1 + 4
    assert Evaluator([written])(at(x=2.0, y=4.0))[0] == pytest.approx(expected)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_function_has_the_derivative_of_its_values(function):
    expression = call(function, *(x, y)[: FUNCTIONS[function]])
    points = np.array([1.3, 1.9] if function == "acosh" else [0.3, 0.8])
    derivatives = Derivatives([expression], [("x", 0)])
    values, first = derivatives(at(x=points, y=0.6), (2,))
    below, middle, above = (Evaluator([expression])(at(x=points + h, y=0.6))[0] for h in (-1e-6, 0, 1e-6))
    assert values[:, 0] == pytest.approx(middle, rel=1e-13)
    assert derivatives.jacobian(first)[:, 0, 0] == pytest.approx((above - below) / 2e-6, rel=1e-7)


def test_a_whole_power_held_in_a_parameter_has_derivatives_at_zero():
    found = Derivatives([x**a], [("x", 0)], order=3)(at(x=0.0, a=[0, 1, 2, 3, 4]), (5,))
    assert np.hstack(found).tolist() == np.diag([1, 1, 2, 6, 0])[:, :4].tolist()


def test_a_long_sum_needs_no_recursion():
    total = sum(x * number for number in range(5000))
    assert Evaluator([total])(at(x=2.0))[0] == 5000 * 4999


def test_a_size_is_the_largest_term_multiplied_out():
    found = Evaluator(sizes([y * (x - 3) / 2 + 1, np.log(x / 3)]))(at(x=3.0, y=10.0))
    assert found == [15, 1]
