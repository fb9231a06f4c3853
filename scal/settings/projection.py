"""The `[projection]`, `[procedures]` and `[tuning]` tables of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from scal.settings.base import Affects, Section


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise ValueError("give the first year, then the last")
    return years


YearRange = Annotated[tuple[int, int], AfterValidator(_in_order)]
Tonnes = Annotated[float, Field(ge=0)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
Simulations = Annotated[int, Field(ge=1, le=100_000_000)]


class TacYears(Section):
    """The years in which a new TAC takes effect."""

    years: tuple[int, ...] = ()
    """The first of them. By default, the year after the last fixed catch; for a procedure, the study's."""
    every: int = Field(default=1, ge=1)
    """The interval after the last of `years`."""

    @field_validator("years")
    @classmethod
    def _rising(cls, years: tuple[int, ...]) -> tuple[int, ...]:
        if list(years) != sorted(set(years)):
            raise ValueError("list each year once, in rising order")
        return years


class Schedule(TacYears):
    """A study's years of new TACs, with its cuts."""

    cuts: dict[int, Tonnes | dict[str, Tonnes]] = {}
    """Tonnes taken off the TAC in force, by year (and area), whatever the procedure."""


class FutureIndex(Section):
    """How an index continues. What is not given comes from `index_defaults`, then from each OM's fit."""

    sd: float | None = Field(default=None, ge=0, le=10)
    autocorrelation: Correlation | None = None
    every: int | None = Field(default=None, ge=1)
    """Years between observations, counted from `first_year` or else from the last real one."""
    first_year: int | None = None
    missing_years: tuple[int, ...] | None = None
    catchability_trend: float | None = Field(default=None, gt=-1, le=1)
    """Annual change in catchability from the last data year, beyond any that was fitted: 0.02 is 2%."""
    exponent: float | None = Field(default=None, gt=0, le=10)
    """Future values follow abundance to this power, pivoting on the last data year."""


class SampledFleet(Section):
    """A fleet whose age composition and mean weight procedures see."""

    sample_size: float | None = Field(default=None, ge=1)
    """The effective size of each year's age sample. By default there is no sampling error."""


class StartError(Section):
    """Lognormal error on the numbers at the start of the projection."""

    ages: tuple[int, ...] = ()
    sd: float | None = Field(default=None, ge=0, le=10)
    """By default, the stock's sigma_r."""
    redraw: bool = False
    """Redraw where N exp(-M/2) would fall under the first projected year's observed catch at age."""
    catch_at_age: dict[int, Annotated[float, Field(ge=0)]] = {}
    """That catch, in numbers. By default it comes from the data."""


class LowRecruitment(Section):
    """Recruitment in `years`, past or future, is at most its mean in the years `like`."""

    years: YearRange
    like: YearRange


class RegimeChange(Section):
    """A future change of recruitment regime, in a known year or a random one."""

    year: int
    """The first year of recruits under the new regime, or the earliest if `last_year` is given."""
    last_year: int | None = None
    """The latest. The year is uniform between the two, unless `probability` is given."""
    probability: float | None = Field(default=None, gt=0, le=1)
    """The chance of the change in each year, so that it may never come."""
    regime: int = Field(default=1, ge=1)
    """Which of the fitted regimes follows; 1 is the earliest."""
    stocks: tuple[str, ...] | None = None
    """By default, every stock."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.last_year is not None and self.last_year < self.year:
            raise ValueError("last_year is before year")
        return self


class MixingChange(Section):
    """Future shares of a stock in an area, each held for `period` years from the first projected year."""

    area: str
    shares: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()
    multipliers: tuple[Annotated[float, Field(ge=0)], ...] = ()
    """Factors on the fitted shares at age, in place of `shares`."""
    period: int = Field(default=1, ge=1)
    repeat: bool = False
    """Whether the values go round again; otherwise the last one persists."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.shares) == bool(self.multipliers):
            raise ValueError("give either shares or multipliers")
        return self


