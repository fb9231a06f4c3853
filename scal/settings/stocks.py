"""The sections of a study file that describe a stock: its growth, mortality, spawning and recruitment."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.settings.base import Section
from scal.settings.model import Age, Ages, ByAge, Fraction, Limits, Steepness, Year, YearRange


def _named_keys_mean(section: type[Section]) -> BeforeValidator:
    """Tell a table with named keys from values by age, so that an error speaks of the one that was meant."""

    def convert(value: Any) -> Any:
        named = isinstance(value, dict) and any(str(key)[:1].isalpha() for key in value)
        return section.model_validate(value) if named else value

    return BeforeValidator(convert)


class Spread(Section):
    """A CV or SD of length that goes from `young` to `old` between the two ages of the growth curve."""

    young: PositiveFloat
    old: PositiveFloat | None = None
    old_offset: float | None = None
    """ln(old / young), in place of `old`."""
    along: Literal["length", "age"] = "length"

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if (self.old is None) == (self.old_offset is None):
            raise ValueError("give either old or old_offset")
        return self


class Growth(Section):
    """Length at age in cm: von Bertalanffy (B8), Richards in Schnute's form, or a list by age."""

    curve: Literal["von_bertalanffy", "richards", "table"] = "von_bertalanffy"
    l_inf: PositiveFloat | None = None
    k: PositiveFloat | None = None
    t0: float | None = None
    ages: tuple[float, float] | None = None
    lengths: tuple[PositiveFloat, PositiveFloat] | None = None
    shape: float | None = None
    length: Annotated[ByAge | None, Limits(0)] = None
    cv: Annotated[ByAge | Spread | None, Limits(0), _named_keys_mean(Spread)] = None
    sd: Annotated[ByAge | Spread | None, Limits(0), _named_keys_mean(Spread)] = None
    added_sd: NonNegativeFloat | None = None
    linear_from: PositiveFloat | None = None
    """The length at age 0, from which fish grow in a straight line until the first of `ages`."""
    plus_group: Literal["mean"] | PositiveFloat | None = None
    """How the plus group's length allows for its older fish. A number is the rate at which they die."""

    @property
    def spread(self) -> ByAge | Spread:
        spread = self.sd if self.cv is None else self.cv
        assert spread is not None
        return spread

    @model_validator(mode="after")
    def _complete(self) -> Self:
        choices: dict[str, list[tuple[str, ...]]] = {
            "von_bertalanffy": [("l_inf", "k", "t0"), ("ages", "lengths", "k")],
            "richards": [("ages", "lengths", "k", "shape")],
            "table": [("length",)],
        }
        keys = {key for own in choices.values() for names in own for key in names}
        if {key for key in keys if getattr(self, key) is not None} not in map(set, choices[self.curve]):
            needed = "; or ".join(", ".join(names) for names in choices[self.curve])
            raise ValueError(f'curve = "{self.curve}" takes exactly these keys: {needed}')
        if (self.cv is None) == (self.sd is None):
            raise ValueError("give the spread of length at age as either cv or sd")
        if self.shape == 0 or (self.ages is not None and self.ages[0] >= self.ages[1]):
            raise ValueError("shape must not be zero, and the two ages must increase")
        if self.ages is None and (self.linear_from or isinstance(self.spread, Spread)):
            raise ValueError("linear_from, and a spread from young to old, need a curve by ages and lengths")
        if self.plus_group and self.curve == "table":
            raise ValueError("plus_group needs a curve. In a table, give the plus group's mean length")
        return self


class LengthWeight(Section):
    """Weight in kg = a L^b, for lengths up to `up_to` cm."""

    a: PositiveFloat
    b: PositiveFloat
    up_to: PositiveFloat | None = None


class Lorenzen(Section):
    """M that falls with length, and is `lorenzen` at a reference age."""

    lorenzen: Annotated[float, Field(gt=0, lt=10)]
    at_age: Age


