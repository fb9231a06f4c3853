"""The sections of a study file that define the assessment model."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.settings.base import Section
from scal.settings.samples import SampleSettings
from scal.settings.sources import FleetSource, IndexSource


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the first value must not exceed the second")
    return pair


def _increasing(values: tuple[int, ...]) -> tuple[int, ...]:
    if list(values) != sorted(set(values)):
        raise ValueError("the values must increase")
    return values


class Limits(NamedTuple):
    """Bounds for an estimate of a number whose range is checked later, where the message can say more."""

    ge: float
    le: float | None = None


Year = Annotated[int, Field(ge=1, le=9999)]
Age = Annotated[int, Field(ge=0, le=200)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Steepness = Annotated[float, Field(gt=0.2, le=1)]
YearRange = Annotated[tuple[Year, Year], AfterValidator(_ordered)]
AgeRange = Annotated[tuple[Age, Age], AfterValidator(_ordered)]
LengthRange = Annotated[tuple[NonNegativeFloat, NonNegativeFloat], AfterValidator(_ordered)]
Ages = Annotated[tuple[Age, ...], AfterValidator(_increasing)]
Classes = Annotated[tuple[NonNegativeFloat, ...], AfterValidator(_increasing)]
CompositionLikelihood = Literal["lognormal", "multinomial", "dirichlet_multinomial"]

ByAge = float | tuple[float, ...] | dict[int, float]
"""One value; a list from the first age, whose last value repeats; or values at some ages, joined by lines."""

BySeason = NonNegativeFloat | tuple[NonNegativeFloat, ...]
"""One value for every season, or a value for each."""

MAX_YEARS = 1000
MAX_LENGTH_BINS = 2000


class LengthGrid(Section):
    lower: NonNegativeFloat = 25
    upper: PositiveFloat = 425
    width: PositiveFloat = 5
    edges: tuple[NonNegativeFloat, ...] = ()
    """Of bins that differ in width, in place of the other three."""

    @property
    def bins(self) -> int:
        return len(self.edges) - 1 if self.edges else round((self.upper - self.lower) / self.width)

    @property
    def all_edges(self) -> tuple[float, ...]:
        return self.edges or tuple(self.lower + self.width * edge for edge in range(self.bins + 1))

    @model_validator(mode="after")
    def _whole_bins(self) -> Self:
        if self.edges:
            if self.model_fields_set != {"edges"}:
                raise ValueError("give either edges, or lower, upper and width")
            if not 2 <= self.bins <= MAX_LENGTH_BINS or list(self.edges) != sorted(set(self.edges)):
                raise ValueError(f"the edges must increase, and make from 2 to {MAX_LENGTH_BINS:,} bins")
            return self
        if not 2 <= (self.upper - self.lower) / self.width <= MAX_LENGTH_BINS:
            raise ValueError(f"the grid must have from 2 to {MAX_LENGTH_BINS:,} bins")
        if abs(self.lower + self.bins * self.width - self.upper) > 1e-6:
            raise ValueError("upper - lower must be a whole number of widths")
        return self


class ModelSettings(Section):
    first_year: Year
    last_year: Year
    first_age: Literal[0, 1] = 1
    plus_group: Annotated[int, Field(ge=3, le=200)]
    areas: tuple[str, ...] = ()
    sexes: Literal[1, 2] = 1
    seasons: Annotated[int, Field(ge=1, le=12)] = 1
    seasonal: bool = False
    """Whether fish are caught and die season by season. Otherwise seasons matter only to growth."""
    growth_steps: Annotated[int, Field(ge=1, le=24)] = 1
    """The age-length keys in each season. The catch meets the one at its middle."""
    years_per_step: Annotated[float, Field(gt=0, le=1)] = 1
    """Under 1 if the model's "years" and ages count shorter steps. Rates in the study stay annual."""
    length_grid: LengthGrid = LengthGrid()
    spawning_time: Fraction = 0.5
    settlement_time: Annotated[float, Field(ge=0, lt=2)] = 0
    """The age at which the recruits are counted and begin to grow, if they do not at age 0."""
    start: Literal["estimated", "unfished", "equilibrium"] = "estimated"
    start_ages: Annotated[int, Field(ge=1)] = 4
    max_f: PositiveFloat = 5
    start_values: dict[str, float] = {}
    fixed_values: dict[str, float] = {}
    time_limit: PositiveFloat = 3600
    """Seconds, after which the search from one start keeps the estimates that it has."""
    random: tuple[str, ...] = ()
    """The blocks of parameters that are integrated out, by the Laplace approximation."""

    def season_at(self, time: float) -> int:
        """The season, counted from 0, that holds a time of year."""
        return min(int(time * self.seasons), self.seasons - 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 2 <= self.last_year - self.first_year < MAX_YEARS:
            raise ValueError(f"first_year to last_year must span from 3 to {MAX_YEARS:,} years")
        steps = self.seasons if self.seasonal else 1
        if (
            self.first_age == 0
            and self.spawning_time * steps > int(self.settlement_time * steps + 1e-9) + 1e-9
        ):
            raise ValueError(
                "fish of age 0 recruit at the start of the year, so set spawning_time = 0; or set "
                "settlement_time in a season that does not begin before the spawning"
            )
        if self.settlement_time and self.first_age:
            raise ValueError("settlement_time needs first_age = 0")
        if self.start == "estimated" and self.start_ages > self.plus_group - self.first_age:
            raise ValueError("start_ages must leave at least the plus group to follow from phi; lower it")
        if len(set(self.areas)) < len(self.areas):
            raise ValueError("an area is listed twice")
        return self


class Reallocation(Section):
    """A fraction of a fleet's catch in some years that is counted as another fleet's."""

    to: str
    years: YearRange
    fraction: Fraction = 1


class Curve(Section):
    """Selectivity at length or at age. Its other keys are the arguments of its form."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | bool | tuple[float, ...]] = Field(init=False)

    form: str = "flat"
    within: LengthRange | None = None
    """The lengths or ages outside which nothing is selected."""
    female: dict[str, float | tuple[float, ...]] = {}
    male: dict[str, float | tuple[float, ...]] = {}
    """What is added to each key for this sex, or a dog-leg."""


class GearSettings(Section):
    """A survey; and a fleet, apart from its catch."""

    area: str | None = None
    season: Annotated[int, Field(ge=1)] = 1
    selectivity: Literal["double_logistic", "logistic"] | Curve = "double_logistic"
    age_selectivity: Curve | None = None
    mirror: str | None = None
    mirror_within: LengthRange | None = None
    age_mirror: str | None = None
    blocks: Annotated[tuple[Year, ...], AfterValidator(_increasing)] = ()
    length_weight: NonNegativeFloat = 1
    age_weight: NonNegativeFloat = 1
    size_at_age_weight: NonNegativeFloat = 1
    age_range: AgeRange | None = None
    lengths: SampleSettings = SampleSettings()
    ages: SampleSettings = SampleSettings()

    @model_validator(mode="after")
    def _one_selectivity(self) -> Self:
        if isinstance(self.selectivity, Curve) and self.mirror:
            raise ValueError("give either a table for selectivity or mirror")
        if isinstance(self.selectivity, Curve) and self.blocks:
            raise ValueError("a table for selectivity takes its blocks from [vary]; remove blocks")
        if self.age_selectivity and self.age_mirror:
            raise ValueError("give either age_selectivity or age_mirror")
        if self.mirror_within and not self.mirror:
            raise ValueError("mirror_within needs mirror")
        return self


class FleetSettings(GearSettings):
    reallocate: tuple[Reallocation, ...] = ()
    catch_units: Literal["tonnes", "thousands"] = "tonnes"
    start_f: BySeason | None = None
    """The annual rate at which it fished the equilibrium of the start."""
    start_catch: BySeason | None = None
    start_catch_cv: PositiveFloat | tuple[PositiveFloat, ...] = 0.05
    source: FleetSource | None = None


class YearWeight(Section):
    first_year: Year = 1
    last_year: Year = 9999
    weight: NonNegativeFloat


class IndexSettings(Section):
    units: Literal[
        "numbers",
        "thousands",
        "biomass",
        "ssb",
        "depletion",
        "recruitment_residual",
        "pre_recruits",
        "effort",
    ]
    fleet: str | None = None
    area: str | None = None
    stock: str | None = None
    ages: AgeRange | None = None
    lengths: LengthRange | None = None
    rescale_ages: AgeRange | None = None
    timing: Fraction | Literal["catch"] | None = None
    """With "catch", the whole of a season."""
    season: Annotated[int, Field(ge=1)] | None = None
    """Of the catch or the effort; by default, the fleet's."""
    ln_q: float | None = None
    """Without it, q is found in closed form. With `same_q_as`, it is added to that index's."""
    same_q_as: str | None = None
    trend: Annotated[float, Field(gt=-1, lt=1)] = 0
    exponent: PositiveFloat = 1
    sigma: Literal["closed_form", "cv"] | PositiveFloat = "closed_form"
    additional_sd: Literal["estimate"] | NonNegativeFloat = "estimate"
    added_cv: Annotated[float, Field(gt=-5)] | None = None
    """Added to each value's SD of the logarithm itself, and not to its square."""
    degrees_of_freedom: Annotated[float, Field(gt=1)] | None = None
    """Makes the errors Student's t."""
    bias_corrected: tuple[Literal["q", "values"], ...] = ()
    weight: NonNegativeFloat = 1
    year_weights: tuple[YearWeight, ...] = ()
    source: IndexSource | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.added_cv is not None and self.sigma != "cv":
            raise ValueError('added_cv is added to the CVs, so set sigma = "cv"')
        if self.sigma == "closed_form" and (self.degrees_of_freedom or self.bias_corrected):
            raise ValueError('degrees_of_freedom and bias_corrected need a sigma that is a number, or "cv"')
        if self.units == "effort" and not self.fleet:
            raise ValueError("an index of effort needs the fleet whose F it follows")
        if self.season and self.timing != "catch" and self.units != "effort":
            raise ValueError('season goes with timing = "catch", or with an index of effort')
        return self


class LikelihoodSettings(Section):
    lengths: CompositionLikelihood = "lognormal"
    ages: CompositionLikelihood = "lognormal"
    w_len: NonNegativeFloat | None = None
    w_age: NonNegativeFloat | None = None
    w_index: NonNegativeFloat = 1
    w_origin: NonNegativeFloat = 1
    origin_weights: dict[str, NonNegativeFloat] = {}
    origin_additional_sd: NonNegativeFloat = 0.5
    min_fish: NonNegativeFloat = 50
    min_proportion: Annotated[float, Field(ge=0, le=0.5)] = 0.02
    max_sample_size: PositiveFloat = 200
    sigma_floor: PositiveFloat = 0.15
    length_classes: Classes = ()
    """The lower edges of the classes on which all length samples are compared, in place of merged groups."""
    age_classes: Ages = ()
    catch_samples: Literal["mid_season", "whole_season"] = "mid_season"
    """The numbers of fish from which a sample with no timing is drawn."""
    include_log_sd: bool = True
    """Whether the logarithm of the SD counts in the likelihoods of indices and sizes at age."""
    catch_sd: PositiveFloat = 0.05
    high_f: PositiveFloat | None = None

    @model_validator(mode="after")
    def _classes_usable(self) -> Self:
        for kind in ("length", "age"):
            classes = getattr(self, f"{kind}_classes")
            if len(classes) == 1:
                raise ValueError(f"{kind}_classes needs two classes or more")
            if classes and getattr(self, f"{kind}s") == "lognormal":
                raise ValueError(f'{kind}_classes keeps empty classes, so set {kind}s = "multinomial"')
        return self


class PriorSettings(Section):
    selectivity: bool = True
    start: bool = True
    selectivity_means: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    selectivity_sds: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] = (1, 1, 1, 1.5)
    logit_phi: tuple[float, PositiveFloat] = (-2, 2)
    start_numbers_sd: PositiveFloat = 1
    mortality_sd: PositiveFloat = 0.3
    soft_bounds: NonNegativeFloat = 0.001
    """The strength with which a number marked `soft` in `[estimate]` is kept off its bounds."""
    estimate_weight: NonNegativeFloat = 1
    """The multiplier on the priors of `[estimate]`."""
    constant: float = 0
    """Added to the priors, where another program counts those of numbers that are fixed."""
    mean_ssb: dict[str, PositiveFloat] = {}
    mean_ssb_years: YearRange | None = None
    mean_ssb_sd: PositiveFloat = 0.05
    mean_ssb_kind: Literal["arithmetic", "geometric"] = "arithmetic"
    initial_depletion: dict[str, PositiveFloat] = {}
    initial_depletion_sd: PositiveFloat = 0.1


