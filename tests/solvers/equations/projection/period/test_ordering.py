import numpy as np
import pytest

from macrosweep.solvers.equations.projection.period.ordering import solved_for
from macrosweep.solvers.symbolic.evaluation import Evaluator
from macrosweep.solvers.symbolic.expressions import symbols

x, y = symbols("x y")


@pytest.mark.parametrize("residual", [y - np.exp(-x) / 2, np.log(x / y) - 0.3, 3 - (y - 2 * x), x, -x + y])
def test_a_formula_solves_its_equation(residual):
    formula = Evaluator([solved_for(residual, "x")])(lambda name, _: 0.7)[0]
    assert Evaluator([residual])(lambda name, _: formula if name == "x" else 0.7)[0] == pytest.approx(
        0, abs=1e-15
    )


@pytest.mark.parametrize("residual", [x * y - 1, x + x * x, y / x - 1, x**2 - y, x(-1) - y])
def test_no_formula_is_given_that_could_be_wrong(residual):
    assert solved_for(residual, "x") is None
