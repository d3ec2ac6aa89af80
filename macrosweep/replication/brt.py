"""Tables 2 and 3 of Bernstein, Richter and Throckmorton (2023), as an ordinary sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import xarray as xr


class Column(NamedTuple):
    """One of the paper's six cases: the elasticity of matches to vacancies, and σ."""

    vacancy_elasticity: float
    ces_sigma: float

    @property
    def label(self) -> str:
        return f"e={self.vacancy_elasticity:g} sigma={self.ces_sigma:g}"


COLUMNS = tuple(Column(elasticity, sigma) for elasticity in (0.3, 0.7) for sigma in (0.5, 1.0, 5.0))
TABLE_2 = {
    "vacancy_cost": (0.0794, 0.0610, 0.0507, 0.3848, 0.3493, 0.3367),
    "benefit": (0.9716, 0.9777, 0.9815, 0.9243, 0.9302, 0.9328),
    "bargaining_weight": (0.1276, 0.1320, 0.1327, 0.0515, 0.0534, 0.0535),
    "matching_efficiency": (0.4540, 0.4645, 0.4683, 0.3733, 0.3811, 0.3879),
    "unemployment_weight": (0.5880, 0.7000, 0.7729, 0.2096, 0.3000, 0.3841),
}
# For comparison only: no result is computed from these.
TABLE_3 = {
    "skewness of f": (-1.40, -0.58, 0.33, -0.29, 0.12, 0.49),
    "skewness of u": (2.37, 1.35, 0.29, 0.95, 0.49, 0.15),
    "excess kurtosis of f": (3.35, 0.75, 0.15, 0.08, -0.06, 0.32),
    "excess kurtosis of u": (9.78, 3.63, 0.04, 1.55, 0.33, -0.08),
    "s.d. of e": (0.07, 0.0, 0.07, 0.04, 0.0, 0.03),
    "correlation of e and u": (0.96, 0.0, -0.98, 0.97, 0.0, -0.98),
}
# In percentage points, read from figures 2 and 3. For comparison only.
FIGURES = {
    "peak of u": (1.46, 1.10, 0.65, 0.88, 0.70, 0.57),
    "real rate on impact": (-0.41, -0.20, 0.01, -0.25, -0.16, -0.17),
    "peak of the real rate": (0.42, 0.25, 0.11, 0.22, 0.17, 0.10),
}
TARGETS = {"ergodic.u.mean": 0.0589, "cycle.u.std": 0.1179, "slope.w.z": 0.47}
FREE = ("vacancy_cost", "benefit", "bargaining_weight")
SAMPLES = 2000


def printed_parameters(position: int) -> dict[str, float]:
    return {name: row[position] for name, row in TABLE_2.items()} | {"ces_sigma": COLUMNS[position].ces_sigma}


def _common(samples: int) -> dict[str, Any]:
    """The paper's moments are of quarterly averages, as deviations from each sample's mean."""
    return {"model": "dmp", "simulation": {"samples": samples, "detrend": "mean", "shocks": "continuous"}}


def planner_spec(calibrations: Sequence[Mapping[str, Any]], samples: int) -> dict[str, Any]:
    """The fit of κ and b behind figure 3, from the market's calibration in each column.

    The bargaining weight means nothing to the planner. At the Hosios weight the market's steady state is the
    planner's, so κ can be moved through `steady_unemployment`, whose size is known beforehand.
    """
    kept = ("benefit", "matching_efficiency", "unemployment_weight", "ces_sigma")
    cases = {
        column.label: {name: each[name] for name in kept}
        for column, each in zip(COLUMNS, calibrations, strict=True)
    }
    targets = {name: value for name, value in TARGETS.items() if ".u." in name}
    return _common(samples) | {
        "parameters": {"allocation": "planner", "bargaining_weight": "hosios", "cap_filling_rate": False},
        "cases": cases,
        "calibrate": {"free": ["steady_unemployment", "benefit"], "targets": targets},
        "output": {"include": []},
    }


def spec(*, refit: bool = False, samples: int = SAMPLES) -> dict[str, Any]:
    """The sweep behind the tables."""
    common = _common(samples)
    if not refit:
        cases = {column.label: printed_parameters(position) for position, column in enumerate(COLUMNS)}
        return {"name": "brt", **common, "cases": cases, "grid": {"cap_filling_rate": [False, True]}}
    # The printed values only start the search. φ and ϑ follow from the elasticity and the filling rate.
    cases = {
        column.label: {name: TABLE_2[name][position] for name in FREE}
        | {"matching_elasticity": round(1 - column.vacancy_elasticity, 12), "ces_sigma": column.ces_sigma}
        for position, column in enumerate(COLUMNS)
    }
    calibrate = {"free": list(FREE), "targets": TARGETS}
    return {
        "name": "brt-refit",
        **common,
        "cases": cases,
        "grid": {"cap_filling_rate": [False]},
        "calibrate": calibrate,
    }


def moments(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """The rows of Table 3. The paper's elasticity is one less ours."""

    def cycle(variable: str, moment: str) -> xr.DataArray:
        return ds.cycle.sel(variable=variable, moment=moment, drop=True)

    elasticity = ds.ergodic.sel(variable="elasticity", moment="mean", drop=True)
    rows = [cycle(variable, moment) for moment in ("skewness", "kurtosis") for variable in ("f", "u")]
    rows += [
        cycle("elasticity", "std") * elasticity,
        -ds.correlation.sel(variable="elasticity", other="u", drop=True),
    ]
    return dict(zip(TABLE_3, rows, strict=True))


def fitted(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """The rows of Table 2."""
    return {name: ds.parameters.sel(parameter=name, drop=True) for name in TABLE_2}


def compared(
    published: Mapping[str, tuple[float, ...]], ours: dict[str, xr.DataArray]
) -> Iterator[list[Any]]:
    """For each cell: its names, the published value, ours without the cap, the gap, and ours with it."""
    for name, values in published.items():
        for column, value in zip(COLUMNS, values, strict=True):
            uncapped, *capped = ours[name].sel(case=column.label).values.tolist()
            yield [name, *column, value, uncapped, uncapped - value, *capped]
