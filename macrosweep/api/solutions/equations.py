"""The solution of a model stated as equations, such as a Dynare file."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from macrosweep.api.solutions.base import Solution, finite_list
from macrosweep.errors import InputError, SolutionWarning, shown, suggest
from macrosweep.solvers.equations.perturbation.method import ORDERS
from macrosweep.solvers.equations.projection.results.statistics import NOT_COVERED
from macrosweep.solvers.parameters import Array
from macrosweep.solvers.settings import OutputSettings
from macrosweep.sweeps.spec.tables import parse_table

if TYPE_CHECKING:
    import xarray as xr


class EquationsSolution(Solution):
    """One calibration of a `.mod` file, or of a built-in model with several states."""

    def simulate(self, shocks: Any, state: Any = None) -> xr.Dataset:
        """Follow the economy along given innovations. Higher orders are pruned.

        Parameters
        ----------
        shocks
            Equally long lists by the innovation's name, in its own units: `{"e_a": [0.01, 0, 0]}`.
            An innovation that is left out stays at its mean.
        state
            Under "newton", last period's value of some states, by name: `{"k": 9.5}`. The others, and by
            default all, start in the steady state without shocks.

        Returns
        -------
        xarray.Dataset
            Each variable, on (period,).
        """
        solved = self._require_ok()
        if isinstance(state, Mapping):
            state = parse_table(OutputSettings, {"irf_state": _plain(state)}, "simulate").irf_state
        with np.errstate(all="ignore"):
            path = solved.simulate(self._innovations(shocks), state)[0]
        return self._by_variable(self._covered(path), {"period": np.arange(len(path))})

    def policy(self, states: Any) -> xr.Dataset:
        """Evaluate the global policy functions, with the innovations at their means.

        Parameters
        ----------
        states
            Last period's values of some states, by name: numbers, or equally long lists. The others are
            steady. Beyond the ergodic set the model is solved again, on a domain that holds them.

        Returns
        -------
        xarray.Dataset
            Each variable, on (point,).
        """
        solved = self._require_ok()
        if self.settings.solver.method in ORDERS:
            raise InputError('policy functions need method = "newton". A perturbation has decision_rules()')
        if not isinstance(states, Mapping):
            raise InputError('states must give last period\'s values by name, as in {"k": [9, 10]}')
        given = {name: finite_list(values, str(name)) for name, values in states.items()}
        count = max(map(len, given.values()), default=1)
        if any(len(each) not in (1, count) for each in given.values()):
            raise InputError("the lists of states must be equally long")
        with np.errstate(all="ignore"):
            values = solved.follow(given, np.zeros((len(self.model.innovations), 1, count)))[:, 0].T
        return self._by_variable(self._covered(values), {"point": np.arange(count)})

    def irf(
        self,
        size: float | None = None,
        state: Any = None,
        periods: int | None = None,
        *,
        z: float | str | None = None,
        relative: bool = False,
    ) -> xr.Dataset:
        """Generalised impulse responses: each variable's expected path with a shock, less that without.

        Parameters
        ----------
        size, state, periods
            In place of `irf_size`, `irf_state` and `irf_periods` in the output settings. The size is in
            standard deviations, by default +1, of innovations orthogonalised in their declared order.
        z
            Must be None.
        relative
            Give fractions of the path without the shock, not differences.

        Returns
        -------
        xarray.Dataset
            Each variable, on (innovation, horizon).
        """
        solved = self._require_ok()
        if z is not None:
            raise InputError("z does not apply: this model's shocks are among its variables")
        given = {"irf_size": size, "irf_state": state, "irf_periods": periods}
        changes = {key: _plain(value) for key, value in given.items() if value is not None}
        output = parse_table(OutputSettings, self.settings.output.model_dump() | changes, "irf")
        with np.errstate(all="ignore"):
            shocked, baseline = solved.expected_paths(self.settings.model_copy(update={"output": output}))
            response = self._covered(shocked - baseline) / (np.abs(baseline) if relative else 1)
        coords = {"innovation": list(self.model.innovations), "horizon": np.arange(output.irf_periods)}
        return self._by_variable(response[0], coords)

    def decision_rules(self) -> xr.DataArray:
        """Give a perturbation's coefficients, as in Dynare's table of policy and transition functions.

        Returns
        -------
        xarray.DataArray
            On (term, variable). A variable is its steady state plus the sum of coefficient × term. A term
            is a product, such as "k(-1)*e", of deviations from the steady state. Those with "(risk)" are what
            future shocks add; "(risk)" itself is 1.
        """
        import xarray as xr

        solved = self._perturbation("decision rules")
        system = solved.first.points.system
        terms, coefficients = solved.observed.table([*system.state_labels, *system.innovations])
        coords = {"term": terms, "variable": list(self.model.variables)}
        return xr.DataArray(coefficients[0].T, coords, tuple(coords), "decision_rules")

    def covariance(self) -> xr.DataArray:
        """Give a perturbation's exact, unfiltered covariances on (variable, other); NaN under a unit root."""
        import xarray as xr

        coords = {"variable": list(self.model.variables), "other": list(self.model.variables)}
        return xr.DataArray(
            self._perturbation("exact covariance").covariance()[0], coords, tuple(coords), "covariance"
        )

    def _covered(self, values: Array) -> Array:
        if self.settings.solver.method not in ORDERS and np.isnan(values).any():
            warnings.warn(NOT_COVERED.format("the result"), SolutionWarning, stacklevel=3)
        return values

    def _perturbation(self, what: str) -> Any:
        if self.settings.solver.method not in ORDERS:
            raise InputError(f"only these methods give the {what}: {', '.join(ORDERS)}")
        return self._require_ok()

    def _innovations(self, shocks: Any) -> Array:
        names = list(self.model.innovations)
        if not isinstance(shocks, Mapping) or not shocks:
            raise InputError(
                f"shocks must give a list for some of the innovations, by name: {', '.join(names)}"
            )
        for name in shocks:
            if name not in names:
                raise InputError(f"unknown innovation {shown(name)}. {suggest(str(name), names)}")
        series = {name: finite_list(values, name) for name, values in shocks.items()}
        length, *others = {len(each) for each in series.values()}
        if others:
            raise InputError("the lists of innovations must be equally long")
        return np.stack([series.get(name, np.zeros(length)) for name in names], axis=1)

    def _by_variable(self, values: Array, coords: Mapping[str, Any]) -> xr.Dataset:
        """Label (..., variable). A dimension gives way, with an underscore, to a variable of its name."""
        coords = {name + "_" * (name in self.model.variables): labels for name, labels in coords.items()}
        arrays = dict(zip(self.model.variables, np.moveaxis(values, -1, 0), strict=True))
        return self._labelled(arrays, tuple(coords), coords)


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, which the settings take."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    return np.asarray(value).tolist()
