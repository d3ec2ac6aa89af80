"""The contract between a kind of model and everything else: a family, a solved batch and a statistic.

A model names its `Family`. The family solves a batch of calibrations into `Outcome`s, and each `Statistic`
turns the `Solved` batch of an outcome into result arrays. Sweeps, storage and analysis see only the arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from macrosweep.schema import Layout, Standard, Status
from macrosweep.solvers.base_model import BaseModel, Rejection
from macrosweep.solvers.parameters import Array, Values
from macrosweep.solvers.settings import Settings, SimulationSettings
from macrosweep.solvers.variations import Variation, other_seed, repeat

ModelType = TypeVar("ModelType", bound=BaseModel, contravariant=True)
SolvedType = TypeVar("SolvedType", contravariant=True)
SolutionType = TypeVar("SolutionType", covariant=True)


class Solved(Protocol):
    """A batch of calibrations that are ok. The protocols below add what each shared statistic needs."""

    @property
    def model(self) -> BaseModel:
        """The model, whose `variables` order every `variable` axis."""

    def __len__(self) -> int:
        """Return the number of calibrations."""

    def steady_state(self) -> Array:
        """Return the steady state without shocks, of shape (batch, variable)."""


class RawMoments(NamedTuple):
    """Population moments of levels, each of shape (batch, variable), and NaN where unknown.

    Attributes
    ----------
    mean, variance, third, fourth
        The mean, and the central moments.
    autocovariance
        At a lag of one period.
    varies
        False where the variable is constant, up to the accuracy of the solution.
    """

    mean: Array
    variance: Array
    third: Array
    fourth: Array
    autocovariance: Array
    varies: Array


class HasMoments(Solved, Protocol):
    """What `ergodic` needs."""

    def raw_moments(self) -> RawMoments:
        """Return the moments of the ergodic distribution."""


class Simulation(Protocol):
    """One calibration, ready to be simulated with the draws that all calibrations share.

    If logs will be taken, it may leave out positive constants, and list their positions as `constants`.
    """

    def observe(self, samples: slice, settings: SimulationSettings) -> Array:
        """Return new observations of shape (time, sample, variable), aggregated and after the burn-in."""


class HasSimulations(Solved, Protocol):
    """What `cycle` needs."""

    def simulations(self, settings: SimulationSettings, in_logs: bool) -> Iterator[tuple[Array, Simulation]]:
        """Prepare each calibration in turn.

        Parameters
        ----------
        settings
            With every gap filled.
        in_logs
            Logs will be taken, so variables that are never positive may be left out.

        Yields
        ------
        positions, simulation
            Which of the model's variables the simulation observes, and the simulation.
        """


class HasResponses(Solved, Protocol):
    """What `irf` needs."""

    def expected_paths(self, settings: Settings) -> tuple[Array, Array]:
        """Return the expected paths with and without the impulse that `settings.output` describes.

        Each has shape (batch, horizon, variable), with an axis after the batch's for named innovations.
        """


class Statistic(Protocol[SolvedType]):
    """One name in `[output] include`. A module with these two functions is a statistic too."""

    def layout(self, model: Any, settings: Settings) -> Layout:
        """Return the arrays that it fills for this model, and the labels of their dimensions."""

    def compute(self, solved: SolvedType, settings: Settings) -> Mapping[str, Array]:
        """Return those arrays by name, each of shape (batch, *dims). Any left out stay blank.

        An entry "warning" holds a sentence, or "", for each calibration, and adds to its other warnings.
        """


@dataclass(frozen=True)
class Outcome(Generic[SolutionType]):
    """How some calibrations of a batch ended.

    Attributes
    ----------
    rows
        Their positions in the batch.
    status, reason
        Shared by all of them. The reason is empty if they are ok.
    solution
        Holds these rows alone, and only if they are ok.
    solved_by
        One of the family's `algorithms`.
    euler_error, mean_euler_error
        The largest and the mean unit-free error, of shape (row,).
    arrays
        Values for the family's own arrays, each of shape (row, *dims). An entry "warning" holds a
        sentence, or "", for each row: `solve`, a run's summary and the report then show it.
    standard
        Which error made them ok.
    parameters
        Their parameters with the implied ones added, if there are any.
    """

    rows: Array
    status: Status
    reason: str = ""
    solution: SolutionType | None = None
    solved_by: str = "none"
    euler_error: Array | float = np.nan
    mean_euler_error: Array | float = np.nan
    arrays: dict[str, Array] = field(default_factory=dict)
    standard: Standard = Standard.LARGEST_ERROR
    parameters: Values | None = None

    def within(self, rows: Array) -> Self:
        """Return the same outcome, for the larger batch from which `rows` were taken."""
        return replace(self, rows=rows[self.rows])


def screened(rejections: Iterable[Rejection], count: int) -> tuple[list[Outcome[Any]], Array]:
    """Return an outcome for the rows that each rejection is the first to apply to, and the rows left."""
    outcomes: list[Outcome[Any]] = []
    remaining = np.ones(count, dtype=bool)
    for where, reason, status in rejections:
        rejected = remaining & np.ravel(where)
        if rejected.any():
            outcomes.append(Outcome(np.flatnonzero(rejected), status, reason))
        remaining &= ~rejected
    return outcomes, np.flatnonzero(remaining)


def joined_warnings(first: Array, second: Array) -> Array:
    """Return the warnings of both, one a line. Each is an array of text, empty where there is none."""
    first, second = (np.asarray(each, dtype=object) for each in (first, second))
    return first + np.where((first != "") & (second != ""), "\n", "").astype(object) + second


class Request(NamedTuple):
    """What a sweep asks of a model, before anything is solved.

    Attributes
    ----------
    fixed
        The parameters that are given one value.
    varying
        The values of each name that varies. "method" may be among them.
    settings
        The spec's `solver`, `simulation` and `output` tables.
    """

    fixed: Mapping[str, Any]
    varying: Mapping[str, Sequence[Any]]
    settings: Settings

    @property
    def methods(self) -> list[str]:
        """Each method in use, once."""
        return list(dict.fromkeys(map(str, self.varying.get("method", [self.settings.solver.method]))))


class Family(Protocol[ModelType]):
    """A kind of model, and how it is solved. A subclass must give the attributes, `statistics` and `solve`.

    Attributes
    ----------
    methods
        The values that `method` may take. The first is the default.
    algorithms
        The labels of `solved_by`, with "none" first. Stores keep the positions, so new ones go last.
    """

    methods: tuple[str, ...]
    algorithms: tuple[str, ...]

    def statistics(self, model: ModelType) -> Mapping[str, Statistic[Any]]:
        """Return what `[output] include` may name for this model."""

    def solve(self, model: ModelType, p: Values, count: int, settings: Settings) -> Iterator[Outcome[Solved]]:
        """Solve a batch by `settings.solver.method`. No result may depend on the rest of the batch.

        Parameters
        ----------
        p
            Every parameter, within its bounds. Numbers have shape (count, 1, 1). Words, whole numbers
            and None are shared by the batch.

        Yields
        ------
        Outcome
            Each calibration is in exactly one. A failure is a status and a reason, not an exception.
        """

    def layout(self, model: ModelType, request: Request) -> Layout:
        """Return the arrays that a point fills, besides those that every family has."""
        statistics, layout = self.statistics(model), Layout()
        for name in request.settings.output.include:
            layout |= statistics[name].layout(model, request.settings)
        return layout

    def variations(self) -> Mapping[str, Variation]:
        """Return the numerical choices that `verify` changes, by name."""
        return {"repeat": repeat, "seed": other_seed}

    def relative_cost(self, model: ModelType, method: str) -> float:
        """Guess a point's cost in units of a few milliseconds. It only sizes blocks."""
        return 1.0

    def check_request(self, model: ModelType, request: Request, place: Callable[[str], str]) -> None:
        """Raise InputError for what would spoil every point. `place` says where a name stands in the spec."""
        return None

    def notices(self, model: ModelType, request: Request) -> list[str]:
        """Return a sentence for each thing in the model that the requested methods leave out."""
        return []

    def method_problem(self, model: ModelType, options: Values, settings: Settings) -> str | None:
        """Say why `settings.solver.method` cannot serve these options. Their numbers are not read."""
        return None

    def fitting_problem(self, free: Sequence[str], settings: Settings) -> str | None:
        """Say why these parameters cannot be fitted to the statistics that `settings` includes."""
        return None

    def check_user_model(self, model: ModelType) -> None:
        """Raise InputError if a user's class lacks something that this family needs."""
        return None

    def try_user_model(self, model: ModelType, batches: Iterator[Values]) -> None:
        """Raise InputError if a user's equations misbehave on these batches of valid parameters."""
        return None
