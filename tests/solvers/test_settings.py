import pytest

from macrosweep.solvers.settings import SimulationSettings


@pytest.mark.parametrize(
    ("periods_per_year", "aggregate", "weight"),
    [(1, None, 6.25), (4, None, 1600), (12, None, 1600), (12, 1, 129_600), (4, 4, 6.25)],
)
def test_the_default_hp_weight_is_ravn_and_uhligs(periods_per_year, aggregate, weight):
    assert SimulationSettings(aggregate=aggregate).at_frequency(periods_per_year).hp_lambda == weight
