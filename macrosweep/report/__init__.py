"""One self-contained HTML page about a run. Importing this loads matplotlib."""

from __future__ import annotations

import base64
import io
import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure
from xarray import Dataset

from macrosweep.export.files import output_path, replacing
from macrosweep.labels import Labels, split_name
from macrosweep.plots.dynamics import plot_irf, plot_policy
from macrosweep.plots.style import PANEL_SIZE, new_figure, styled
from macrosweep.plots.summaries import plot_accuracy, plot_shares
from macrosweep.plots.surfaces import default_axes, plot_heatmap, plot_lines, plot_status
from macrosweep.report import facts
from macrosweep.sweeps.analysis.axes import Axes, format_point
from macrosweep.sweeps.analysis.claims import check_claim, claim_details
from macrosweep.sweeps.analysis.derived import json_attribute
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.sensitivity import (
    NEARLY_CONSTANT,
    VarianceShares,
    is_constant,
    variance_shares,
)
from macrosweep.sweeps.analysis.sensitivity_local import local_elasticities
from macrosweep.sweeps.expressions.parser import parse_claim, parse_quantity

DEFAULT_STATISTICS = 4
# With fewer values than this on an axis, lines are easier to read than colours.
VALUES_FOR_A_HEATMAP = 5
FIGURE_DPI = 150


class Picture(NamedTuple):
    description: str
    source: str


