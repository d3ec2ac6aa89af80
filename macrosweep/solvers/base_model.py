"""What every model declares, whatever its family."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from macrosweep.schema import Status
from macrosweep.solvers.parameters import Array, Parameter, Values


class Variable(NamedTuple):
    """How results label one variable of a model.

    Parameters
    ----------
    long_name
        Its meaning, in a few words.
    units
        "1" for a pure number.
    """

    long_name: str
    units: str = "1"


class Rejection(NamedTuple):
    """Calibrations that cannot be solved, and why.

    Parameters
    ----------
    where
        True for each such calibration of the batch.
    reason, status
        What the results record for them.
    """

    where: Array
    reason: str
    status: Status = Status.NO_STEADY_STATE


class BaseModel:
    """The names and parameters of a model. Its family says what else it must state.

    Attributes
    ----------
    family
        The name of the registered `Family` that solves it.
    periods_per_year
        Sets the default length, aggregation and filter of simulations.
    parameters
        Everything that a sweep may vary.
    pairs
        Of each pair of parameters one is given and the other implied. The one with a default is given
        by default.
    variables
        What the results report, by name.
    innovations
        The shocks by name, if the model names them. Responses then have an `innovation` dimension.
    symbols
        TeX for parameters, variables and innovations by name, without dollar signs, for labels.
    default_settings
        Values for a spec's `solver`, `simulation` and `output` tables, used where the spec gives none.
    notes
        Sentences that users should read before its results, such as what was ignored in its file.
    """

    family: ClassVar[str] = ""
    periods_per_year: int = 4
    parameters: tuple[Parameter, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    variables: Mapping[str, Variable] = {}
    innovations: Mapping[str, Variable] = {}
    symbols: Mapping[str, str] = {}
    default_settings: Mapping[str, Mapping[str, Any]] = {}
    notes: tuple[str, ...] = ()

    def conflict(self, given: Mapping[str, object]) -> str | None:
        """Say why the parameters that the user gave cannot go together, or return None."""
        return None

    def why_undefined(self, statistic: str, given: Mapping[str, Sequence[object]]) -> str | None:
        """Say why a statistic has no value at any of the parameters' given values, or return None."""
        return None

    def origins(self) -> Mapping[str, str]:
        """Say what each derived parameter is computed from, for `macrosweep models`."""
        return {}

    def states(self) -> Sequence[str]:
        """Name the variables that the past acts through, for `macrosweep models`."""
        return ()

    def as_recorded(self, p: Values) -> Mapping[str, Any]:
        """Return the parameters as the results list them, with None for those not in use."""
        return vars(p)

    def reporting(self, variables: Sequence[str]) -> Self:
        """Return the same model with only these variables, since simulating them is most of the cost."""
        narrowed = copy.copy(self)
        narrowed.variables = {name: self.variables[name] for name in variables}
        return narrowed
