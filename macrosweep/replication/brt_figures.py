"""BRT's figures, for each vacancy elasticity and σ, without the cap on the filling rate."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from macrosweep.api.solution import solve
from macrosweep.errors import MacrosweepError
from macrosweep.plots.style import LINE_STYLES, new_figure
from macrosweep.replication import brt
from macrosweep.schema import Status
from macrosweep.sweeps.evaluate import evaluate, spec_layout
from macrosweep.sweeps.load import load_spec

SHOCK_SIZE = -2.0
STARTING_UNEMPLOYMENT = 0.075
MONTHS = 18
MOST_PLANNER_SAMPLES = 500
PRODUCTIVITIES = np.linspace(0.96, 1.04, 33)
Calibration = Mapping[str, Any]


class Responses(NamedTuple):
    """In percentage points, with a Dataset on `month` for each of the paper's columns."""

    market: list[xr.Dataset]
    planner: list[xr.Dataset]

    def readings(self) -> dict[str, list[float]]:
        """The rows of `brt.FIGURES`."""
        rates = [each.risk_free_rate.values for each in self.planner]
        rows = [each.u.max().item() for each in self.market], [r[0] for r in rates], [r.max() for r in rates]
        return dict(zip(brt.FIGURES, rows, strict=True))


def responses(calibrations: Sequence[Calibration], samples: int = brt.SAMPLES) -> Responses:
    """One calibration of the market for each of `brt.COLUMNS`."""
    planners = [each | {"allocation": "planner"} for each in _fitted_to_planner(calibrations, samples)]
    return Responses([*map(_response, calibrations)], [*map(_response, planners)])


def _response(calibration: Calibration) -> xr.Dataset:
    """In a recession: productivity is already as low as holds unemployment at its starting level."""
    solution = solve("dmp", cap_filling_rate=False, output={"include": []}, **calibration)
    response = 100 * solution.irf(SHOCK_SIZE, STARTING_UNEMPLOYMENT, MONTHS, z="sustaining")
    return response.assign_coords(horizon=response.horizon + 1).rename(horizon="month")


def _fitted_to_planner(calibrations: Sequence[Calibration], samples: int) -> list[dict[str, Any]]:
    """The same, but with κ and b such that the planner's unemployment has the market's mean and s.d."""
    spec = load_spec(brt.planner_spec(calibrations, min(samples, MOST_PLANNER_SAMPLES)))
    found = evaluate(spec, np.arange(len(calibrations)))
    if (found["status"] != Status.OK).any():
        raise MacrosweepError(f"The planner's economy could not be fitted: {max(found['reason'])}")
    names = spec_layout(spec).coords["parameter"].values
    return [
        {**each, **{name: row[names.index(name)] for name in brt.FREE}}
        for each, row in zip(calibrations, found["parameters"].tolist(), strict=True)
    ]


def figures(calibrations: Sequence[Calibration], found: Responses) -> Iterator[tuple[str, Figure]]:
    """Each figure, with the name of its file."""
    recession = f"a {SHOCK_SIZE:g} s.d. shock in a recession, at unemployment of {STARTING_UNEMPLOYMENT:.1%}"
    months, points = "month (the shock falls in month 1)", "[percentage points]"
    finding = {"job finding rate\n[% per month]": [_job_finding(each) for each in calibrations]}
    title = "Job finding in productivity, at steady-state unemployment"
    yield "figure-1-job-finding", _panels(title, "productivity", finding)
    market = {
        f"unemployment rate\n{points}": [each.u for each in found.market],
        f"job finding rate\n{points}": [each.f for each in found.market],
        # Ours is the elasticity to unemployment.
        f"elasticity to vacancies\n{points}": [-each.elasticity for each in found.market],
    }
    yield "figure-2-impulse-responses", _panels(f"Responses to {recession}", months, market)
    rate = {f"efficient monthly real rate\n{points}": [each.risk_free_rate for each in found.planner]}
    yield "figure-3-efficient-rate", _panels(f"The planner's response to {recession}", months, rate)


def _job_finding(calibration: Calibration) -> xr.DataArray:
    solution = solve("dmp", cap_filling_rate=False, shock_states=15, output={"include": []}, **calibration)
    f = solution.policy(solution.steady_state["u"]).f.isel(state=0).swap_dims(shock="shock_level")
    return 100 * f.interp(shock_level=PRODUCTIVITIES)


def _panels(title: str, x_label: str, rows: Mapping[str, Sequence[xr.DataArray]]) -> Figure:
    figure, panels = new_figure(len(rows), 2, size=(8.4, 2.7 * len(rows) + 0.9))
    for row, (y_label, curves) in enumerate(rows.items()):
        panels[2 * row + 1].sharey(panels[2 * row])
        panels[2 * row].set_ylabel(y_label)
        for position, (column, curve) in enumerate(zip(brt.COLUMNS, curves, strict=True)):
            side, style = divmod(position, 3)
            panel = panels[2 * row + side]
            panel.plot(curve[curve.dims[0]], curve, LINE_STYLES[style], label=f"σ = {column.ces_sigma:g}")
            panel.locator_params(axis="x", nbins=6, steps=[1, 2, 3, 10])
            panels[side].set_title(f"vacancy elasticity {column.vacancy_elasticity:g}")
            panels[side - 2].set_xlabel(x_label)
    panels[0].legend()
    figure.suptitle(title)
    return figure
