"""What every solution offers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from macrosweep.errors import InputError, MacrosweepError
from macrosweep.schema import Layout, Status
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import Settings
from macrosweep.storage.dataset import point_dataset

if TYPE_CHECKING:
    import xarray as xr

    from macrosweep.solvers.models.aggregation import HouseholdPaths


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """One calibration's solution, as `macrosweep.solve` returns it.

    A method that means nothing for the model's family raises `InputError`.

    Attributes
    ----------
    model, settings
        What was solved, and how.
    layout, arrays
        What a sweep would store: NumPy arrays by name, each with a first axis of length one.
    """

    model: BaseModel
    settings: Settings
    layout: Layout
    arrays: dict[str, Array]
    _solved: Any

    @property
    def status(self) -> str:
        """How the point ended, such as "ok" or "indeterminate"."""
        return Status(self.arrays["status"][0]).label

    @property
    def ok(self) -> bool:
        """Whether there is a solution that meets its standard of accuracy."""
        return self.status == Status.OK.label

    @property
    def reason(self) -> str:
        """Why the solution is not ok."""
        return str(self.arrays["reason"][0])

    @property
    def warnings(self) -> list[str]:
        """What to know before using the numbers, such as a chain that is far from its AR(1)."""
        return str(self.arrays["warning"][0]).splitlines()

    @property
    def solved_by(self) -> str:
        """The algorithm that found the solution."""
        return self.layout.arrays["solved_by"].flags[self.arrays["solved_by"][0]]

    @property
    def euler_error(self) -> float:
        """The largest unit-free error of the equations, off the nodes."""
        return float(self.arrays["euler_error"][0])

    @property
    def parameters(self) -> dict[str, float]:
        """Every numeric parameter as used, the implied ones too."""
        return dict(
            zip(self.layout.coords["parameter"].values, self.arrays["parameters"][0].tolist(), strict=True)
        )

    @property
    def steady_state(self) -> dict[str, float]:
        """Each variable in the steady state without shocks."""
        return dict(zip(self.model.variables, self.arrays["steady_state"][0].tolist(), strict=True))

    def __repr__(self) -> str:
        detail = f"{self.solved_by}, Euler error {self.euler_error:.1e}" if self.ok else self.reason
        return f"<Solution of {type(self.model).__name__}: {self.status} ({detail})>"

    def to_dataset(self) -> xr.Dataset:
        """Return what a sweep stores for this point, as a Dataset without the grid's dimensions."""
        return point_dataset(self.layout, self.arrays)

    def policy(self, states: ArrayLike) -> xr.Dataset:
        """Evaluate the policy functions.

        Parameters
        ----------
        states
            Values of the endogenous state. Those beyond the ergodic set are not extrapolated to: the
            model is solved again on wider bounds.

        Returns
        -------
        xarray.Dataset
            Each variable, on (shock, state).
        """
        raise self._lacks("policy functions")

    def irf(
        self,
        size: float = -2.0,
        state: float | None = None,
        periods: int = 40,
        *,
        z: float | str | None = None,
        relative: bool = False,
    ) -> xr.Dataset:
        """Generalised impulse responses: each variable's expected path with the shock, less that without.

        Parameters
        ----------
        size
            The innovation at horizon 0, in standard deviations.
        state, z
            The state at the start and the shock's level the period before; by default the steady state.
            `z="sustaining"` is the level that would hold `state` still.
        periods
            The number of horizons.
        relative
            Give fractions of the path without the shock, not differences in levels.

        Returns
        -------
        xarray.Dataset
            Each variable, on (horizon,).
        """
        raise self._lacks("aggregate shocks to respond to")

    def simulate(self, shocks: ArrayLike, state: float | None = None) -> xr.Dataset:
        """Follow the economy along given shocks.

        Parameters
        ----------
        shocks
            Each period's position in the chain, with the lowest at 0.
        state
            The state at the start; by default the steady state.

        Returns
        -------
        xarray.Dataset
            Each variable, on (period,).
        """
        raise self._lacks("aggregate shocks to simulate")

    def path(self) -> xr.Dataset:
        """Return each variable on (period,) along the path that `repeated_transition` solved, burn-in too."""
        raise self._lacks("path of aggregate shocks")

    def stochastic_discount_factor(self, states: ArrayLike) -> xr.DataArray:
        """Give the price today of a good tomorrow, per unit of probability, in a built-in model.

        Parameters
        ----------
        states
            Values of the endogenous state.

        Returns
        -------
        xarray.DataArray
            On (shock, next_shock, state).
        """
        raise self._lacks("stochastic discount factor")

    def household_consumption(
        self, wealth: ArrayLike, shocks: ArrayLike, state: float | None = None
    ) -> HouseholdPaths:
        """Give each household's consumption in `rbc` under complete markets.

        Parameters
        ----------
        wealth
            Each household's lifetime wealth, in any unit: only the shares matter.
        shocks, state
            As in `simulate`.

        Returns
        -------
        HouseholdPaths
            `consumption` (period, household), `wealth` (household,), and `aggregate_consumption` and
            `capital` (period,).
        """
        raise self._lacks("complete markets among households")

    def distribution(self) -> xr.DataArray:
        """Return the stationary share of `aiyagari` households on (shock, state): income and assets."""
        raise self._lacks("distribution of households: only aiyagari has one")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{type(self.model).__name__} has no {what}")

    def _require_ok(self) -> Any:
        if not self.ok:
            raise MacrosweepError(
                f"this calibration has no solution to explore. It is {self.status}: {self.reason}"
            )
        return self._solved

    def _labelled(
        self, values: Mapping[str, Array], dims: tuple[str, ...], coords: Mapping[str, Any]
    ) -> xr.Dataset:
        import xarray as xr

        described = {name: variable._asdict() for name, variable in self.model.variables.items()}
        return xr.Dataset(
            {name: (dims, array, described.get(name)) for name, array in values.items()}, coords
        )


def finite_list(given: ArrayLike, name: str) -> Array:
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) == 0 or not np.isfinite(values).all():
        raise InputError(f"{name} must be a finite number, or a list of them")
    return values
