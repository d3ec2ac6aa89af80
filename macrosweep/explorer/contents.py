"""The numbers and labels that the explorer's page holds, thinned to a size that a browser can take."""

from __future__ import annotations

import base64
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from xarray import Dataset

from macrosweep.errors import InputError
from macrosweep.export.tables import Table
from macrosweep.labels import Labels, split_name
from macrosweep.labels.markup import as_plain
from macrosweep.plots.marks import STATUS_MARKS, Scale
from macrosweep.plots.surfaces import default_axes
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.axes import HELD, Axes, Axis
from macrosweep.sweeps.analysis.claims import check_claim, claim_outcomes
from macrosweep.sweeps.analysis.derived import fitted_names, json_attribute
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.analysis.selection import held_values
from macrosweep.sweeps.expressions.parser import parse_claim

# A large run gives up its default statistics before its points, down to the first of these counts.
FEWEST_STATISTICS, MOST_STATISTICS = 10, 1000
NUMBERS_BEFORE_THINNING = 1_000_000
MOST_ALONG_ONE_DIMENSION = 20_000
_OFFERED = ("ergodic", "cycle", "filtered", "steady_state", "welfare", "variance_share", "euler_error")


class Contents:
    """Claims are tested on the whole run, so their verdicts do not depend on the thinning."""

    def __init__(self, ds: Dataset, statistics: list[str], claims: list[str]) -> None:
        self.results, self.labels, spec = Results(ds), Labels(ds), json_attribute(ds, "spec")
        self.name = spec.get("name", "Sweep")
        claims = list(dict.fromkeys([*spec.get("checks", {}).values(), *claims]))
        self.claims = [
            (claim, check_claim(self.results, claim).summary, _codes(claim_outcomes(self.results, claim)))
            for claim in claims
        ]
        offered = [column.label for column in Table(ds, statistics or self._usual(claims)).columns]
        if not 0 < len(offered) <= (MOST_STATISTICS if statistics else math.inf):
            raise InputError(f"The explorer takes 1 to {MOST_STATISTICS:,} statistics, not {len(offered):,}.")
        room = np.clip(
            NUMBERS_BEFORE_THINNING // self.results.status.size, FEWEST_STATISTICS, MOST_STATISTICS
        )
        self.statistics = offered if statistics else offered[:room]
        self._offered = len(offered)

    def _usual(self, claims: list[str]) -> list[str]:
        """What is claimed or fitted, then the first variables' levels and volatilities, then the rest."""
        layout, axes = self.results.layout, self.results.axes
        nodes = (node for claim in claims for node in parse_claim(claim, layout, axes)[0].walk())
        claimed = [node.value.text for node in nodes if node.op == "reference"]
        fitted = [
            f"parameters.{name}" for name in fitted_names(self.results.ds) if "parameters" in layout.arrays
        ]
        arrays = [name for name in ("loss", "objective", *_OFFERED) if name in layout.arrays]
        every = [column.name for column in Table(self.results.ds, arrays).columns] if arrays else []
        variables = (
            layout.coords["variable"].values[:FEWEST_STATISTICS] if "variable" in layout.coords else ()
        )
        forms = ("ergodic.{}.mean", "cycle.{}.std" if "cycle" in arrays else "ergodic.{}.std")
        leading = [form.format(name) for name in variables for form in forms if form.format(name) in every]
        return list(dict.fromkeys([*claimed, *fitted, *leading, *every]))

    def points_that_fit(self, size: int) -> int:
        """A point has a status, two indices of texts, its statistics and its claims, in base 64."""
        return int(0.7 * size / (9 + 8 * len(self.statistics) + len(self.claims)))

    def thinned_to(self, most: int) -> dict[str, Any]:
        """The page's data, for at most `most` points. Arrays are flat, in the order of the dimensions."""
        whole = self.results.axes
        kept = _kept_positions(whole, most)
        part = Results(self.results.ds.isel(kept))
        axes, rows = part.axes, np.flatnonzero(part.present)
        columns = [f"column {at}: {split_name(each)[1]}" for at, each in enumerate(self.statistics)]
        frame = Table(part.ds, columns).frame().set_index(rows).reindex(range(part.status.size))
        return {
            "notes": self._notes(axes),
            "shape": axes.shape,
            "start": axes.nearest(axes.baseline(), part.solved) or [0] * len(axes.dims),
            "shown": default_axes(axes)[:2],
            "axes": [self._axis(axis, axes) for axis in axes.values() if axis.position != HELD],
            "statistics": [
                {
                    "name": split_name(each)[1],
                    "label": as_plain(self.labels.statistic(each)),
                    "values": _packed(frame[f"column {at}"].to_numpy(), "<f8"),
                }
                for at, each in enumerate(self.statistics)
            ],
            "status": _packed(part.status, "i1"),
            "statuses": [
                {"label": each.label.replace("_", " "), "color": STATUS_MARKS[each][0]} for each in Status
            ],
            "texts": {name: _texts(frame[name]) for name in ("reason", "warning") if name in frame},
            "claims": [
                {
                    "text": text,
                    "summary": summary,
                    "outcomes": _packed(outcomes[np.ix_(*kept.values())], "i1"),
                }
                for text, summary, outcomes in self.claims
            ],
        }

    def _axis(self, axis: Axis, axes: Axes) -> dict[str, Any]:
        """Only an axis with `edges` can be a side of a heat map."""
        whole = self.results.axes
        scale = replace(Scale.of(axis, axes), is_log=Scale.of(whole[axis.name], whole).is_log)
        is_side = axis.name == axis.dim and np.array_equal(scale.codes, np.arange(len(axis.values)))
        return {
            "name": axis.name,
            "label": as_plain(self.labels.axis(axis.name)),
            "dimension": axis.position,
            "places": _packed(scale.centres[scale.codes], "<f8"),
            "words": None if axis.is_numeric else [self.labels.value(each) for each in axis.values.tolist()],
            "edges": _packed(scale.edges, "<f8") if is_side else None,
            "isLog": scale.is_log,
        }

    def _notes(self, axes: Axes) -> list[str]:
        whole, counts = self.results.axes, self.results.counts()
        kinds = ", ".join(f"{count:,} {label.replace('_', ' ')}" for label, count in counts.items())
        held = held_values(whole)
        notes = [f"Points: {kinds}." + f" At {as_plain(self.labels.point(held))}." * bool(held)]
        if axes.shape != whole.shape:
            sizes = zip(axes.dims, axes.shape, whole.shape, strict=True)
            cuts = ", ".join(f"{new:,} of {old:,} values of {dim}" for dim, new, old in sizes if new < old)
            notes.append(
                f"This page is thinned to {math.prod(axes.shape):,} of {math.prod(whole.shape):,} points: "
                f"{cuts}. The counts and verdicts are of the whole run. Select a part with --at to see all "
                "of its points."
            )
        if len(self.statistics) < self._offered:
            some = f"{len(self.statistics):,} of {self._offered:,}"
            notes.append(f"It holds {some} statistics. Choose others with --statistic.")
        return notes


def _kept_positions(axes: Axes, most: int) -> dict[str, Array]:
    """Evenly spread along each dimension, in rising order. The longest dimensions give way first."""
    sizes = [min(size, MOST_ALONG_ONE_DIMENSION) for size in axes.shape]
    while math.prod(sizes) > max(most, 1):
        longest = sizes.index(max(sizes))
        sizes[longest] -= max(1, sizes[longest] // 100)
    kept = {}
    for dim, size in zip(axes.dims, sizes, strict=True):
        axis = axes[dim]
        order = np.argsort(axis.values, kind="stable") if axis.is_numeric else np.arange(len(axis.values))
        kept[dim] = order[np.linspace(0, len(order) - 1, size).round().astype(int)]
    return kept


def _codes(outcomes: Array) -> Array:
    """1 where a claim holds, 0 where it fails, and -1 where it is not tested."""
    return np.nan_to_num(outcomes, nan=-1).astype(np.int8)


def _texts(column: pd.Series) -> dict[str, Any]:
    codes, texts = pd.factorize(column.fillna(""))
    return {"codes": _packed(codes, "<i4"), "texts": texts.tolist()}


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()
