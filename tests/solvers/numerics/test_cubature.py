import math
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.stats import norm

from macrosweep.solvers.numerics.cubature import normal_rule, ridge_rule


@pytest.mark.parametrize(("count", "level"), [(0, 2), (1, 2), (4, 2), (2, 5), (3, 4), (5, 3), (4, 4)])
def test_a_rule_is_exact_up_to_its_degree(count, level):
    nodes, weights = normal_rule(count, level)
    for degree in range(2 * level):
        for term in combinations_with_replacement(range(count), degree):
            powers = [term.count(axis) for axis in range(count)]
            exact = math.prod(math.prod(range(1, power, 2)) * (power % 2 == 0) for power in powers)
            assert nodes[list(term)].prod(axis=0) @ weights == pytest.approx(exact, abs=1e-10)


def test_the_ridge_rule_beats_gauss_across_a_kink():
    strikes = np.linspace(-2, 2, 41)
    exact = norm.pdf(strikes) - strikes * norm.sf(strikes)
    ridge, gauss = (
        np.abs(np.maximum(nodes[0] - strikes[:, None], 0) @ weights - exact).mean()
        for nodes, weights in (ridge_rule(2, 2, 19), normal_rule(1, 19))
    )
    assert ridge < gauss / 2
