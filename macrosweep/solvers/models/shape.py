"""How tightness and the job finding rate curve in productivity, beside BRT's Propositions 4 and 5.

    θ″ = (2σ − 1)/σ × ε θ′²/θ        f″ = (2σε − 1)/σ × ε f θ′²/θ²

Here ε is the elasticity of matches to vacancies. The formulas are exact when γ = η = 0 and nothing binds.
"""

import numpy as np

from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.solvers.one_state.model import Model
from macrosweep.solvers.one_state.statistics.solved import SolvedRule
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings


def layout(model: Model, settings: Settings) -> Layout:
    curvature = ArraySpec(
        "second derivative in z, at steady unemployment and the middle shock", ("curve", "source"), "1"
    )
    coords = {
        "curve": Coordinate("variable", ("theta", "f")),
        "source": Coordinate("source", ("solved", "predicted")),
    }
    return Layout({"curvature": curvature}, coords)


def compute(batch: SolvedRule, settings: Settings) -> dict[str, Array]:
    rule, economy = batch.rule, batch.rule.economy
    shocks = economy.z.shape[1]
    if shocks < 3:
        return {}
    three = slice(shocks // 2 - 1, shocks // 2 + 2)
    now = rule.at(economy.steady_state)
    z, theta, f, elasticity = (
        values[:, three, 0].T for values in (economy.z, now.theta, now.f, 1 - now.elasticity)
    )

    def derivatives(values: Array) -> tuple[Array, Array]:
        """Of the parabola through three points, at the middle one."""
        left, right = np.diff(values, axis=0) / np.diff(z, axis=0)
        second = 2 * (right - left) / (z[2] - z[0])
        return left + second * (z[1] - z[0]) / 2, second

    sigma, epsilon = economy.p.ces_sigma.ravel(), elasticity[1]
    slope, solved = derivatives(theta)
    common = epsilon * slope**2 / (sigma * theta[1])
    rows = [
        [solved, (2 * sigma - 1) * common],
        [derivatives(f)[1], (2 * sigma * epsilon - 1) * common * f[1] / theta[1]],
    ]
    return {"curvature": np.moveaxis(np.array(rows), 2, 0)}
