"""BRT's figures, for each vacancy elasticity and σ, without the cap on the filling rate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from macrosweep.api.solution import solve
from macrosweep.plots.style import LINE_STYLES, new_figure
from macrosweep.replication.brt import COLUMNS

SHOCK_SIZE = -2.0
STARTING_UNEMPLOYMENT = 0.075
MONTHS = 25
Calibration = Mapping[str, Any]


def figures(calibrations: Sequence[Calibration]) -> Iterator[tuple[str, Figure]]:
    """One calibration for each of `COLUMNS`."""
    recession = f"{SHOCK_SIZE:g} s.d. shock to productivity from unemployment of {STARTING_UNEMPLOYMENT:.1%}"
    months = "months after the shock"
    yield (
        "figure-1-job-finding",
        _panels(
            calibrations,
            "Job finding in productivity, at steady-state unemployment",
            "productivity [% from its mean]",
            {"job finding rate\n[% per month]": _job_finding},
        ),
    )
    responses = {
        "job finding rate\n[percentage points]": lambda each: _response(each).f,
        "unemployment rate\n[percentage points]": lambda each: _response(each).u,
    }
    yield (
        "figure-2-impulse-responses",
        _panels(calibrations, f"Responses to a {recession}", months, responses),
    )
    rate = {
        "efficient real rate\n[percentage points a year]": lambda each: (
            12 * _response(each, "planner").risk_free_rate
        )
    }
    yield (
        "figure-3-efficient-rate",
        _panels(calibrations, f"The planner's response to a {recession}", months, rate),
    )


def _job_finding(calibration: Calibration) -> xr.DataArray:
    solution = solve("dmp", cap_filling_rate=False, shock_states=15, output={"include": []}, **calibration)
    f = solution.policy(solution.steady_state["u"]).f.isel(state=0, shock=slice(2, -2))
    return 100 * f.assign_coords(shock=100 * (f.shock_level - 1))


def _response(calibration: Calibration, allocation: str = "market") -> xr.Dataset:
    solution = solve(
        "dmp", cap_filling_rate=False, allocation=allocation, output={"include": []}, **calibration
    )
    return 100 * solution.irf(SHOCK_SIZE, STARTING_UNEMPLOYMENT, MONTHS)


def _panels(
    calibrations: Sequence[Calibration],
    title: str,
    x_label: str,
    rows: Mapping[str, Callable[[Calibration], xr.DataArray]],
) -> Figure:
    figure, panels = new_figure(len(rows), 2, size=(8.4, 2.9 * len(rows) + 0.7))
    for row, (y_label, curve_of) in enumerate(rows.items()):
        for position, (column, calibration) in enumerate(zip(COLUMNS, calibrations, strict=True)):
            side, style = divmod(position, 3)
            panel, curve = panels[2 * row + side], curve_of(calibration)
            panel.plot(curve[curve.dims[0]], curve, LINE_STYLES[style], label=f"σ = {column.ces_sigma:g}")
            panel.set(
                title=f"vacancy elasticity {column.vacancy_elasticity:g}", xlabel=x_label, ylabel=y_label
            )
    panels[0].legend()
    figure.suptitle(title)
    return figure
