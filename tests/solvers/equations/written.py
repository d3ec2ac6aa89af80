"""Small models with known solutions, written as Python."""

import numpy as np

from macrosweep.solvers.base_model import Variable
from macrosweep.solvers.batch import result_layout, solve_points
from macrosweep.solvers.equations.model import Calibration, Equation, EquationModel
from macrosweep.solvers.parameters import Parameter
from macrosweep.solvers.settings import Settings
from macrosweep.solvers.symbolic.expressions import as_expression, symbols

a, b, c, e, k, p, q, u, x, y, z = symbols("a b c e k p q u x y z")
alpha, beta, rho, theta, unit = symbols("alpha beta rho theta unit")


class Written(EquationModel):
    """`equations` are (left, right) pairs. An innovation e has the parameter sd_e; the first two, corr."""

    def __init__(self, variables, equations, shocks=None, levels=None, stated=False, **parameters):
        shocks = {"e": 0.1} if shocks is None else shocks
        self.variables = {name: Variable(name) for name in variables.split()}
        self.innovations = {name: Variable(name) for name in shocks}
        defaults = {"corr": 0.0} | {f"sd_{name}": sd for name, sd in shocks.items()} | parameters
        self.parameters = tuple(Parameter(name, name, value) for name, value in defaults.items())
        self.written, self.levels, self.stated = equations, levels or (lambda p: {}), stated

    def equations(self, options):
        return [
            each if isinstance(each, Equation) else Equation(*map(as_expression, each), f"equation {number}")
            for number, each in enumerate(self.written, start=1)
        ]

    def calibrate(self, p, count):
        p = p.map(np.ravel)
        sd = np.reshape([getattr(p, f"sd_{name}") for name in self.innovations], (-1, count)).T
        covariance = sd[:, :, None] * sd[:, None] * np.eye(sd.shape[1])
        if sd.shape[1] > 1:
            covariance[:, 0, 1] = covariance[:, 1, 0] = p.corr * sd[:, 0] * sd[:, 1]
        return Calibration(vars(p), covariance, self.levels(p), self.stated)


def growth(**options):
    """Brock and Mirman's model, with goods counted in any unit. Exactly, k = αβ unit^(1−α) e^z k₋^α."""

    def output(now):
        return unit ** (1 - alpha) * np.exp(z(now)) * k(now - 1) ** alpha

    equations = [(1 / c, beta * alpha * output(1) / k / c(1)), (c + k, output(0)), (z, rho * z(-1) + e)]
    options = {"levels": lambda p: {"k": 0.2 * p.unit, "c": 0.4 * p.unit}} | options
    return Written("k c z", equations, alpha=0.36, beta=0.96, rho=0.9, unit=1.0, **options)


def new_keynesian():
    """Determinate exactly where θ(a − 1) + (1 − β) b > 0, with responses a to inflation and b to output."""
    equations = [
        (p, beta * p(1) + theta * x),
        (x, x(1) - (q - p(1)) + z),
        (q, a * p + b * x),
        (z, rho * z(-1) + e),
    ]
    return Written("p x q z", equations, beta=0.99, theta=0.1, a=1.5, b=0.5, rho=0.8)


def sweep(
    model, method="linear", include=("ergodic",), output=None, simulation=None, tolerance=None, **columns
):
    """The result arrays, with the solved batches under "solved"."""
    settings = Settings(
        solver={"method": method, "tolerance": tolerance},
        output={"include": include, "irf_size": 1.0, **(output or {})},
        simulation=simulation or {},
    )
    columns = {name: np.atleast_1d(np.array(values, dtype=float)) for name, values in columns.items()}
    solved = []
    layout = result_layout(model, {}, columns, settings)
    arrays = solve_points(model, {}, columns, settings, layout, lambda rows, batch: solved.append(batch))
    return arrays | {"solved": solved}
