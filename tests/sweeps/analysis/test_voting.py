import numpy as np
import pytest
import xarray as xr

import macrosweep.accessor  # noqa: F401
from macrosweep.errors import InputError, MacrosweepError
from macrosweep.sweeps.analysis.voting import winning_chance
from tests.known_sweeps import failing, known_sweep

TAXES = np.linspace(0, 1, 1001).round(12)


def electorate(grid=None, **options):
    """Quadratic losses around 0.2 and 0.8, so the platform is the weighted mean of those two."""
    return known_sweep(
        grid or {"tax": TAXES},
        rich=lambda p: -((p.tax - 0.2) ** 2),
        poor=lambda p: -((p.tax - 0.8) ** 2),
        **options,
    )


def groups(rich=(3, 1), poor=(1, 1)):
    given = {"rich": rich, "poor": poor}
    return {
        name: {"utility": f"steady_state.{name}", "size": size, "density": density}
        for name, (size, density) in given.items()
    }


@pytest.mark.parametrize("density", [0.1, 1.0])
def test_equal_densities_give_the_utilitarian_optimum(density):
    outcome = electorate().sweep.vote("tax", groups((3, density), (1, density)))
    assert outcome.platform == outcome.utilitarian == 0.35
    assert outcome.chance_a == outcome.chance_b == 0.5
    assert outcome.interior and outcome.unbeaten


@pytest.mark.parametrize("seed", range(5))
def test_a_denser_group_pulls_the_platform_its_way(seed):
    rich, poor = np.random.default_rng(seed).uniform(0.2, 0.6, (2, 2))
    before, after = (electorate().sweep.vote("tax", groups(rich, poor * [1, more])) for more in (1, 2))
    assert after.platform > before.platform
    assert after.utilitarian == before.utilitarian
    assert before.platform == pytest.approx(
        np.average([0.2, 0.8], weights=[rich.prod(), poor.prod()]), abs=5e-4
    )


def test_a_rivals_chance_is_the_textbooks():
    outcome = electorate().sweep.vote("tax", groups(poor=(1, 3)), rival=0.45, aggregate_density=2)
    # The weighted utility is -(tax - 0.5)^2 plus a constant.
    assert outcome.platform == 0.5
    assert (outcome.chance_a, outcome.chance_b) == pytest.approx((0.5 + 2 * 0.05**2, 0.5 - 2 * 0.05**2))


def test_chances_match_simulated_voters_when_a_group_is_unanimous():
    gains, sizes, densities = np.array([0.9, -0.1]), np.array([0.3, 0.7]), np.array([4.0, 1.0])
    bias = (np.arange(2000) + 0.5) / 2000 - 0.5
    shares = sum(
        size * (gain >= bias[:, None] / 1.5 + bias / density).mean(axis=1)
        for gain, size, density in zip(gains, sizes, densities, strict=True)
    )
    assert winning_chance(gains, sizes, densities, 1.5) == pytest.approx((shares > 0.5).mean(), abs=2e-3)


def test_a_platform_that_can_be_beaten_is_flagged():
    # With hardly any ideology the majority's favourite wins, not the weighted optimum.
    outcome = electorate().sweep.vote("tax", groups((3, 1000), (1, 1000)))
    assert not outcome.unbeaten and outcome.challenger_chance.sel(tax=0.2) > 0.5


def test_sizes_are_counted_at_the_status_quo():
    sized = groups(("1 - tax", 1), ("tax", 1))
    assert electorate().sweep.vote("tax", sized, status_quo=0.25).platform == 0.35
    assert electorate(defaults={"tax": 0.5}).sweep.vote("tax", sized).platform == 0.5


def test_each_value_of_another_axis_has_its_own_election():
    ds = electorate(
        {"tax": TAXES[::50], "era": ["whole", "capped", "lost"]},
        status=failing(lambda p: (p.era == "lost") | (p.era == "capped") & (p.tax > 0.3)),
    )
    outcome = ds.sweep.vote("tax", groups())
    np.testing.assert_array_equal(outcome.platform, [0.35, 0.3, np.nan])
    np.testing.assert_array_equal(outcome.chance_a, [0.5, 0.5, np.nan])
    assert outcome.interior.values.tolist() == [True, False, False]
    assert outcome.unavailable.values.tolist() == [0, 14, 21]


def test_named_cases_and_their_parameters_can_be_platforms():
    ds = known_sweep(
        cases={"case": ["high", "low", "middle"], "tax": [0.9, 0.1, 0.4]},
        rich=lambda p: -p.tax,
        poor=lambda p: xr.where(p.tax > 0.3, 2, 0),
    )
    assert ds.sweep.vote("case", groups()).platform == "middle"
    assert ds.sweep.vote("tax", groups()).platform == 0.4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policy": "tux"}, "Did you mean 'tax'"),
        ({"groups": {}}, "groups: "),
        ({"groups": {"all": {"size": 1}}}, "groups.all.utility is missing"),
        ({"groups": {"all": {"utility": "tax", "densty": 1}}}, "Did you mean 'density'"),
        ({"groups": {"all": {"utility": "nothing"}}}, "groups.all.utility: "),
        ({"groups": groups(poor=(1, 0))}, "groups.poor.density: .* greater than 0"),
        ({"groups": groups(poor=(-1, 1))}, "groups.poor.size must not be negative"),
        ({"groups": groups((0, 1), (0, 1))}, "no voters"),
        ({"rival": 7}, "no value 7. The nearest is 1"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        electorate().sweep.vote(**{"policy": "tax", "groups": groups()} | changes)


def test_nothing_on_offer():
    with pytest.raises(MacrosweepError, match="nothing to vote on"):
        electorate(status=failing(lambda p: p.tax >= 0)).sweep.vote("tax", groups())
