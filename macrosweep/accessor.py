"""`ds.sweep`: questions, tables and pictures for the dataset of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from macrosweep.sweeps.claims import ClaimResult, check_claim
from macrosweep.sweeps.results import Results


@xr.register_dataset_accessor("sweep")
class SweepAccessor:
    """Works on a whole run and on any selection from one that keeps `status`."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def counts(self) -> dict[str, int]:
        """The number of points of each status that occurs."""
        return Results(self._ds).counts()

    def check(
        self, claim: str, *, baseline: Mapping[str, Any] | None = None, strict: bool = False
    ) -> ClaimResult:
        """Test a claim such as `"cycle.u.skewness > 0.5"` at every solved point."""
        return check_claim(Results(self._ds), claim, baseline=baseline, strict=strict)