class ProjectionSettings(Section):
    """The closed loop. A scenario may change the keys from `fixed_catch` down; the rest hold for all OMs."""

    years: int = Field(default=25, ge=1, le=500)
    """How many years are projected, from the one after `model.last_year`, fixed catches included."""
    simulations: Simulations = 1000
    """For each OM; or, in a sampled set, in all, where the default is one for each drawn scenario."""
    seed: Annotated[int, Affects.ALL & ~Affects.OMS] = Field(default=1, ge=0, lt=2**32)
    deterministic: bool = False
    data_lag: int = Field(default=2, ge=1, le=20)
    """The TAC for year y uses data up to y - data_lag."""
    schedules: dict[str, Schedule] = {}
    """By default one schedule, "annual"."""
    use_schedules: tuple[str, ...] | None = None
    """The schedules that are run. By default, all."""
    use_sets: tuple[str, ...] | None = None
    """The sets of OMs that are run. By default, all."""
    use_procedures: Annotated[tuple[str, ...] | None, Affects.PROJECTIONS] = None
    """The procedures that are run. By default, all."""
    statistics: Annotated[tuple[str, ...], Affects.PROJECTIONS] = (
        "AvC",
        "AAVC",
        "SSB_final",
        "Depletion",
        "Br",
        "LD",
        "PGK",
        "POF",
    )
    statistics_first_year: int | None = None
    """Year 1 of the statistics. By default, the first year under the procedure."""
    interval: Annotated[float, Affects.PROJECTIONS | Affects.FORECAST] = Field(default=0.95, gt=0, lt=1)
    worms: Annotated[int, Affects.PROJECTIONS] = Field(default=10, ge=0, le=1000)
    """How many single trajectories are stored for each group of OMs."""
    keep_trajectories: bool = False
    precision: Literal["float64", "float32"] = "float64"
    batch_size: int | None = Field(default=None, ge=1, le=10_000_000)

    fixed_catch: dict[str, dict[int, Tonnes]] = {}
    """By area, then year."""
    observed_catch_until: int | None = None
    """Projected years up to this one take each fleet's catch from the data."""
    observed_indices: bool = True
    """Whether those years take their indices from the data too."""
    current_tac: dict[str, Tonnes] = {}
    """By area: the TAC between the fixed catches and the first change. By default, the last catch."""
    current_tac_years: YearRange | None = None
    """Take the current TAC as the mean catch of these years."""
    fleet_shares: Annotated[dict[str, Annotated[float, Field(ge=0)]], Affects.REFERENCE_POINTS] = {}
    """Each fleet's share of its area's TAC; scaled to sum to 1 in each area."""
    share_years: Annotated[YearRange | None, Affects.REFERENCE_POINTS] = None
    """Take the shares from these years' catches. By default, from the last year's."""
    overage: float = Field(default=0, gt=-1, le=10)
    """Unreported catch as a fraction of the TAC, in years with no fixed catch."""
    indices: dict[str, FutureIndex] | None = None
    """The indices that continue, as a list or a table. By default, those seen in the last three years."""
    index_defaults: FutureIndex = FutureIndex()
    sampled_fleets: dict[str, SampledFleet] = {}
    start_error: StartError = StartError()
    recruitment_level: Literal["curve", "fitted"] = "curve"
    """Whether mean recruitment is on the curve, or as far from it as the fitted recruitments were."""
    recruitment_sd: Annotated[float, Field(ge=0, le=10)] | Literal["fitted"] | None = None
    """By default, the stock's sigma_r."""
    recruitment_autocorrelation: Correlation | Literal["fitted"] | None = None
    """By default, that which the fit assumed."""
    recruitment_years: YearRange | None = None
    """The residuals that "fitted" values come from. By default, those of the stock's last regime."""
    cohort_multipliers: dict[int, Annotated[float, Field(gt=0)]] = {}
    """Factors on past recruitments, by the year of recruitment."""
    low_recruitment: LowRecruitment | None = None
    regime_change: RegimeChange | None = None
    mixing: dict[str, MixingChange] = {}
    """By stock."""

    @field_validator("indices", "sampled_fleets", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
            return {name: {} for name in value}
        return value


class ProcedureSettings(Section):
    """A management procedure. Its other keys are the family's parameters, which the family checks."""

    model_config = ConfigDict(extra="allow")

    family: str
    """A built-in family, or a user's function as "file.py:name"."""
    description: Annotated[str, Affects.NOTHING] = ""
    take_cuts: bool = True
    """Whether the schedule's cuts apply."""
    tac_schedule: TacYears | None = None
    """The procedure's own years of new TACs, in place of those of each of the study's schedules."""

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class TuningRun(Section):
    """One tuning. What is not given comes from `[tuning]`."""

    procedure: str
    target: float | dict[str, float] | None = None
    """One value for every stock or area of the statistic, or a value for each that is named."""
    objective: str | None = None
    """One of `[objectives]`, to be just met. It gives the target and what it is of."""
    parameters: tuple[str, ...] = ()
    """Dotted paths, one for each target and in the same order. By default, the family's own."""
    bounds: dict[str, tuple[float, float]] = {}
    """By parameter. By default, from a thousandth to a thousand times the starting value."""
    statistic: str | None = None
    quantile: float | None = Field(default=None, gt=0, lt=1)
    mean: bool = False
    above: float | None = None
    """The target is the probability that the statistic is above this."""
    below: float | None = None

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if (self.target is None) == (self.objective is None):
            raise ValueError("give either a target or an objective")
        kinds = self.mean + sum(one is not None for one in (self.quantile, self.above, self.below))
        if self.objective and (kinds or self.statistic):
            raise ValueError("an objective has its own statistic, quantile, mean, above and below")
        if kinds > 1:
            raise ValueError("give only one of quantile, mean, above and below")
        return self


class TuningSettings(Section):
    """What `scal tune` aims at."""

    statistic: str = "Br"
    quantile: float = Field(default=0.5, gt=0, lt=1)
    tolerance: float = Field(default=0.01, gt=0)
    """How near the target counts as reached, as a fraction of it when the target is over 10."""
    oms: str | None = None
    """A set of OMs, an OM, or a level as "factor=level". By default, the weighted set "all"."""
    schedule: str | None = None
    """By default, the first that is run."""
    deterministic: bool | None = None
    """By default, as in `[projection]`."""
    simulations: Simulations | None = None
    gradients: bool | None = None
    """Whether to start with Newton steps. By default, for several parameters and 10,000 simulations."""
    runs: dict[str, TuningRun] = {}
    """By the name that the tuned procedure takes."""