class Maturity(Section):
    """A logistic curve in length or in age, or a value for each length bin."""

    length_50: float | None = None
    age_50: float | None = None
    slope: float | None = None
    by_length: Annotated[tuple[Fraction, ...], Field(min_length=1)] | None = None
    first_age: Age = 1
    """No younger fish spawns."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        forms = [own is not None for own in (self.length_50, self.age_50, self.by_length)]
        if sum(forms) != 1 or (self.slope is None) != forms[2]:
            raise ValueError("give length_50 and slope, or age_50 and slope, or by_length")
        return self


class Fecundity(Section):
    """The eggs or pups of a mature female, which then stand in for her weight in kg."""

    form: Literal["power", "linear", "per_kg"] = "power"
    """a x^b, a + b x, or weight times a + b x."""
    of: Literal["length", "weight"] = "length"
    a: float | None = None
    b: float | None = None
    by_age: Annotated[ByAge | None, Limits(0)] = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if {self.a is None, self.b is None} != {self.by_age is not None}:
            raise ValueError("give either a and b, or by_age")
        return self


class Regime(Section):
    """A new stock-recruitment curve, with its own K, for the recruits of `first_year` onwards."""

    first_year: Year
    steepness: Steepness | None = None
    ln_r0: float | None = None


class BiasRamp(Section):
    """The share of the bias correction: up from 0 to `top` between the first two years, and down again."""

    top: NonNegativeFloat = 1
    years: tuple[float, float, float, float] | None = None
    except_years: tuple[Year, ...] = ()


class RecruitmentSettings(Section):
    curve: Literal["beverton_holt", "ricker", "survival"] = "beverton_holt"
    beta: PositiveFloat | None = None
    survival_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    residuals: bool = True
    early_years: YearRange | None = None
    late_years: YearRange | None = None
    sum_to_zero: bool = False
    """Those of `residual_years`."""
    bias_ramp: BiasRamp | None = None
    normalised: bool | None = None
    """Whether the penalty has ln(sigma_r). By default it does with a ramp, or if sigma_r is estimated."""
    weight: NonNegativeFloat = 1
    late_weight: NonNegativeFloat = 1
    late_mean_of: YearRange | None = None
    late_unfished: bool = False
    late_multiplier: PositiveFloat | None = None
    shift: float | None = None
    start_shift: float | None = None
    start_shift_weight: NonNegativeFloat = 1
    start_on_curve: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"beverton_holt": [], "ricker": ["beta"], "survival": ["beta", "survival_fraction"]}
        given = [key for key in needed["survival"] if getattr(self, key) is not None]
        if given != needed[self.curve]:
            keys = " and ".join(needed[self.curve]) or "the stock's steepness"
            raise ValueError(f'the shape of curve = "{self.curve}" is given by {keys} alone')
        if self.late_mean_of and self.late_unfished:
            raise ValueError("give either late_mean_of or late_unfished")
        return self


class Presence(Section):
    """The fraction of a stock that is in an area other than its own."""

    fraction: Annotated[float, Field(ge=0, lt=1)]
    estimate: bool = False
    prior_sd: PositiveFloat = 1.5
    age_classes: Ages = ()


class GrowthNumbers(Section):
    """Single numbers of a growth curve by two ages and lengths."""

    young_length: float | None = None
    old_length: float | None = None
    k: float | None = None
    shape: float | None = None
    young_spread: float | None = None
    old_spread: float | None = None


class MaleSettings(Section):
    """Where a stock's males differ from its females."""

    growth: Growth | None = None
    growth_changes: GrowthNumbers | None = None
    """These replace the females'. The rest follow theirs, even when those are estimated."""
    growth_offsets: GrowthNumbers | None = None
    """The logarithms of their ratios to the females'."""
    weight: LengthWeight | tuple[LengthWeight, ...] | None = None
    natural_mortality: Annotated[ByAge | Lorenzen | None, Limits(0, 10), _named_keys_mean(Lorenzen)] = None
    mortality_offset: float | None = None


