"""A claim on the lines of a stored grid, and the brackets between neighbours at which it differs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from macrosweep.errors import InputError, shown
from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array
from macrosweep.sweeps.analysis.results import Results
from macrosweep.sweeps.boundaries.bracketing import BRACKET, differ
from macrosweep.sweeps.boundaries.search import BoundarySearch, states_of
from macrosweep.sweeps.evaluate import spec_layout
from macrosweep.sweeps.expressions.conditions import assess
from macrosweep.sweeps.expressions.parser import parse_claim
from macrosweep.sweeps.history.fingerprint import code_digests, digest
from macrosweep.sweeps.spec.space import CASE, Dimension, Space
from macrosweep.sweeps.spec.spec import Spec

if TYPE_CHECKING:
    from xarray import Dataset

# The state of a point that the claim's `where` leaves out.
OUTSIDE = 2


class Lines:
    """The lines along one axis of a whole run.

    Attributes
    ----------
    x
        The numbers on the axis, in rising order.
    states, margins, errors
        Shape (line, x): each point's state, and the claim's margin with its standard error.
    line, place
        For each bracket, its line and the place in `x` of its lower end.
    """

    def __init__(self, spec: Spec, ds: Dataset, claim: str, along: str, tolerance: float) -> None:
        if (
            isinstance(tolerance, bool)
            or not isinstance(tolerance, int | float)
            or not 0 < tolerance < math.inf
        ):
            raise InputError(f"tolerance must be a number above 0, not {shown(tolerance)}.")
        self.spec, self.results, self.tolerance = spec, Results(ds), float(tolerance)
        self.text, self.axis = spec.checks.get(claim, claim), self.results.axes.named(along)
        self.is_stale = ds.attrs.get("fingerprint") != digest(code_digests(spec.model_source))
        self._order = self._numbers_in_order()
        self.x = np.array([spec.space.axis_values(along)[each] for each in self._order])
        parsed, points = parse_claim(self.text, self.results.layout, self.results.axes), self.results.points
        if parsed.trend_axes:
            raise InputError(
                "A boundary needs a claim about one point, and a trend compares several. To find where a "
                "statistic peaks, use maximise or minimise under [calibrate]."
            )
        if (points.status == Status.PENDING).any():
            raise InputError("The run has pending points. Finish it first, with `macrosweep run`.")
        found = assess(parsed, points)
        self.states = self._in_lines(np.where(found.inside, states_of(found, points.status), OUTSIDE))
        with np.errstate(all="ignore"):
            errors = np.where(np.isinf(found.truth.score), 0, found.truth.margin / found.truth.score)
        self.margins, self.errors = self._in_lines(found.truth.margin), self._in_lines(errors)
        pairs = np.stack([self.states[:, :-1], self.states[:, 1:]], axis=-1)
        self.line, self.place = np.nonzero(differ(pairs) & (pairs != OUTSIDE).all(axis=-1))

    def search_spec(self) -> Spec:
        """The sweep that narrows every bracket. There must be at least one."""
        spec, axes, along = self.spec, self.results.axes, self.axis.name
        ends = self.line[:, None], self.place[:, None] + np.arange(2)
        brackets = np.zeros(len(self.line), BRACKET)
        brackets["ends"], brackets["states"] = self.x[ends[1]], self.states[ends]
        brackets["margins"] = self.margins[ends]
        flat = self._in_lines(np.arange(spec.space.size).reshape(spec.space.shape))[self.line, self.place]
        positions = np.unravel_index(flat, spec.space.shape)
        labels = {name: axis.values[positions[axis.position]] for name, axis in axes.items()}
        cases = Dimension(CASE, np.arange(len(flat)), spec.space.columns(flat))
        sweep = replace(spec, space=Space((cases,), spec.space.declared), varying_tables={}, checks={})
        # Parsed again, since today's code may order its arrays otherwise than the run's did.
        condition = parse_claim(self.text, spec_layout(spec), axes).condition
        search = BoundarySearch(condition, self.text, along, self.tolerance, brackets, labels, self.is_stale)
        return replace(sweep, search=search)

    def _numbers_in_order(self) -> list[int]:
        name, space = self.axis.name, self.spec.space
        if name not in space.dims or name == CASE:
            raise InputError(f"A boundary runs along an axis of [grid], and {name} is not one.")
        if space.declared[name].kind != "number":
            raise InputError(f"{name} is not continuous, so nothing lies between its values.")
        values = space.axis_values(name)
        places = [place for place, value in enumerate(values) if isinstance(value, float)]
        if len(places) < 2:
            raise InputError(f"A boundary needs at least two numbers on the axis {name}.")
        return sorted(places, key=values.__getitem__)

    def _in_lines(self, values: Array) -> Array:
        return np.moveaxis(values, self.axis.position, -1)[..., self._order].reshape(-1, len(self._order))