class ReferencePointSettings(Section):
    """The conventions of the yardsticks, which leave the fit alone. Each second choice is ICCAT's."""

    fishing_pattern: Literal["catch_shares", "f_at_age", "apical_f"] = "catch_shares"
    pattern_years: YearRange | None = None
    """Whose mean F by fleet and season is the pattern "apical_f". These ranges default to the last year."""
    fleet_shares: dict[str, BySeason] = {}
    """The fleets' relative F, in place of `pattern_years`."""
    selectivity_years: YearRange | None = None
    biology_years: YearRange | None = None
    ssb_time: Literal["spawning", "start_of_year"] = "spawning"
    yield_weights: Literal["catch", "population"] = "catch"
    dynamic_ssb0: Literal["with_deviations", "without_deviations"] = "with_deviations"
    target_spr: Annotated[float, Field(gt=0, lt=1)] | None = None
    """A proxy for MSY: the F that leaves this share of unfished spawning per recruit."""
    target_depletion: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Or the F that leaves this share of SSB0."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.pattern_years or self.fleet_shares) and self.fishing_pattern != "apical_f":
            raise ValueError('pattern_years and fleet_shares need fishing_pattern = "apical_f"')
        if (self.pattern_years and self.fleet_shares) or (self.target_spr and self.target_depletion):
            raise ValueError("give one of pattern_years and fleet_shares, and at most one target")
        return self


