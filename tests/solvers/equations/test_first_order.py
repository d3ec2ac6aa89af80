import numpy as np
import pytest

from macrosweep.schema import Status
from macrosweep.solvers.symbolic.expressions import symbols
from tests.solvers.equations.written import Written, a, e, growth, new_keynesian, sweep, x, y, z


def test_the_determinacy_boundary_is_the_taylor_principle():
    output = np.repeat(np.linspace(0, 3, 7), 2)
    inflation = 1 - 0.01 * output / 0.1 + np.tile([-1e-4, 1e-4], 7)
    found = sweep(new_keynesian(), a=inflation, b=output)
    assert found["status"].tolist() == [Status.INDETERMINATE, Status.OK] * 7
    assert ((found["eigenvalues"][..., 2] > 1).sum(axis=1) == [1, 2] * 7).all()


def test_the_growth_models_roots_are_known():
    moduli = sweep(growth())["eigenvalues"][0, :, 2]
    assert moduli == pytest.approx([0.36, 0.9, 1 / (0.36 * 0.96), np.inf])


@pytest.mark.parametrize(
    ("equations", "status", "words"),
    [
        ([(x, 1.1 * x(-1) + e), (y, x)], Status.EXPLOSIVE, "no stable solution"),
        ([(x, 2 * x(-1) + e), (y, 2 * y(1))], Status.EXPLOSIVE, "rank condition"),
        ([(x + y, e), (2 * x + 2 * y, 2 * e)], Status.INDETERMINATE, "redundant"),
        ([(x + y, 0.5 * (x(1) + y(1))), (2 * (x + y), x(1) + y(1))], Status.INDETERMINATE, "redundant"),
        ([(x, e), (y, np.sqrt(x))], Status.NOT_CONVERGED, "equation 2 has no finite derivative"),
    ],
)
def test_a_system_without_one_stable_solution_says_why(equations, status, words):
    found = sweep(Written("x y", equations))
    assert found["status"][0] == status and words in found["reason"][0]


@pytest.mark.parametrize("method", ["linear", "second_order", "third_order"])
@pytest.mark.parametrize(
    ("equation", "shocks", "std"),
    [
        ((x, 2 * e), None, 0.2),
        ((x, 0.5 * x(1) + e), None, 0.1),
        ((x, 0.5 * np.sin(x(-1))), {}, 0),
        ((x, 0), {}, 0),
    ],
)
def test_a_model_may_lack_states_leads_or_shocks(method, equation, shocks, std):
    every = ("ergodic", "cycle", "filtered", *(() if shocks == {} else ("irf", "variance_share")))
    found = sweep(Written("x", [equation], shocks), method, every, simulation={"samples": 2})
    assert found["ergodic"][0, 0, :2] == pytest.approx([0, std])


@pytest.mark.parametrize("seed", range(8))
def test_a_random_system_built_from_its_solution_is_solved_in_any_units(seed):
    random, names = np.random.default_rng(seed), symbols("y0 y1 y2 y3 y4")
    stable, inverse_unstable, mixing = random.normal(size=(3, 5, 5))
    stable[:, :2], inverse_unstable[:, 1::2] = 0, 0
    stable *= 0.95 / np.abs(np.linalg.eigvals(stable)).max()
    inverse_unstable *= 0.95 / np.abs(np.linalg.eigvals(inverse_unstable)).max()
    impact, units, rows = random.normal(size=5), *10.0 ** random.uniform(-8, 8, (2, 5))
    # (I − F L⁻¹)(I − P L) y = impact ε
    blocks = {1: -inverse_unstable, 0: np.eye(5) + inverse_unstable @ stable, -1: -stable}
    blocks = {lead: rows[:, None] * (mixing @ block) / units for lead, block in blocks.items()}
    equations = [
        (
            sum(
                block[i, j] * names[j](lead)
                for lead, block in blocks.items()
                for j in np.flatnonzero(block[i])
            ),
            rows[i] * (mixing @ impact)[i] * e,
        )
        for i in range(5)
    ]
    found = sweep(Written("y0 y1 y2 y3 y4", equations), include=("irf",), output={"irf_periods": 3})
    assert found["irf"][0, 0, 2] / units == pytest.approx(0.1 * stable @ stable @ impact, rel=1e-8)


def test_a_coefficient_that_vanishes_at_one_point_changes_nothing_else():
    model = Written("x z", [(x, a * x(1) + a * x(-1) / 2 + z), (z, e)], a=0.4)
    assert sweep(model, a=[0.4, 0])["ergodic"][1, 0, 1] == pytest.approx(0.1)
