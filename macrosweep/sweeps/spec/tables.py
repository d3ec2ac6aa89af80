"""The tables of a spec that have fixed keys, and readable messages for their mistakes."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import Field, StrictBool, StrictFloat, StrictInt, ValidationError, model_validator

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.registry import family_of
from macrosweep.solvers.settings import OutputSettings, Settings, SimulationSettings, SolverSettings, Table
from macrosweep.sweeps.spec.values import MAX_AXIS_LENGTH, respelled
from macrosweep.sweeps.text.documents import spelled

AnyTable = TypeVar("AnyTable", bound=Table)

Count = Annotated[StrictInt, Field(ge=1)]
# These end up in a job script, so they hold nothing that a shell would act on.
SchedulerWord = Annotated[str, Field(pattern=r"^\w[\w.,:@/+-]{0,99}$")]

_SETTINGS_TABLES: dict[str, type[Table]] = {
    "solver": SolverSettings,
    "simulation": SimulationSettings,
    "output": OutputSettings,
}
_PATTERN_HINTS = {"memory": 'a size such as "8GB"', "walltime": 'a time such as "02:00:00"'}


class Range(Table):
    start: StrictFloat
    stop: StrictFloat
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _log_needs_positive_ends(self) -> Self:
        if self.scale == "log" and min(self.start, self.stop) <= 0:
            raise ValueError("a log scale needs start and stop above 0")
        if abs(self.stop - self.start) > 1e300:
            raise ValueError("start and stop are too far apart")
        return self


class GeneratedAxis(Range):
    num: Count


class SampledDesign(Table):
    kind: Literal["sobol", "latin_hypercube"]
    samples: Annotated[StrictInt, Field(ge=2, le=MAX_AXIS_LENGTH)]
    ranges: dict[str, Any]
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    indices: StrictBool | None = None


class OneAtATimeDesign(Table):
    kind: Literal["one_at_a_time"]
    values: dict[str, Any]
    baseline: dict[str, Any] = Field(default_factory=dict)


class CalibrateSettings(Table):
    """Targets to hit, targets to come close to by their `weights`, or an objective."""

    free: tuple[str, ...]
    targets: dict[str, StrictFloat] = Field(default_factory=dict)
    weights: dict[str, Annotated[StrictFloat, Field(ge=0)]] | None = None
    minimise: str | None = None
    maximise: str | None = None
    bounds: dict[str, tuple[StrictFloat, StrictFloat]] | None = None
    tolerance: Annotated[StrictFloat, Field(ge=1e-12, le=0.1)] = 1e-5
    max_iterations: Annotated[StrictInt, Field(ge=1, le=1000)] = 50

    @property
    def objective(self) -> str | None:
        return self.maximise if self.minimise is None else self.minimise

    @property
    def hits_targets(self) -> bool:
        return self.objective is None and self.weights is None


class ClusterSettings(Table):
    """One batch job's resources, and how many workers the sweep may have."""

    kind: Literal["slurm", "pbs"]
    cores: Count = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[kKmMgGtT]i?[bB]?$")] = "4GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+:[0-5]\d:[0-5]\d$")] = "01:00:00"
    queue: SchedulerWord | None = None
    account: SchedulerWord | None = None
    processes: Count | None = None
    interface: SchedulerWord | None = None
    min_workers: Annotated[StrictInt, Field(ge=0)] = 0
    max_workers: Count = 8
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.min_workers > self.max_workers:
            raise ValueError(f"min_workers is above max_workers ({self.max_workers})")
        if (self.processes or 0) > self.cores:
            raise ValueError(f"processes is above cores ({self.cores})")
        return self


def parse_table(kind: type[AnyTable], table: Any, place: str) -> AnyTable:
    """Validate `table`, whatever the letter case of its keys and words."""
    fields = kind.model_fields
    given = respelled(table, fields, place)
    for key, value in given.items():
        if key not in fields:
            raise InputError(f"{place} has no key {shown(key)}. {suggest(key, fields)}")
        given[key] = _fitted(value, fields[key].annotation)
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise InputError(_message(kind, error.errors()[0], place)) from None


def parse_settings(model: BaseModel, tables: Mapping[str, Any]) -> Settings:
    """The `solver`, `simulation` and `output` among `tables`, with the model's defaults in their gaps."""
    family = family_of(model)
    statistics = list(family.statistics(model))
    usual: dict[str, dict[str, Any]] = {
        "solver": {"method": family.methods[0]},
        "output": {"include": tuple(name for name in OutputSettings().include if name in statistics)},
    }
    parsed = {}
    for name, kind in _SETTINGS_TABLES.items():
        given = parse_table(kind, tables.get(name, {}), name)
        values = dict(given) | usual.get(name, {}) | dict(model.default_settings.get(name, {}))
        values |= given.model_dump(exclude_unset=True)
        if name == "solver":
            values["method"] = spelled(values["method"], family.methods)
        elif name == "output":
            values["include"] = tuple(spelled(each, statistics) for each in values["include"])
        parsed[name] = kind.model_construct(given.model_fields_set, **values)
    return Settings.model_validate(parsed)


def _fitted(value: Any, annotation: Any) -> Any:
    leaves = list(_leaves(annotation))
    if isinstance(value, str) and get_origin(annotation) is tuple:
        value = [value]
    if isinstance(value, list):
        return [spelled(item, _words(annotation)) if isinstance(item, str) else item for item in value]
    if isinstance(value, str):
        return spelled(value, _words(annotation))
    return int(value) if isinstance(value, float) and int in leaves and value.is_integer() else value


def _leaves(annotation: Any) -> Iterator[Any]:
    arguments = get_args(annotation)
    if not arguments:
        yield annotation
    for argument in arguments:
        yield from _leaves(argument)


def _words(annotation: Any) -> list[str]:
    return [leaf for leaf in _leaves(annotation) if isinstance(leaf, str)]


def _message(kind: type[Table], error: Any, place: str) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    where = ".".join([place, *keys])
    given = shown(error["input"])
    match error["type"]:
        case "missing":
            return f"{place} needs the key {keys[-1]!r}."
        case "value_error":
            return f"{where}: {error['ctx']['error']}."
        case "literal_error":
            words = _words(kind.model_fields[keys[0]].annotation)
            return f"{where} cannot be {given}. {suggest(str(error['input']), words)}"
        case "string_pattern_mismatch":
            expected = _PATTERN_HINTS.get(keys[-1], "one word of letters, digits and . , : @ / + - _")
            return f"{where} must be {expected}, not {given}."
    wanted = error["msg"].removeprefix("Input should be ").replace("a valid ", "a ")
    for jargon, word in (("a integer", "a whole number"), ("tuple", "list"), ("dictionary", "table")):
        wanted = wanted.replace(jargon, word)
    return f"{where} must be {wanted}, not {given}."
