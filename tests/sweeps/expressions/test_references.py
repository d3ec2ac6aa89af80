import numpy as np
import pytest
import xarray as xr

from macrosweep.errors import InputError
from macrosweep.schema import ArraySpec, Coordinate, Layout
from macrosweep.sweeps.expressions.references import parse_reference

LAYOUT = Layout(
    {
        "status": ArraySpec("status", dtype="int8"),
        "euler_error": ArraySpec("largest Euler error"),
        "ergodic": ArraySpec("ergodic moments", ("variable", "moment")),
        "cycle": ArraySpec("cycle moments", ("variable", "moment"), units="fraction"),
        "correlation": ArraySpec("correlations", ("variable", "other")),
        "irf": ArraySpec("responses", ("horizon", "variable")),
    },
    {
        "variable": Coordinate("variable", ("w", "z")),
        "variable_name": Coordinate("name", ("wage", "productivity"), dim="variable"),
        "variable_units": Coordinate("units", ("goods", "1"), dim="variable"),
        "other": Coordinate("other", ("w", "z")),
        "moment": Coordinate("moment", ("mean", "std", "skewness")),
        "horizon": Coordinate("horizon", (0, 1, 2)),
    },
)


def test_slope_is_the_regression_coefficient():
    z, noise = np.random.default_rng(0).normal(size=(2, 200))
    w = 0.4 * z + noise
    arrays = LAYOUT.blank(1)
    arrays["cycle"][0, :, 1] = w.std(), z.std()
    arrays["correlation"][0] = np.corrcoef(w, z)
    assert parse_reference("slope.w.z", LAYOUT).evaluate(arrays) == pytest.approx(np.polyfit(z, w, 1)[0])


@pytest.mark.parametrize("text", ["euler_error", "cycle.z.std", "correlation.z.w", "irf.2.w", "slope.z.w"])
def test_arrays_and_datasets_give_the_same_numbers(text):
    rng = np.random.default_rng(1)
    arrays = {name: rng.random(blank.shape) for name, blank in LAYOUT.blank(4).items()}
    ds = xr.Dataset(
        {name: (("b", *spec.dims), arrays[name]) for name, spec in LAYOUT.arrays.items()},
        {name: (coord.dim or name, list(coord.values)) for name, coord in LAYOUT.coords.items()},
    ).isel(variable=[1, 0])
    stored = parse_reference(text, ds).evaluate(ds)
    assert stored.dims == ("b",)
    np.testing.assert_array_equal(stored, parse_reference(text, LAYOUT).evaluate(arrays))


@pytest.mark.parametrize(
    ("text", "long_name", "units"),
    [
        ("ergodic.w.mean", "ergodic mean of wage", "goods"),
        ("ergodic.w.skewness", "ergodic skewness of wage", "1"),
        ("cycle.w.std", "cyclical s.d. of wage", "fraction"),
        ("correlation.w.z", "correlation of wage and productivity", "1"),
    ],
)
def test_names_and_units(text, long_name, units):
    reference = parse_reference(text, LAYOUT)
    assert (reference.long_name, reference.units) == (long_name, units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cycel.w.std", "Did you mean 'cycle'"),
        ("cycle.w.skew", "Did you mean 'skewness'"),
        ("cycle.w", "a label for variable and then for moment"),
        ("euler_error.w", "takes no labels"),
        ("welfare.value", 'Add "welfare" to `include`'),
        ("slope.w", "two variables"),
        ("status", "does not hold numbers"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_reference(text, LAYOUT)
