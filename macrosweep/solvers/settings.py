"""The `[solver]`, `[simulation]` and `[output]` tables of a spec."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, field_validator, model_validator

MAX_SIMULATED_PERIODS = 20_000_000
MIN_OBSERVATIONS = 4
MAX_DEGREE = 14

Positive = Annotated[StrictFloat, Field(gt=0)]


class Table(BaseModel):
    """A table of a spec: unknown keys, NaN and infinities are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class SolverSettings(Table):
    """None leaves a choice to the method. The model's family says which methods there are."""

    method: str = "newton"
    tolerance: Positive | None = None
    kink_tolerance: Positive = 1e-5
    grid_tolerance: Positive = 2.5e-3
    nodes: Annotated[StrictInt, Field(ge=3, le=20_001)] | None = None
    degree: Annotated[StrictInt, Field(ge=1, le=MAX_DEGREE)] | None = None
    max_iterations: Annotated[StrictInt, Field(ge=1, le=1_000_000)] | None = None
    grid: Literal["auto", "brt"] = "auto"
    path_periods: Annotated[StrictInt, Field(ge=100, le=1_000_000)] | None = None


class SimulationSettings(Table):
    """None stands for the default at the model's frequency, which `at_frequency` fills in."""

    samples: Annotated[StrictInt, Field(ge=1)] = 50
    periods: Annotated[StrictInt, Field(ge=MIN_OBSERVATIONS)] | None = None
    burn_in: Annotated[StrictInt, Field(ge=0)] = 200
    aggregate: Annotated[StrictInt, Field(ge=1)] | None = None
    aggregation: Literal["mean", "last"] = "mean"
    detrend: Literal["hp", "hp_level", "hp_plain", "log", "mean", "none"] = "hp"
    hp_lambda: Annotated[StrictFloat, Field(gt=0, le=1e10)] | None = None
    shocks: Literal["chain", "continuous"] = "chain"
    seed: Annotated[StrictInt, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.samples * ((self.periods or 0) + self.burn_in) > MAX_SIMULATED_PERIODS:
            raise ValueError(f"samples x (periods + burn_in) is over the limit of {MAX_SIMULATED_PERIODS:,}")
        if self.periods and self.aggregate and self.periods // self.aggregate < MIN_OBSERVATIONS:
            raise ValueError(f"periods / aggregate must give at least {MIN_OBSERVATIONS} observations")
        return self

    def at_frequency(self, periods_per_year: int) -> Self:
        """Fill the gaps: 65 years, observed at most quarterly, with Ravn and Uhlig's HP weight."""
        aggregate = self.aggregate or max(1, periods_per_year // 4)
        filled = {
            "periods": self.periods or 65 * periods_per_year,
            "aggregate": aggregate,
            "hp_lambda": self.hp_lambda or min(1600 * (periods_per_year / aggregate / 4) ** 4, 1e10),
        }
        return self.model_validate(self.model_dump() | filled)


class OutputSettings(Table):
    include: tuple[str, ...] = ("ergodic", "cycle")
    variables: tuple[str, ...] | None = None
    policy_points: Annotated[StrictInt, Field(ge=2, le=1001)] = 21
    irf_size: StrictFloat = -2.0
    irf_state: StrictFloat | dict[str, StrictFloat] | None = None
    irf_shock: Positive | Literal["sustaining"] | None = None
    irf_periods: Annotated[StrictInt, Field(ge=1, le=1000)] = 40
    saddle_periods: Annotated[StrictInt, Field(ge=2, le=5000)] = 60
    band: tuple[Annotated[StrictFloat, Field(ge=2)], Annotated[StrictFloat, Field(le=1000)]] | None = None

    @field_validator("irf_shock", mode="before")
    @classmethod
    def _level_or_word(cls, value: Any) -> Any:
        if value not in (None, "sustaining") and not (type(value) in (int, float) and 0 < value < 1e300):
            raise ValueError('the shock must be a positive level of z, or "sustaining"')
        return value

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.band and not self.band[0] < self.band[1]:
            raise ValueError("band must be [shortest, longest], in periods")
        return self


class Settings(Table):
    """Everything, besides the model and its parameters, that a point's result depends on."""

    solver: SolverSettings = Field(default_factory=SolverSettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)

    def changed(self, table: str, **values: Any) -> Self:
        """Return these settings with other values in one table. The values are not checked."""
        return self.model_copy(update={table: getattr(self, table).model_copy(update=values)})