def write_report(
    ds: Dataset, path: str | os.PathLike[str], *, statistics: Sequence[str] = (), claims: Sequence[str] = ()
) -> Path:
    """Write the page. `statistics` replace the default ones, and `claims` add to the spec's [checks]."""
    target, results = output_path(path), Results(ds)
    statistics, claims = ([each] if isinstance(each, str) else list(each) for each in (statistics, claims))
    spec = json_attribute(ds, "spec")
    checks = [*spec.get("checks", {}).items(), *(("", claim) for claim in claims)]
    for text in statistics:
        parse_quantity(split_name(text)[1], results.layout, results.axes)
    parsed = [parse_claim(claim, results.layout, results.axes)[0] for _, claim in checks]
    claimed = [node.value.text for claim in parsed for node in claim.walk() if node.op == "reference"]

    verdicts = [(name, asdict(check_claim(results, claim))) for name, claim in checks]
    labels = Labels(ds)
    sections = [
        _statistic(results, labels, text) for text in statistics or _main_statistics(results, claimed)
    ]
    accuracy = facts.accuracy(results)
    counts = results.counts()
    page = _template().render(
        name=spec.get("name", "Sweep"),
        points=sum(counts.values()),
        counts=counts,
        overview=facts.overview(results),
        notes=json.loads(ds.attrs.get("notes", "[]")),
        warnings=facts.warnings(results),
        axes=facts.axes_listing(results),
        calibration=facts.calibration(results, labels),
        targets=facts.targets(results),
        claims=[(name, result, claim_details(result)) for name, result in verdicts],
        failures=facts.failures(results),
        status_map=_status_map(results, labels)
        if counts.keys() != {"ok"} and results.status.size > 1
        else None,
        accuracy=accuracy,
        histogram=_drawn("Histogram of Euler errors", lambda ax: plot_accuracy(results, ax=ax), 3.2)
        if accuracy.rows and results.status.size > 1
        else None,
        statistics=sections,
        dynamics=list(_dynamics(results, labels)),
        ranges=facts.ranges(results),
    )
    with replacing(target) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
    return target


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("macrosweep.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    return environment.get_template("page.html")


def _cell(value: Any) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return "–" if math.isnan(value) else f"{float(value):z.4g}"
    return str(value)


def _picture(description: str, figure: Figure) -> Picture:
    image = io.BytesIO()
    with styled():
        figure.savefig(image, format="png", dpi=FIGURE_DPI, metadata={"Software": None})
    return Picture(description, f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}")


@styled()
def _drawn(description: str, draw: Callable[[Any], Figure], height: float = PANEL_SIZE[1]) -> Picture:
    return _picture(description, draw(new_figure(size=(PANEL_SIZE[0], height))[1][0]))


def _main_statistics(results: Results, claimed: list[str]) -> Iterator[str]:
    """What the claims are about, then the level, volatility and skewness of the model's first variable."""
    first, *others = facts.variables(results)
    usual = [f"ergodic.{first}.mean", f"cycle.{first}.std", f"cycle.{first}.skewness"]
    if "cycle" not in results.layout.arrays:
        usual += [f"ergodic.{first}.std", f"ergodic.{first}.skewness"]
    if "ergodic" not in results.layout.arrays:
        usual += [f"steady_state.{name}" for name in (first, *others)]
    wanted = DEFAULT_STATISTICS
    for text in dict.fromkeys(
        claimed + [text for text in usual if text.split(".")[0] in results.layout.arrays]
    ):
        if not wanted:
            return
        quantity = results.quantity(text)
        if not is_constant(quantity.values, NEARLY_CONSTANT, results.rounding(text)):
            wanted -= 1
            yield text


def _statistic(results: Results, labels: Labels, text: str) -> dict[str, Any]:
    quantity, axes = results.quantity(split_name(text)[1]), results.axes
    shares = variance_shares(quantity.values, axes, results.rounding(quantity.text))
    local = local_elasticities(quantity.values, axes)
    pictures = [_surface(results, labels, text, _by_importance(axes, shares))]
    if len(shares.shares) > 1:
        title = f"Variance shares of {text}"
        pictures.append(_drawn(title, lambda ax: plot_shares(shares, labels, text, ax=ax)))
    return {
        "quantity": quantity,
        "pictures": pictures,
        "shares": shares,
        "share_listing": facts.Listing(*shares.listing()),
        "point": format_point(local.point),
        "local_caveat": local.caveat,
        "local_listing": facts.Listing(*local.listing()),
    }


def _by_importance(axes: Axes, shares: VarianceShares) -> list[str]:
    usable = default_axes(axes)
    return list(dict.fromkeys([share.axis for share in shares.shares if share.axis in usable] + usable))[:2]


def _surface(results: Results, labels: Labels, text: str, names: list[str]) -> Picture:
    axes, ds = results.axes, results.ds
    description = f"{text} over {' and '.join(names) or 'the only point'}"
    rich = [
        name for name in names if axes[name].is_numeric and len(axes[name].values) >= VALUES_FOR_A_HEATMAP
    ]
    if len(rich) == 2:
        # In the sweep's own order, so that the maps of different statistics can be compared.
        x, y = sorted(rich, key=list(axes).index)
        return _drawn(description, lambda ax: plot_heatmap(ds, labels, text, x, y, ax=ax))
    longest_first = sorted(names, key=lambda name: -len(axes[name].values))
    return _drawn(description, lambda ax: plot_lines(ds, labels, text, *longest_first, ax=ax))


def _status_map(results: Results, labels: Labels) -> Picture:
    """Drawn over the two axes that best explain where points fail."""
    names = _by_importance(results.axes, variance_shares(results.solved.astype(float), results.axes))
    names.sort(key=list(results.axes).index)
    height = PANEL_SIZE[1] if len(names) > 1 else 2.6
    return _drawn("Status of the points", lambda ax: plot_status(results.ds, labels, *names, ax=ax), height)


def _dynamics(results: Results, labels: Labels) -> Iterator[Picture]:
    if not results.solved.any():
        return
    if "policy" in results.layout.arrays:
        yield _picture("Policies", plot_policy(results.ds, labels, pyplot=False))
    if "irf" in results.layout.arrays:
        # Several shocks take the lines for themselves.
        is_crowded = results.axes.is_sampled or results.ds.sizes.get("innovation", 1) > 1
        hue = None if is_crowded else next(iter(default_axes(results.axes)), None)
        yield _picture("Impulse responses", plot_irf(results.ds, labels, hue=hue, pyplot=False))