class StockSettings(Section):
    area: str | None = None
    growth: Growth | None = None
    growth_of: str | None = None
    weight: LengthWeight | tuple[LengthWeight, ...]
    maturity: Annotated[ByAge | Maturity | None, Limits(0, 1), _named_keys_mean(Maturity)] = None
    fecundity: Fecundity | None = None
    natural_mortality: Annotated[ByAge | Lorenzen | None, Limits(0, 10), _named_keys_mean(Lorenzen)] = None
    mortality_scale: PositiveFloat = 1
    mortality_by_season: bool = False
    """Whether M at age moves towards the next age's as the seasons pass."""
    estimate_mortality_at: Ages = ()
    prefer_table: tuple[Literal["growth", "weight", "maturity", "natural_mortality"], ...] = ()
    ln_r0: float | None = None
    """Of unfished recruitment, in fish. It takes the place of K, and is fixed unless `[estimate]` has it."""
    steepness: Steepness | None = None
    regimes: tuple[Regime, ...] = ()
    sigma_r: PositiveFloat = 0.5
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0
    residual_years: YearRange | None = None
    recruitment: RecruitmentSettings = RecruitmentSettings()
    start_k: PositiveFloat | None = None
    distribution: dict[str, Presence] = {}
    male: MaleSettings = MaleSettings()
    female_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """Of the recruits."""
    females_only: bool = False
    """Whether a stock of one sex counts only `female_share` of its fish as spawners."""

    def of_sex(self, sex: int) -> Self:
        """The settings of its females (0) or its males (1)."""
        if not sex:
            return self
        male = self.male
        own: dict[str, Any] = {key: getattr(male, key) for key in ("growth", "weight", "natural_mortality")}
        if self.growth and (male.growth_changes or male.growth_offsets):
            own["growth"] = _changed(self.growth, male.growth_changes, male.growth_offsets)
        if (offset := male.mortality_offset) is not None:
            own["mortality_scale"] = self.mortality_scale * math.e**offset
        return self.model_copy(update={key: value for key, value in own.items() if value is not None})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        years = [regime.first_year for regime in self.regimes]
        if years != sorted(set(years)):
            raise ValueError("the values must increase")
        knots = self.natural_mortality if isinstance(self.natural_mortality, dict) else {}
        if not set(self.estimate_mortality_at) <= set(knots):
            raise ValueError(
                "estimate_mortality_at must list ages at which natural_mortality is given, "
                "as in natural_mortality = { 1 = 0.4, 10 = 0.1 }"
            )
        if sum(presence.fraction for presence in self.distribution.values()) >= 1:
            raise ValueError("the fractions in other areas must add up to less than 1")
        by_parts = self.male.growth_changes or self.male.growth_offsets
        if by_parts and (self.male.growth or not (self.growth and isinstance(self.growth.spread, Spread))):
            raise ValueError(
                "male.growth_changes and male.growth_offsets stand in place of male.growth, and need the "
                "females' growth by ages and lengths, with a spread from young to old"
            )
        self._check_recruitment()
        return self

    def _check_recruitment(self) -> None:
        own, main = self.recruitment, self.residual_years
        if own.curve == "beverton_holt" and self.steepness is None:
            raise ValueError('"steepness" is missing. Add it')
        if own.curve != "beverton_holt" and (self.steepness or any(each.steepness for each in self.regimes)):
            raise ValueError(f'recruitment.curve = "{own.curve}" has no steepness. Remove it')
        if self.ln_r0 is None and any(regime.ln_r0 is not None for regime in self.regimes):
            raise ValueError("a regime has ln_r0, so give the stock's ln_r0 too")
        if self.ln_r0 is not None and self.start_k:
            raise ValueError("ln_r0 takes the place of K. Remove it or start_k")
        late = own.late_years or own.late_mean_of or own.late_unfished or own.late_multiplier
        if main is None and (late or own.early_years):
            raise ValueError("early and late recruits are those before and after residual_years. Give those")
        if main and own.early_years and own.early_years[1] >= main[0]:
            raise ValueError("recruitment.early_years must end before residual_years begin")
        if main and own.late_years and own.late_years[0] <= main[1]:
            raise ValueError("recruitment.late_years must begin after residual_years end")
        if main and own.late_mean_of and own.late_mean_of[1] > main[1]:
            raise ValueError("recruitment.late_mean_of must not go beyond residual_years")


def _changed(growth: Growth, changes: GrowthNumbers | None, offsets: GrowthNumbers | None) -> Growth:
    def number(name: str, female: Any) -> Any:
        change, offset = getattr(changes, name, None), getattr(offsets, name, None)
        value = female if change is None else change
        return value if offset is None or value is None else value * math.e**offset

    spread = growth.spread
    assert growth.lengths and isinstance(spread, Spread)
    young, old = number("young_spread", spread.young), number("old_spread", spread.old)
    # Where the females' old spread is an offset from their young one, so is the males'.
    offset = getattr(offsets, "old_spread", None)
    ends = {"young": young, "old": old, "old_offset": spread.old_offset if offset is None else offset}
    return growth.model_copy(
        update={
            "lengths": (number("young_length", growth.lengths[0]), number("old_length", growth.lengths[1])),
            "k": number("k", growth.k),
            "shape": number("shape", growth.shape),
            "sd" if growth.cv is None else "cv": spread.model_copy(update=ends),
        }
    )