class HarvestLimit(Section):
    """A ceiling on a fleet's observed catch at age over the numbers at the start of the year."""

    fleet: str
    ages: AgeRange
    years: YearRange
    ceiling: PositiveFloat
    reference_ages: AgeRange | None = None
    reference_years: YearRange | None = None
    sd: PositiveFloat = 0.002
    enforce: bool = True

    @model_validator(mode="after")
    def _reference_whole(self) -> Self:
        if self.reference_ages is not None and self.reference_years is None:
            raise ValueError("reference_ages needs reference_years too")
        return self


class EstimateSettings(Section):
    """A number of the model that is estimated, from the value that the study gives it."""

    lower: float | None = None
    upper: float | None = None
    prior: Literal["normal", "lognormal", "beta", "symmetric_beta", "gamma"] | None = None
    mean: float | None = None
    """Of the prior; a lognormal's median. By default, the study's value."""
    sd: PositiveFloat | None = None
    """Of the prior; of the logarithm, for a lognormal. A symmetric beta takes it as its power."""
    slack: NonNegativeFloat = 0
    """How far beyond the bounds a beta prior, or a symmetric one, falls to zero."""
    soft: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be under upper")
        if self.prior is None and (self.mean, self.sd) != (None, None):
            raise ValueError('mean and sd describe a prior: add prior = "normal", "lognormal" or "beta"')
        if self.prior is not None and self.sd is None:
            raise ValueError("a prior needs an sd")
        if self.slack and self.prior not in ("beta", "symmetric_beta"):
            raise ValueError('slack needs prior = "beta" or "symmetric_beta"')
        return self
